//! Where rules come from.

mod table;
mod text;

pub use table::TableGrammar;
pub use text::TextGrammar;

use anyhow::Result;
use smallvec::SmallVec;

use super::Feature;
use super::maker::RuleMaker;
use super::rule::{RuleSet, Rules};
use crate::extract::labelled::Node;
use crate::table::Longer;

/// What a grammar has for a source side.
#[derive(Clone, Default)]
pub struct Match {
    pub rules: Option<Rules>,
    pub longer: Longer,
    /// The source side as the grammar packs it, so that a longer one has only a symbol to add.
    pub key: Key,
}

type Key = SmallVec<[u8; 16]>;

impl Match {
    /// That of a source side with no rules, which any other may start with.
    pub fn open() -> Self {
        Self { longer: Longer::Anywhere, ..Self::default() }
    }
}

pub trait Grammar: Send + Sync {
    /// `start` is the match of `source` without its last symbol.
    fn find(&self, source: &[Node<&str>], start: &Match, maker: &RuleMaker) -> Result<Match>;

    /// The dense features that its rules fire.
    fn features(&self) -> Vec<Feature>;

    /// Whether its corpus had this source tag.
    fn has_tag(&self, _tag: &str) -> bool {
        false
    }

    /// The weights have changed, so each source side's best rules must be chosen again.
    fn forget_choices(&self);
}

/// A source side's words, with none for a gap.
fn surface<'a>(source: &[Node<&'a str>]) -> Vec<Option<&'a str>> {
    let symbols = source.iter().filter(|&&symbol| symbol != Node::Head);
    symbols.map(|symbol| if let Node::Word(word) = *symbol { Some(word) } else { None }).collect()
}

/// The rules with their size, for a cache.
fn sized(rules: RuleSet) -> (Rules, usize) {
    let bytes = rules.heap_bytes();
    (rules.into(), bytes)
}
