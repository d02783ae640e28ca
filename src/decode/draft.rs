//! A rule as a grammar hands it over, before the decoder has scored it.

use anyhow::Result;
use smallvec::SmallVec;

use super::feature::Feature;
use super::name::{Labels, Name};
use super::rule::Token;
use crate::corpus::{Link, WordId};

pub struct TargetWord {
    pub name: Name,
    /// The word's number in each language model.
    pub lm_ids: SmallVec<[WordId; 4]>,
}

/// One rule of a grammar. A draft is reused for rule after rule, to keep its allocations.
#[derive(Clone, Default)]
pub struct Draft<'a> {
    pub target: Vec<Token<&'a TargetWord>>,
    pub links: Vec<Link>,
    /// The labels of the root, and then of each gap.
    pub labels: Vec<Labels>,
    /// The grammar's own features, such as its translation probabilities.
    pub features: Vec<(Feature, f32)>,
}

impl Draft<'_> {
    /// The target side as the language model at an index sees it.
    pub fn lm_target(&self, index: usize) -> impl Iterator<Item = Token<WordId>> {
        self.target.iter().map(move |token| token.map(|word| word.lm_ids[index]))
    }

    pub fn target_words(&self) -> usize {
        self.target.iter().filter(|token| matches!(token, Token::Word(_))).count()
    }
}

/// The rules that a grammar has for one source side.
///
/// Labels are read apart from the rest, since grouping the rules needs only the labels, and ranking
/// them only the rest.
pub trait RuleList<'a> {
    fn len(&self) -> usize;

    /// Fills in the labels of the rule at an index.
    fn read_labels(&mut self, rule: usize, draft: &mut Draft<'a>);

    /// Fills in its target side, links and features.
    fn read_body(&mut self, rule: usize, draft: &mut Draft<'a>) -> Result<()>;

    /// Whether the gaps take a filler with any label, even where labels must match.
    fn takes_any_label(&self) -> bool {
        false
    }
}
