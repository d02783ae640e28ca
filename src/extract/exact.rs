//! Exact tree-to-tree rules (Chiang 2010, section 2.1): pairs of subtrees, less smaller such pairs.

use super::fragment;
use super::kind::{GrammarSpec, LabelUse, Unit};
use super::labelled::{Occurrence, Site};
use super::phrases::LinkCounts;
use super::{Extractor, PhrasePair, TreeGrammar, TreeLimits, Visit};
use crate::corpus::{SentencePair, Side, TreeUse};
use crate::counts::weight;
use crate::syntax::Shape;

pub static SPEC: GrammarSpec = GrammarSpec {
    unit: Unit::Fragment,
    trees: [TreeUse::Required(Shape::Phrases); 2],
    limits: &["max_frontier"],
    labels: LabelUse::Soft,
    labelled_sides: &Side::BOTH,
    keeps_fragments: true,
    has_selection: false,
    extractor: |grammar, _| {
        let max_rules = grammar.max_rules;
        Extractor::from_trees(grammar, move |limits| Exact::new(limits, max_rules))
    },
};

#[derive(Default)]
struct Exact {
    max_frontier: usize,
    links: LinkCounts,
    /// The pairs of nodes that form phrase pairs, in the source tree's preorder.
    sites: Vec<Site>,
    /// For each source position, the first site that starts there or later.
    first_at: Vec<usize>,
    /// For each source position, the fewest symbols that reach the end of the current root.
    fewest: Vec<usize>,
    chosen: Vec<Site>,
    fragments: Vec<u8>,
    /// Once a pair has more rules than this it is skipped, so counting can stop.
    max_rules: u64,
}

impl Exact {
    fn new(limits: &TreeLimits, max_rules: u64) -> Self {
        Self { max_frontier: limits.max_frontier.into(), max_rules, ..Self::default() }
    }

    /// The positions of the sites that start at a source position and could be gaps of `root`.
    fn sites_at(&self, start: usize, root: PhrasePair) -> impl Iterator<Item = usize> {
        (self.first_at[start]..self.first_at[start + 1])
            .filter(move |&site| is_inside(self.sites[site].pair, root))
    }

    fn measure(&mut self, root: PhrasePair) {
        self.fewest[root.source.end()] = 0;
        for start in (root.source.start()..root.source.end()).rev() {
            let ends = self.sites_at(start, root).map(|site| self.sites[site].pair.source.end());
            let rest = ends.map(|end| self.fewest[end]).fold(self.fewest[start + 1], usize::min);
            self.fewest[start] = 1 + rest;
        }
    }

    /// Visits each way to cover the source from `from` on with up to `room` words and gaps.
    fn choose(
        &mut self,
        root: PhrasePair,
        from: usize,
        room: usize,
        visit: &mut dyn FnMut(&[Site]) -> bool,
    ) -> bool {
        for start in from..root.source.end() {
            let room = room.saturating_sub(start - from);
            if self.fewest[start] > room {
                return true;
            }
            for index in self.first_at[start]..self.first_at[start + 1] {
                let site = self.sites[index];
                let is_clear = |other: &Site| !other.pair.target.overlaps(site.pair.target);
                if is_inside(site.pair, root) && self.chosen.iter().all(is_clear) {
                    self.chosen.push(site);
                    let goes_on = self.choose(root, site.pair.source.end(), room - 1, visit);
                    self.chosen.pop();
                    if !goes_on {
                        return false;
                    }
                }
            }
        }
        visit(&self.chosen)
    }
}

fn is_inside(site: PhrasePair, root: PhrasePair) -> bool {
    root.source.contains(site.source)
        && site.source != root.source
        && root.target.contains(site.target)
}

impl TreeGrammar for Exact {
    fn load(&mut self, pair: &SentencePair) {
        self.links.load(pair);
        self.sites.clear();
        self.first_at.clear();
        for source in pair.sides[0].tree.constituents() {
            self.first_at.resize(source.span.start() + 1, self.sites.len());
            let Some(tight) = self.links.phrase(pair, source.span) else { continue };
            for target in pair.sides[1].tree.constituents() {
                if target.span.contains(tight.target)
                    && self.links.within(1, target.span) == tight.links
                {
                    let pair = PhrasePair { target: target.span, ..tight };
                    self.sites.push(Site { pair, labels: [source.category, target.category] });
                }
            }
        }
        self.first_at.push(self.sites.len());
        self.fewest.resize(self.first_at.len(), 0);
    }

    fn for_each(&mut self, pair: &SentencePair, visit: Visit) -> bool {
        let mut fragments = std::mem::take(&mut self.fragments);
        let is_whole = (0..self.sites.len()).all(|index| {
            let (root, room, max_rules) = (self.sites[index], self.max_frontier, self.max_rules);
            let (start, mut rules) = (root.pair.source.start(), 0);
            self.measure(root.pair);
            let count = &mut |_: &[Site]| {
                rules += 1;
                rules as u64 <= max_rules
            };
            if !self.choose(root.pair, start, room, count) {
                return false;
            }
            self.choose(root.pair, start, room, &mut |gaps| {
                fragments.clear();
                (0..2).for_each(|side| {
                    fragment::put(&mut fragments, &pair.sides[side].tree, side, root, gaps)
                });
                visit(Occurrence {
                    root,
                    gaps,
                    weight: weight::share(rules),
                    source: &[],
                    fragments: &fragments,
                })
            })
        });
        self.fragments = fragments;
        is_whole
    }
}
