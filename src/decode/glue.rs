//! The rules that no grammar holds: they join translations, and mark the ends of the sentence.

use std::sync::Arc;

use super::Name;
use super::maker::{Builder, RuleMaker};
use super::rule::{Piece, RuleSet, Rules, Token};

pub struct Glue {
    /// Starts a sentence with a span.
    pub start: Rules,
    pub append: Rules,
    pub end: Rules,
    /// Makes a sentence of one span, with no penalty. With hard labels, only a root's label will do.
    pub whole: Option<Rules>,
    /// The BTG rules: straight, and then inverted.
    pub btg: Vec<Rules>,
}

/// Whether a rule starts the sentence, and whether it ends it.
type Markers = [bool; 2];

impl Glue {
    pub fn new(maker: &RuleMaker, roots: Option<&[Name]>, inverts: bool) -> Self {
        let btg = |is_inverted: bool| {
            let order = if is_inverted { [1, 0] } else { [0, 1] };
            Arc::new(RuleSet {
                inverts: Some(is_inverted),
                ..rule(maker, &order, [false; 2], 1, &[])
            })
        };
        Self {
            start: Arc::new(rule(maker, &[0], [true, false], 1, &[])),
            append: Self::concatenate(maker, 2),
            end: Arc::new(rule(maker, &[0], [false, true], 0, &[])),
            whole: roots.map(|roots| Arc::new(rule(maker, &[0], [true; 2], 0, roots))),
            btg: [false].into_iter().chain(inverts.then_some(true)).map(btg).collect(),
        }
    }

    /// Joins some translations in their order.
    pub fn concatenate(maker: &RuleMaker, parts: usize) -> Rules {
        Arc::new(rule(maker, &Vec::from_iter(0..parts as u32), [false; 2], parts - 1, &[]))
    }
}

/// The rule fires `glue` as many times as it has `joins`. If there are `labels`, its one gap takes
/// only those.
fn rule(
    maker: &RuleMaker,
    order: &[u32],
    markers: Markers,
    joins: usize,
    labels: &[Name],
) -> RuleSet {
    let mut builder = Builder::new(maker);
    for label in labels.iter().map(Some).chain(labels.is_empty().then_some(None)) {
        builder.begin_pieces();
        if markers[0] {
            builder.push_words(|_, lm| maker.lms[lm].markers()[0]);
        }
        builder.set.pieces.extend(order.iter().copied().map(Piece::Gap));
        if markers[1] {
            builder.push_words(|_, lm| maker.lms[lm].markers()[1]);
        }
        builder.set.target.extend(order.iter().copied().map(Token::Gap));
        builder.set.features.extend((joins > 0).then_some((maker.own.glue, joins as f32)));
        builder.end_rule();
        builder.end_group(label.map(|&label| [maker.x, label]).into_iter().collect());
    }
    builder.finish()
}
