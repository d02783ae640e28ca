//! What extraction needs to know of the words and categories, which it otherwise sees as numbers.

use crate::corpus::{Interner, NameKind, Names, Side, is_punctuation};
use crate::support::bytes::Strings;
use crate::syntax::{CategoryCodes, atoms};

/// For each side, whether each word of the vocabulary is punctuation.
pub type Punctuation = [Vec<bool>; 2];

#[derive(Default)]
pub struct VocabularyInfo {
    pub(super) punctuation: Punctuation,
    pub(super) categories: [Interner; 2],
}

impl VocabularyInfo {
    pub fn of(names: &Names<Strings>) -> Self {
        let mut info = Self::default();
        for kind in NameKind::ALL {
            names[kind].iter().for_each(|name| info.add(kind, name));
        }
        info
    }

    /// Names that a parser met, completed with the atoms of their categories as a table's are.
    pub fn with_atoms(mut names: Names<Interner>) -> Names<Strings> {
        for categories in &mut names.0[NameKind::Category(Side::Source).index()..] {
            categories
                .names
                .clone()
                .iter()
                .flat_map(atoms)
                .for_each(|atom| _ = categories.intern(atom));
        }
        Names(names.0.map(|kind| kind.names))
    }

    /// Takes in the next name of its kind.
    pub fn add(&mut self, kind: NameKind, name: &[u8]) {
        match kind {
            NameKind::Word(side) => self.punctuation[side as usize].push(is_punctuation(name)),
            NameKind::Category(side) => _ = self.categories[side as usize].intern(name),
        }
    }

    pub fn has_category(&self, side: Side, name: &[u8]) -> bool {
        self.categories[side as usize].find(name).is_some()
    }

    pub(super) fn codes(&self) -> [CategoryCodes; 2] {
        self.categories.each_ref().map(|known| {
            CategoryCodes::new(&known.names, |atom| known.find(atom).expect("atoms are named too"))
        })
    }
}
