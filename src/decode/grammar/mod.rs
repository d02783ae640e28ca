//! Where rules come from.

mod table;
mod text;

pub use table::TableGrammar;
pub use text::TextGrammar;

use anyhow::Result;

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
}

pub trait Grammar: Send + Sync {
    /// `among` comes from the match of `source` without its last symbol.
    fn find(&self, source: &[Node<&str>], among: &Longer, maker: &RuleMaker) -> Result<Match>;

    /// The dense features that its rules fire.
    fn features(&self) -> Vec<Feature>;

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
