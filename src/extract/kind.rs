//! The list of grammars, and what sets each apart. Everything else asks a grammar's [`GrammarSpec`].

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::labelled::Fields;
use super::{Extractor, Grammar, VocabularyInfo, dependency, exact, ghkm, hierarchical, rule};
use crate::corpus::{Side, TreeUse};
use crate::support::bytes::Piece;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
pub enum GrammarKind {
    /// Hierarchical phrase rules with the one label X
    Hiero,
    /// The same rules, labelled from the trees of both sides
    Fuzzy,
    /// Tree-to-tree rules that keep their tree fragments
    Exact,
    /// Minimal and composed string-to-tree rules
    Ghkm,
    /// Rules over a source word and all its dependents
    Dep2str,
    /// Rules over every well-formed dependency structure
    WfDep2str,
}

impl GrammarKind {
    #[inline]
    pub fn spec(self) -> &'static GrammarSpec {
        match self {
            Self::Hiero => &hierarchical::HIERO,
            Self::Fuzzy => &hierarchical::FUZZY,
            Self::Exact => &exact::SPEC,
            Self::Ghkm => &ghkm::SPEC,
            Self::Dep2str => &dependency::FAMILIES,
            Self::WfDep2str => &dependency::WELL_FORMED,
        }
    }
}

pub struct GrammarSpec {
    pub unit: Unit,
    /// What it needs of each side's trees.
    pub trees: [TreeUse; 2],
    /// The keys of the limits that it reads.
    pub limits: &'static [&'static str],
    pub labels: LabelUse,
    /// The sides whose labels are part of a rule's identity.
    pub labelled_sides: &'static [Side],
    pub keeps_fragments: bool,
    /// Whether a model of rule selection can be trained for it.
    pub has_selection: bool,
    pub(super) extractor: fn(&Grammar, VocabularyInfo) -> Extractor,
}

/// What a rule covers. That decides how it is stored, and which parser applies it.
#[derive(Clone, Copy, PartialEq)]
pub enum Unit {
    PhrasePair,
    /// A fragment of a phrase-structure tree.
    Fragment,
    /// A source word and all its dependents.
    Family,
    /// Any well-formed dependency structure. The decoder joins those with BTG rules.
    Structure,
}

/// What the decoder does with a grammar's labels, unless the user says otherwise.
#[derive(Clone, Copy, PartialEq)]
pub enum LabelUse {
    None,
    /// The syntax features score them.
    Soft,
    /// Target labels must match. So rules compete only if their gaps' labels agree, a target side's
    /// labels count towards its total, and the table learns the labels of words and of sentences.
    Hard,
}

impl GrammarKind {
    #[inline]
    pub fn is_hierarchical(self) -> bool {
        self.spec().unit == Unit::PhrasePair
    }

    #[inline]
    pub fn is_dependency(self) -> bool {
        matches!(self.spec().unit, Unit::Family | Unit::Structure)
    }

    pub fn has_adjacent_gaps(self) -> bool {
        self.spec().unit == Unit::Fragment
    }

    pub fn has_btg_rules(self) -> bool {
        self.spec().unit == Unit::Structure
    }

    #[inline]
    pub fn has_hard_labels(self) -> bool {
        self.spec().labels == LabelUse::Hard
    }

    /// The start of a rule's key that its competitors share.
    #[inline]
    pub fn competitor_prefix(self, key: &[u8]) -> &[u8] {
        rule::leading_fields(key, self.has_hard_labels())
    }

    /// The target side of a rule's key.
    // Always inlined, since it runs for every rule that is counted.
    #[inline(always)]
    pub fn target(self, key: Piece) -> Piece {
        if self.is_hierarchical() { rule::target(key) } else { Fields::of(key).target }
    }
}

impl std::fmt::Display for GrammarKind {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(clap::ValueEnum::to_possible_value(self).expect("none is hidden").get_name())
    }
}
