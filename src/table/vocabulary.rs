//! The table's words and categories.
//!
//! A name keeps its number for the life of the table. Each update numbers its new names by falling
//! frequency, then by text, so that common words pack small and no number depends on the workers.

use anyhow::Result;

use super::soundness::Malformed;
use super::{Collection, Table};
use crate::corpus::{NameKind, Names};
use crate::support::bytes::Strings;

pub type Vocabulary = Names<Strings>;

/// The key that a name is filed under. Its text is the detail.
pub fn name_key(kind: NameKind, id: u32) -> [u8; 5] {
    let [a, b, c, d] = id.to_be_bytes();
    [kind.index() as u8, a, b, c, d]
}

/// Visits the names of each kind in the order of their numbers.
pub fn for_each_name(table: &Table, mut visit: impl FnMut(NameKind, &[u8])) -> Result<()> {
    let mut numbers = [0; NameKind::ALL.len()];
    table.counts(Collection::Names, 0)?.for_each(|name| {
        let kind = name.key.first().and_then(|&kind| NameKind::ALL.get(usize::from(kind)).copied());
        let kind = kind.filter(|&kind| *name.key == name_key(kind, numbers[kind.index()]));
        let kind = kind.ok_or(Malformed("name"))?;
        numbers[kind.index()] += 1;
        visit(kind, name.detail.bytes());
        Ok(())
    })
}

impl Table {
    pub fn vocabulary(&self) -> Result<Vocabulary> {
        let mut vocabulary = Vocabulary::default();
        for_each_name(self, |kind, name| vocabulary[kind].push(name))?;
        Ok(vocabulary)
    }
}
