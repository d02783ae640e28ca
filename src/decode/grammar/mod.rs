//! Where rules come from.

mod table;
mod text;

use anyhow::{Result, ensure};

use super::Feature;
use super::config::{GrammarFile, GrammarFormat};
use super::rule::{RuleMaker, Rules};

/// What a grammar has for a source side.
#[derive(Clone, Default)]
pub struct Match {
    pub rules: Option<Rules>,
    /// False only if no longer source side starts with it.
    pub may_extend: bool,
}

pub trait Grammar: Send + Sync {
    /// `source` has the side's words, and none for a gap.
    fn find(&self, source: &[Option<&str>], maker: &RuleMaker) -> Result<Match>;

    /// The dense features that its rules fire.
    fn features(&self) -> Vec<Feature>;

    /// The weights have changed, so each source side's best rules must be chosen again.
    fn forget_choices(&self);
}

pub fn open(file: &GrammarFile, maker: &RuleMaker, memory: usize) -> Result<Box<dyn Grammar>> {
    if file.format != GrammarFormat::Table {
        return Ok(Box::new(text::TextGrammar::read(file, maker, memory)?));
    }
    let path = file.path.display();
    ensure!(
        !file.path.is_file(),
        "{path} is a file, not a table; give its format, \"moses\" or \"cdec\""
    );
    ensure!(
        file.feature.is_none() && file.scores.is_none(),
        "`feature` and `scores` are for text grammars, and {path} is a table"
    );
    Ok(Box::new(table::TableGrammar::open(&file.path, memory)?))
}

/// The positions of the `limit` highest scores, highest first. Equal scores keep their order.
fn best(scores: &[f32], limit: usize) -> Vec<usize> {
    let mut order: Vec<_> = (0..scores.len()).collect();
    order.sort_by(|&a, &b| scores[b].total_cmp(&scores[a]));
    order.truncate(limit);
    order
}

/// The rules with their size, for a cache.
fn sized(rules: Rules) -> (Rules, usize) {
    let bytes = rules.iter().map(|rule| rule.heap_bytes()).sum();
    (rules, bytes)
}
