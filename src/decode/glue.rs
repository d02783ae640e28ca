//! The rules that no grammar holds: they join translations, and mark the ends of the sentence.

use std::sync::Arc;

use super::builder::{GlueRule, RuleSetBuilder};
use super::model::Model;
use super::name::Name;
use super::rule::RuleSet;

pub struct Glue {
    /// Starts a sentence with one span.
    pub start: Arc<RuleSet>,
    /// Appends a span to what has been translated so far.
    pub append: Arc<RuleSet>,
    /// Ends the sentence.
    pub end: Arc<RuleSet>,
    /// Makes a whole sentence of one span, with no penalty.
    pub whole: Option<Arc<RuleSet>>,
    /// The rules of a bracketing transduction grammar, which join two spans: the straight one, and
    /// then the inverted one if that is allowed.
    pub btg: Vec<Arc<RuleSet>>,
}

impl Glue {
    /// `roots` has the target labels that [`Self::whole`] takes. An empty list allows any, and
    /// `None` leaves that rule out.
    pub fn new(model: &Model, roots: Option<&[Name]>, allows_inversion: bool) -> Self {
        let one_gap = GlueRule { gaps: &[0], ..GlueRule::default() };
        let start = GlueRule { starts_sentence: true, penalty: 1, ..one_gap };
        let end = GlueRule { ends_sentence: true, ..one_gap };
        let whole = GlueRule { starts_sentence: true, ends_sentence: true, ..one_gap };
        let mut btg = vec![btg_rule(model, false)];
        btg.extend(allows_inversion.then(|| btg_rule(model, true)));
        Self {
            start: Arc::new(build(model, start, &[])),
            append: Self::concatenate(model, 2),
            end: Arc::new(build(model, end, &[])),
            whole: roots.map(|roots| Arc::new(build(model, whole, roots))),
            btg,
        }
    }

    /// The rule that joins this many translations in source order.
    pub fn concatenate(model: &Model, count: usize) -> Arc<RuleSet> {
        let gaps = Vec::from_iter(0..count as u32);
        let rule = GlueRule { gaps: &gaps, penalty: count - 1, ..GlueRule::default() };
        Arc::new(build(model, rule, &[]))
    }
}

fn btg_rule(model: &Model, is_inverted: bool) -> Arc<RuleSet> {
    let gaps = if is_inverted { [1, 0] } else { [0, 1] };
    let rule = GlueRule { gaps: &gaps, penalty: 1, ..GlueRule::default() };
    Arc::new(RuleSet { is_inverted: Some(is_inverted), ..build(model, rule, &[]) })
}

/// If there are `labels`, the rule must have one gap, which then takes only those target labels.
fn build(model: &Model, rule: GlueRule, labels: &[Name]) -> RuleSet {
    let mut builder = RuleSetBuilder::new(model);
    for &label in labels {
        builder.add_glue(rule);
        builder.end_group(vec![[model.x, label]]);
    }
    if labels.is_empty() {
        builder.add_glue(rule);
        builder.end_group(Vec::new());
    }
    builder.finish()
}
