//! Unary rules, whose source side is a single gap, and so rewrite a span's label.
//!
//! They are applied in *layers*, each over all the translations that a span has so far. A rule's layer comes
//! after those of all the rules that make its gap's label, so every chain of them is found, and found once.

use std::sync::Arc;

use anyhow::Result;
use hashbrown::HashMap;

use super::builder::RuleSetBuilder;
use super::cycles::{Rewrite, depths};
use super::draft::Draft;
use super::grammar::Grammar;
use super::model::Model;
use super::name::Labels;
use super::rule::RuleSet;

/// The rules of each layer, lowest first.
pub fn layers(grammars: &[&dyn Grammar], model: &Model) -> Result<Vec<Arc<RuleSet>>> {
    let reduce = |labels| model.must_match.for_unary_rules().reduce(labels, model.x);
    let (mut drafts, mut rewrites) = (Vec::new(), Vec::new());
    for grammar in grammars {
        for (draft, place) in grammar.unary_rules(model)? {
            rewrites.push(Rewrite {
                root: reduce(draft.labels[0]),
                gap: reduce(draft.labels[1]),
                place,
            });
            drafts.push(draft);
        }
    }
    // The rules that take one label all have the same depth.
    let (mut layers, mut places) = (Vec::<Vec<(Labels, Vec<&Draft>)>>::new(), HashMap::new());
    for ((draft, rewrite), depth) in drafts.iter().zip(&rewrites).zip(depths(&rewrites)?) {
        layers.resize_with(layers.len().max(depth + 1), Vec::new);
        let groups = &mut layers[depth];
        let group = *places.entry(rewrite.gap).or_insert_with(|| {
            groups.push((rewrite.gap, Vec::new()));
            groups.len() - 1
        });
        groups[group].1.push(draft);
    }
    let build = |groups: Vec<(Labels, Vec<&Draft>)>| {
        let mut builder = RuleSetBuilder::new(model);
        for (gap, drafts) in groups {
            drafts.into_iter().for_each(|draft| builder.add(&[None], draft));
            builder.end_group(vec![gap]);
        }
        Arc::new(builder.finish())
    };
    Ok(layers.into_iter().map(build).collect())
}
