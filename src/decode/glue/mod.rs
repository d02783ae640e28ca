//! The rules that join translated spans, and mark the ends of the sentence. They are built in, unless the
//! user has a glue grammar of their `own`.

mod own;

pub use own::OwnGlue;

use std::sync::Arc;

use super::builder::{GlueRule, RuleSetBuilder};
use super::model::Model;
use super::name::Name;
use super::rule::RuleSet;

/// A symbol of a glue rule's source side.
#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    /// `<s>`
    Start,
    /// `</s>`
    End,
    /// A span that the other grammars translate.
    Span,
    /// What glue makes under the label with this index.
    Glued(usize),
}

/// The glue rules that have one root and one source side.
pub struct Pattern {
    pub parts: Vec<Part>,
    pub rules: Arc<RuleSet>,
}

/// The patterns of each label that glue makes. The last label is that of the whole sentence.
pub struct GlueGrammar(pub Vec<Vec<Pattern>>);

impl GlueGrammar {
    pub fn uses(&self, part: Part) -> bool {
        self.0.iter().flatten().any(|pattern| pattern.parts.contains(&part))
    }
}

/// The built-in rules.
pub struct Glue {
    /// Joins any spans from left to right.
    pub grammar: GlueGrammar,
    /// Appends a span to what has been translated so far.
    pub append: Arc<RuleSet>,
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
        let start =
            GlueRule { starts_sentence: true, features: &[(model.built_in.glue, 1.0)], ..one_gap };
        let end = GlueRule { ends_sentence: true, ..one_gap };
        let whole = GlueRule { starts_sentence: true, ends_sentence: true, ..one_gap };
        let mut btg = vec![btg_rule(model, false)];
        btg.extend(allows_inversion.then(|| btg_rule(model, true)));
        let (append, so_far) = (Self::concatenate(model, 2), Part::Glued(0));
        let whole = roots.map(|roots| Arc::new(build(model, whole, roots)));
        let pattern = |parts: &[Part], rules| Pattern { parts: parts.into(), rules };
        let glued = vec![
            pattern(&[Part::Span], build(model, start, &[]).into()),
            pattern(&[so_far, Part::Span], append.clone()),
        ];
        let mut goal = vec![pattern(&[so_far], build(model, end, &[]).into())];
        goal.extend(whole.clone().map(|rules| pattern(&[Part::Span], rules)));
        Self { grammar: GlueGrammar(vec![glued, goal]), append, whole, btg }
    }

    /// The rule that joins this many translations in source order.
    pub fn concatenate(model: &Model, count: usize) -> Arc<RuleSet> {
        let gaps = Vec::from_iter(0..count as u32);
        let joins =
            Vec::from_iter((count > 1).then_some((model.built_in.glue, count as f32 - 1.0)));
        let rule = GlueRule { gaps: &gaps, features: &joins, ..GlueRule::default() };
        Arc::new(build(model, rule, &[]))
    }
}

fn btg_rule(model: &Model, is_inverted: bool) -> Arc<RuleSet> {
    let gaps = if is_inverted { [1, 0] } else { [0, 1] };
    let rule =
        GlueRule { gaps: &gaps, features: &[(model.built_in.glue, 1.0)], ..GlueRule::default() };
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
