//! Minimal and composed string-to-tree rules (Galley et al. 2006), as Moses defines them.
//!
//! A *frontier* node is one whose words form a phrase pair with some source span, unless its parent
//! has that span too. A minimal rule runs from one frontier node down to the next, and a composed
//! rule goes on through some of those.

use std::ops::Range;

use super::kind::{GrammarSpec, LabelUse, Unit};
use super::labelled::{Occurrence, Site};
use super::phrases::LinkCounts;
use super::{Extractor, PhrasePair, TreeGrammar, TreeLimits, Visit};
use crate::corpus::{SentencePair, Side, TreeUse};
use crate::counts::weight::UNIT;
use crate::syntax::{Shape, Span, Tree};

pub static SPEC: GrammarSpec = GrammarSpec {
    unit: Unit::Fragment,
    trees: [TreeUse::Dropped, TreeUse::Required(Shape::Phrases)],
    limits: &["max_depth", "max_size", "max_nodes", "max_scope", "normalise"],
    labels: LabelUse::Hard,
    labelled_sides: &[Side::Target],
    keeps_fragments: false,
    has_selection: true,
    extractor: |grammar, _| Extractor::from_trees(grammar, Ghkm::new),
};

/// How large a tree fragment is.
#[derive(Clone, Copy, Default)]
struct Measure {
    /// Its nodes, gaps included.
    nodes: u32,
    /// Its nodes less the gaps and the parts of speech.
    size: u32,
    /// The most of those on one path.
    depth: u32,
}

#[derive(Clone)]
struct Node {
    site: Site,
    parent: usize,
    level: u32,
    /// Whether it has one word under it and nothing else, not even an unaligned source word.
    is_tag: bool,
    is_frontier: bool,
    /// Of the minimal rule at a frontier node.
    measure: Measure,
    /// That rule's gaps, as a range of `Ghkm::gaps`.
    gaps: Range<usize>,
}

#[derive(Default)]
struct Ghkm {
    limits: TreeLimits,
    links: LinkCounts,
    /// In preorder.
    nodes: Vec<Node>,
    /// Each frontier node but the root, after the frontier node above it. In source order.
    gaps: Vec<(usize, u16, usize)>,
    /// The nodes that the current rule has yet to keep as gaps or to go through, next last.
    open: Vec<usize>,
    chosen: Vec<Site>,
}

const NO_WORDS: Span = Span { start: u16::MAX, end: 0 };

impl Ghkm {
    fn new(limits: &TreeLimits) -> Self {
        Self { limits: limits.clone(), ..Self::default() }
    }

    fn copy_tree(&mut self, tree: &Tree) {
        self.nodes.clear();
        for (index, node) in tree.nodes.iter().enumerate() {
            let mut parent = index.saturating_sub(1);
            while parent > 0 && !self.nodes[parent].site.pair.target.contains(node.span) {
                parent = self.nodes[parent].parent;
            }
            let pair = PhrasePair { source: NO_WORDS, target: node.span, links: 0 };
            self.nodes.push(Node {
                site: Site { pair, labels: [node.category; 2] },
                parent,
                level: self.nodes.get(parent).map_or(0, |parent| parent.level + 1),
                is_tag: tree
                    .nodes
                    .get(index + 1)
                    .is_none_or(|next| next.span.start > node.span.start),
                is_frontier: false,
                measure: Measure::default(),
                gaps: 0..0,
            });
        }
    }

    /// Gives each node the span of the source words that it links to. The root takes them all.
    fn project(&mut self, pair: &SentencePair) {
        self.open.clear();
        self.open.extend((0..self.nodes.len()).filter(|&node| self.nodes[node].is_tag));
        for link in &pair.links {
            let word = Span { start: link.source, end: link.source + 1 };
            let source = &mut self.nodes[self.open[usize::from(link.target)]].site.pair.source;
            *source = source.hull(word);
        }
        for index in (1..self.nodes.len()).rev() {
            let Node { parent, site, .. } = self.nodes[index];
            let above = &mut self.nodes[parent].site.pair.source;
            *above = above.hull(site.pair.source);
        }
        self.attach_unaligned(pair);
        self.nodes[0].site.pair.source = Span::new(0, pair.lengths()[0]);
    }

    /// An unaligned source word hangs from the lowest node above both its neighbours' links, or
    /// from the root. That matters only where the node is a part of speech, which then counts as a phrase.
    fn attach_unaligned(&mut self, pair: &SentencePair) {
        let words = || pair.links.chunk_by(|a, b| a.source == b.source);
        for (left, right) in words().zip(words().skip(1)) {
            if let ([left], [right]) = (left, right)
                && left.target == right.target
                && left.source + 1 < right.source
            {
                self.nodes[self.open[usize::from(left.target)]].is_tag = false;
            }
        }
        let root = &mut self.nodes[0];
        root.is_tag &= root.site.pair.source.width() == pair.lengths()[0];
    }

