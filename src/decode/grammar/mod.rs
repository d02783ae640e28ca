//! Where rules come from: a table, or a grammar that was `compiled` from `text`.
//!
//! The parser asks for them one symbol at a time.

mod compiled;
mod table;
mod text;

pub use compiled::{Compilation, CompiledFile, CompiledGrammar, GlueUse, ListedRule, compile};
pub use table::TableGrammar;
pub use text::{Line, Unnamed, read_lines};

use std::sync::Arc;

use anyhow::Result;
use smallvec::SmallVec;

use super::choose::Purpose;
use super::draft::Draft;
use super::feature::Feature;
use super::model::Model;
use super::rule::RuleSet;
use crate::extract::labelled::Node;
use crate::lm;
use crate::support::cache::{Cache, Resize};
use crate::table::Longer;

/// The least that the logarithm of a rule's probability may be, as in Moses.
pub const MIN_LOG_PROBABILITY: f32 = -100.0;

/// What a grammar has for a source side.
#[derive(Clone, Default)]
pub struct Match {
    pub rules: Option<Arc<RuleSet>>,
    /// Where to look for the source sides that start with this one.
    pub longer: Longer,
    /// The source side as the grammar packs it, so that extending it packs only the new symbol.
    pub key: Key,
}

type Key = SmallVec<[u8; 16]>;

pub type ChosenRules = Cache<Key, Arc<RuleSet>>;

impl Match {
    /// A match with no rules, which longer source sides may still extend.
    pub fn prefix_only() -> Self {
        Self { longer: Longer::Anywhere, ..Self::default() }
    }
}

pub trait Grammar: Send + Sync {
    /// Looks a source side up. `prefix` is the match of `source` without its last symbol.
    fn find(&self, source: &[Node<&str>], prefix: &Match, purpose: Purpose) -> Result<Match>;

    /// The rules whose source side is a single gap, which `find` never gives. Each has its file and line.
    fn unary_rules(&self, _model: &Model) -> Result<Vec<(Draft<'_>, String)>> {
        Ok(Vec::new())
    }

    /// The dense features that its rules fire.
    fn features(&self) -> Vec<Feature>;

    /// Visits each feature of each rule, with its value, if the rules were read from text.
    fn for_each_text_value(&self, _visit: &mut dyn FnMut(Feature, f32)) -> Result<()> {
        Ok(())
    }

    /// Whether its corpus had this source tag.
    fn has_tag(&self, _tag: &str) -> bool {
        false
    }

    /// Warns if a language model spells its target words in another way.
    fn warn_of_escaping(&self, lm: &lm::Model);

    /// Fails if a file that it still reads has been overwritten.
    fn check(&self) -> Result<()> {
        Ok(())
    }

    /// The best rules of the source sides that have been looked up. They depend on the weights.
    fn chosen(&self) -> &ChosenRules;

    fn caches(&self) -> Vec<&dyn Resize>;
}

/// A source side's words, with `None` for each gap.
fn source_words<'a>(source: &[Node<&'a str>]) -> Vec<Option<&'a str>> {
    let symbols = source.iter().filter(|&&symbol| symbol != Node::Head);
    symbols.map(|symbol| if let Node::Word(word) = *symbol { Some(word) } else { None }).collect()
}

/// The rules that `choose` gives for a key. Those for a forced target suit no other sentence, and are not kept.
fn cached(
    cache: &ChosenRules,
    key: &Key,
    purpose: Purpose,
    choose: impl FnOnce() -> Result<RuleSet>,
) -> Result<Arc<RuleSet>> {
    if purpose.target.is_some() {
        return choose().map(Arc::new);
    }
    cache.get_or_make(key, || {
        let rules = choose()?;
        let bytes = rules.heap_bytes();
        Ok((rules.into(), bytes))
    })
}
