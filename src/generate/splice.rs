//! Swaps the aligned subtrees of one real pair for those of others.

use fastrand::Rng;

use super::seed::{Seed, Site};
use crate::corpus::{InputLimits, Link, Sentence, SentencePair};
use crate::syntax::{Node, Span};

/// The chance that a site of several words is swapped, unless it overlaps one that already is.
const SWAP_CHANCE: f32 = 0.5;

pub fn new_pair(seed: &Seed, rng: &mut Rng) -> SentencePair {
    let (original, sites) = &seed.pairs[rng.usize(..seed.pairs.len())];
    let mut chosen: Vec<Site> = Vec::new();
    for site in sites.iter().filter(|site| site.nodes[0].span.width() > 1) {
        let overlaps = |other: &Site| {
            (0..2).any(|side| other.nodes[side].span.overlaps(site.nodes[side].span))
        };
        if rng.f32() < SWAP_CHANCE && !chosen.iter().any(overlaps) {
            chosen.push(*site);
        }
    }
    let mut pair = original.clone();
    while let Some(site) = chosen.pop() {
        let alternatives = seed.alternatives(&site);
        let donor = alternatives[rng.usize(..alternatives.len())];
        let edits =
            [0, 1].map(|side| Edit { old: site.nodes[side].span, new: donor.nodes[side].span });
        splice(&mut pair, &seed.pairs[donor.pair].0, edits);
        for (node, edit) in chosen.iter_mut().flat_map(|site| site.nodes.iter_mut().zip(edits)) {
            node.span = edit.keep(node.span);
        }
    }
    let is_too_long =
        pair.lengths().iter().any(|&words| words > InputLimits::default().max_length.into());
    if is_too_long { original.clone() } else { pair }
}

/// On one side, a span of the pair and the span of the donor that replaces it.
#[derive(Clone, Copy)]
struct Edit {
    old: Span,
    new: Span,
}

impl Edit {
    /// Where a position outside the old span ends up.
    fn shift(self, position: u16) -> u16 {
        if position < self.old.end {
            position
        } else {
            position - self.old.end + self.import(self.new.end)
        }
    }

    fn keep(self, span: Span) -> Span {
        Span { start: self.shift(span.start), end: self.shift(span.end) }
    }

    /// Where a position inside the donor's span ends up.
    fn import(self, position: u16) -> u16 {
        position - self.new.start + self.old.start
    }
}

fn splice(pair: &mut SentencePair, donor: &SentencePair, edits: [Edit; 2]) {
    for ((sentence, donor), edit) in pair.sides.iter_mut().zip(&donor.sides).zip(edits) {
        splice_side(sentence, donor, edit);
    }
    let [source, target] = edits;
    let is_in = |span: Span, link: &Link| (span.start..span.end).contains(&link.source);
    pair.links.retain(|link| !is_in(source.old, link));
    for link in &mut pair.links {
        *link = Link { source: source.shift(link.source), target: target.shift(link.target) };
    }
    let imported = donor.links.iter().filter(|link| is_in(source.new, link));
    pair.links.extend(imported.map(|link| Link {
        source: source.import(link.source),
        target: target.import(link.target),
    }));
    pair.links.sort_unstable();
}

fn splice_side(sentence: &mut Sentence, donor: &Sentence, edit: Edit) {
    let words = donor.words[edit.new.start()..edit.new.end()].iter().copied();
    sentence.words.splice(edit.old.start()..edit.old.end(), words);
    // A subtree is one stretch of the preorder.
    let nodes = &mut sentence.tree.nodes;
    let first =
        nodes.iter().position(|node| edit.old.contains(node.span)).expect("a site is a node");
    nodes.retain(|node| !edit.old.contains(node.span));
    nodes.iter_mut().for_each(|node| node.span = edit.keep(node.span));
    let import = |node: &Node| Node {
        span: Span { start: edit.import(node.span.start), end: edit.import(node.span.end) },
        ..*node
    };
    nodes.splice(
        first..first,
        donor.tree.nodes.iter().filter(|node| edit.new.contains(node.span)).map(import),
    );
}