    fn find_minimal_rules(&mut self) {
        self.gaps.clear();
        // For each node, the frontier node whose minimal rule has it inside.
        self.open.clear();
        for index in 0..self.nodes.len() {
            let Node { site: Site { pair, .. }, parent, level, is_tag, .. } = self.nodes[index];
            let is_frontier = index == 0
                || (pair.source != NO_WORDS
                    && pair.source != self.nodes[parent].site.pair.source
                    && self.links.within(0, pair.source) == self.links.within(1, pair.target));
            if is_frontier && index > 0 {
                self.gaps.push((self.open[parent], pair.source.start, index));
                self.nodes[self.open[parent]].measure.nodes += 1;
            }
            self.nodes[index].is_frontier = is_frontier;
            self.open.push(if is_frontier { index } else { self.open[parent] });
            let owner = &mut self.nodes[self.open[index]];
            owner.measure.nodes += 1;
            if !is_tag {
                owner.measure.size += 1;
                owner.measure.depth = owner.measure.depth.max(level - owner.level + 1);
            }
        }
        self.gaps.sort_unstable();
        let mut start = 0;
        for gaps in self.gaps.chunk_by(|a, b| a.0 == b.0) {
            self.nodes[gaps[0].0].gaps = start..start + gaps.len();
            start += gaps.len();
        }
    }

    fn push_gaps_of(&mut self, node: usize) {
        self.open.extend(self.gaps[self.nodes[node].gaps.clone()].iter().rev().map(|gap| gap.2));
    }

    /// The measure of a rule at `root` once it goes through `node`, if the limits allow that.
    fn grown(&self, so_far: Measure, root: usize, node: usize) -> Option<Measure> {
        let Node { measure, level, .. } = self.nodes[node];
        let grown = Measure {
            nodes: so_far.nodes + measure.nodes - 1,
            size: so_far.size + measure.size,
            depth: so_far.depth.max(level - self.nodes[root].level + measure.depth),
        };
        let TreeLimits { max_nodes, max_size, max_depth, .. } = self.limits;
        let fits = grown.nodes <= max_nodes.into()
            && grown.size <= max_size.into()
            && grown.depth <= max_depth.into();
        fits.then_some(grown)
    }

    /// Decides on each open node in turn, and leaves them as they were. `scope` counts the chosen
    /// gaps that have no word before them.
    fn compose(&mut self, root: usize, measure: Measure, mut scope: u16, visit: Visit) -> bool {
        let (chosen, whole) = (self.chosen.len(), self.nodes[root].site);
        let end = |chosen: &[Site]| {
            chosen.last().map_or(whole.pair.source.start, |gap| gap.pair.source.end)
        };
        let (mut kept, mut goes_on) = (Vec::new(), true);
        while goes_on
            && scope <= self.limits.max_scope
            && let Some(node) = self.open.pop()
        {
            if let Some(grown) = self.grown(measure, root, node) {
                let open = self.open.len();
                self.push_gaps_of(node);
                goes_on = self.compose(root, grown, scope, visit);
                self.open.truncate(open);
            }
            scope += u16::from(self.nodes[node].site.pair.source.start == end(&self.chosen));
            self.chosen.push(self.nodes[node].site);
            kept.push(node);
        }
        let ends_in_gap = end(&self.chosen) == whole.pair.source.end;
        if goes_on
            && self.open.is_empty()
            && scope + u16::from(ends_in_gap) <= self.limits.max_scope
        {
            goes_on = visit(Occurrence {
                root: whole,
                gaps: &self.chosen,
                weight: UNIT,
                source: &[],
                fragments: &[],
            });
        }
        self.open.extend(kept.into_iter().rev());
        self.chosen.truncate(chosen);
        goes_on
    }
}

impl TreeGrammar for Ghkm {
    fn load(&mut self, pair: &SentencePair) {
        self.nodes.clear();
        if !pair.links.is_empty() {
            self.links.load(pair);
            self.copy_tree(&pair.sides[1].tree);
            self.project(pair);
            self.find_minimal_rules();
        }
    }

    fn for_each(&mut self, _: &SentencePair, visit: Visit) -> bool {
        (0..self.nodes.len()).all(|root| {
            if !self.nodes[root].is_frontier {
                return true;
            }
            self.open.clear();
            self.push_gaps_of(root);
            self.compose(root, self.nodes[root].measure, 0, visit)
        })
    }
}
