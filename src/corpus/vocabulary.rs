//! Numbers for words and categories.

use std::hash::BuildHasher;

use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};
use unicode_general_category::{GeneralCategory, get_general_category};

use super::Side;
use crate::support::bytes::Strings;

/// A *name* is the text of a word or of a category. Each side has both kinds, each numbered separately.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameKind {
    Word(Side),
    Category(Side),
}

impl NameKind {
    pub const ALL: [Self; 4] = [
        Self::Word(Side::Source),
        Self::Word(Side::Target),
        Self::Category(Side::Source),
        Self::Category(Side::Target),
    ];

    /// The position in [`Self::ALL`].
    #[inline]
    pub fn index(self) -> usize {
        match self {
            Self::Word(side) => side as usize,
            Self::Category(side) => 2 + side as usize,
        }
    }
}

/// One `T` for each kind of name.
#[derive(Default)]
pub struct Names<T>(pub [T; 4]);

impl<T> std::ops::Index<NameKind> for Names<T> {
    type Output = T;

    #[inline]
    fn index(&self, kind: NameKind) -> &T {
        &self.0[kind.index()]
    }
}

impl<T> std::ops::IndexMut<NameKind> for Names<T> {
    #[inline]
    fn index_mut(&mut self, kind: NameKind) -> &mut T {
        &mut self.0[kind.index()]
    }
}

/// Numbers names from 0 in the order that it meets them.
#[derive(Default)]
pub struct Interner {
    pub names: Strings,
    ids: HashTable<u32>,
    hasher: DefaultHashBuilder,
}

impl Interner {
    /// Numbers distinct names by their positions.
    pub fn of(names: &Strings) -> Self {
        let mut interner = Self::default();
        names.iter().for_each(|name| _ = interner.intern(name));
        interner
    }

    pub fn intern(&mut self, name: &[u8]) -> u32 {
        let Self { names, ids, hasher } = self;
        let has_name = |&id: &u32| names.get(id as usize) == name;
        let hash = |&id: &u32| hasher.hash_one(names.get(id as usize));
        match ids.entry(hasher.hash_one(name), has_name, hash) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(new) => {
                let id = *new.insert(names.len() as u32).get();
                names.push(name);
                id
            }
        }
    }

    pub fn find(&self, name: &[u8]) -> Option<u32> {
        let has_name = |&id: &u32| self.names.get(id as usize) == name;
        self.ids.find(self.hasher.hash_one(name), has_name).copied()
    }
}

/// Whether every character is in Unicode's category P, or is a backtick.
pub fn is_punctuation(word: &[u8]) -> bool {
    use GeneralCategory::*;
    let is_mark = |c| {
        matches!(
            get_general_category(c),
            ConnectorPunctuation
                | DashPunctuation
                | OpenPunctuation
                | ClosePunctuation
                | InitialPunctuation
                | FinalPunctuation
                | OtherPunctuation
        )
    };
    std::str::from_utf8(word).is_ok_and(|word| word.chars().all(|c| c == '`' || is_mark(c)))
}
