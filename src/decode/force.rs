//! Forced decoding: keeps just those derivations of a hypergraph that give one translation.
//!
//! A first pass, bottom up, finds which stretches of the target each node can give. A second, from the goal
//! down, makes a node for each stretch that some whole derivation uses. Nothing is pruned, so a target that
//! is not found has no derivation.

use hashbrown::HashMap;

use super::hypergraph::{Edge, Hypergraph, NodeId};
use super::rule::Token;
use super::target::{Positions, Target};

/// A node, with the start and the end of the words of the target that it is to give.
type Stretch = (NodeId, usize, usize);

struct Intersection<'a> {
    whole: &'a Hypergraph,
    target: &'a Target,
    /// For each node and start, the ends of the stretches that it can give.
    ends: Vec<Vec<Positions>>,
    kept: Hypergraph,
    nodes: HashMap<Stretch, NodeId>,
}

pub fn intersect(whole: &Hypergraph, target: &Target) -> Option<Hypergraph> {
    let kept = Hypergraph::new(whole.rule_sets.clone(), whole.arcs.clone(), whole.matched_sides);
    let mut both = Intersection { whole, target, ends: Vec::new(), kept, nodes: HashMap::new() };
    (0..whole.nodes.len()).for_each(|node| both.find_ends(node));
    let goal = whole.nodes.len() - 1;
    both.ends[goal][0].has(target.len()).then(|| {
        both.keep((goal as NodeId, 0, target.len()));
        both.kept
    })
}

impl<'a> Intersection<'a> {
    /// The target side of each of an edge's rules, in their ranking's order.
    fn sides(&self, edge: &Edge) -> impl Iterator<Item = &'a [Token]> + use<'a> {
        let set = self.whole.rules(edge);
        set.ranked.iter().map(|ranked| set.rule(ranked.index).target())
    }

    fn find_ends(&mut self, index: usize) {
        let node = &self.whole.nodes[index];
        let mut ends = match node.is_layer {
            true => self.ends[index - 1].clone(),
            false => vec![Positions::default(); self.target.len() + 1],
        };
        for edge in &self.whole.edges[node.edges.clone()] {
            let tails = self.whole.tails(edge);
            for side in self.sides(edge) {
                let first_word = side.first().and_then(|token| token.word());
                let starts = first_word.map_or(Positions::ALL, |word| self.target.before(word));
                for start in starts.iter().take_while(|&start| start <= self.target.len()) {
                    let reached = side.iter().try_fold(Positions::only(start), |from, &token| {
                        Some(self.after(from, token, tails)).filter(|next| !next.is_empty())
                    });
                    ends[start] = ends[start].or(reached.unwrap_or_default());
                }
            }
        }
        self.ends.push(ends);
    }

    /// Where a token can end, if it starts at one of some positions.
    fn after(&self, from: Positions, token: Token, tails: &[NodeId]) -> Positions {
        match token {
            Token::Word(word) => from.and(self.target.before(word)).advanced(),
            Token::Gap(gap) => {
                let ends = &self.ends[tails[gap as usize] as usize];
                from.iter().map(|start| ends[start]).fold(Positions::default(), Positions::or)
            }
        }
    }

    /// Every way for a target side to give the words `start..end`, as the position before each token and
    /// after the last.
    fn placements(
        &self,
        side: &[Token],
        tails: &[NodeId],
        start: usize,
        end: usize,
    ) -> Vec<Vec<usize>> {
        let mut reached = vec![Positions::only(start)];
        for &token in side {
            let next = self.after(reached[reached.len() - 1], token, tails);
            if next.is_empty() {
                return Vec::new();
            }
            reached.push(next);
        }
        // Going backwards through only what was reached meets no dead end.
        let mut found = Vec::from_iter(reached[side.len()].has(end).then(|| vec![end]));
        for (&token, before) in side.iter().zip(&reached).rev() {
            let extend = |rest: &Vec<usize>| {
                let leads_on =
                    |&at: &usize| self.after(Positions::only(at), token, tails).has(rest[0]);
                Vec::from_iter(before.iter().filter(leads_on).map(|at| [&[at], &rest[..]].concat()))
            };
            found = found.iter().flat_map(extend).collect();
        }
        found
    }

    /// The node of a stretch that is known to have a derivation.
    fn keep(&mut self, stretch @ (node, start, end): Stretch) -> NodeId {
        if let Some(&known) = self.nodes.get(&stretch) {
            return known;
        }
        let (whole, mut edges) = (self.whole, Vec::new());
        for edge in whole.edges_within(node) {
            for (rank, side) in (0..).zip(self.sides(edge)) {
                for positions in self.placements(side, whole.tails(edge), start, end) {
                    let mut tails = whole.tails(edge).to_vec();
                    for (token, at) in side.iter().zip(positions.windows(2)) {
                        if let Some(gap) = token.gap() {
                            tails[gap] = self.keep((tails[gap], at[0], at[1]));
                        }
                    }
                    edges.push((edge, rank, tails));
                }
            }
        }
        for (edge, rank, tails) in edges {
            self.kept.add_edge(edge.rules, &tails, whole.arcs_of(edge)).only_rule = Some(rank);
        }
        let kept = self.kept.end_node(whole.nodes[node as usize].span.clone());
        *self.nodes.entry(stretch).or_insert(kept.expect("it has a derivation"))
    }
}
