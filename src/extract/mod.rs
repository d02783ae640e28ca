//! From one sentence pair to its weighted rules. Nothing here does I/O.
//!
//! An [`Extractor`] takes the steps, and `kind` lists the grammars. `hiero` and `fuzzy` rules come from phrase pairs (`hierarchical`), and are
//! packed in the layout of [`rule`]. Every other grammar is a [`TreeGrammar`], whose rules are packed
//! as [`labelled`] says.

mod combine;
mod dependency;
mod domain;
mod encoder;
mod exact;
mod extractor;
pub mod fragment;
mod from_trees;
mod gaps;
mod ghkm;
mod grammar;
mod hierarchical;
mod kind;
pub mod labelled;
mod labels;
mod nesting;
mod options;
mod phrases;
pub mod rule;
mod short_rules;
mod vocabulary;

pub use domain::{Domain, TierSet};
pub use extractor::{Extracted, Extractor, PhrasePairs};
pub use grammar::{Grammar, Limits, Loose, Normalisation, TreeLimits};
pub use kind::{GrammarKind, LabelUse};
pub use nesting::{Verdict, judge_phrases, keep_uncrossed};
pub use options::GrammarOptions;
pub use phrases::{LinkCounts, PhraseFinder, PhrasePair};
pub use vocabulary::VocabularyInfo;

use crate::corpus::{Column, Reason, Reject};
use crate::counts::Records;
use from_trees::{TreeGrammar, Visit};

/// Rules are handed on once there are this many, which bounds memory.
const BATCH: usize = 1 << 14;

/// The pair would give too much, and so gave nothing.
#[derive(Debug)]
pub enum TooMany {
    Phrases,
    Rules,
}

impl TooMany {
    pub fn reject(self) -> Reject {
        let what = match self {
            Self::Phrases => format!("has more than {} phrase pairs", phrases::MAX_PHRASES),
            Self::Rules => "gives more rules than --max-rules allows".into(),
        };
        let problem = format!(
            "the pair {what}, as long sentences with few links do; lower the \
             grammar's limits, such as --max-span, --loose-source or --loose-target"
        );
        Reject::new(Reason::TooManyRules, Column::Links, problem)
    }
}

/// Takes a batch of packed rules.
type Emit<'a> = &'a mut dyn FnMut(&Records);
