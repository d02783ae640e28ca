//! Every way that rules can cover a sentence, with shared parts stored once.
//!
//! A node stands for the translations of a span. An edge is one way to make its *head* node: the
//! rules of one source side, with a *tail* node in each gap.

use std::ops::Range;
use std::sync::Arc;

use super::functions::FeatureValues;
use super::rule::RuleSet;
use super::settings::MustMatch;

pub type NodeId = u32;

pub struct Node {
    /// The source words that it covers.
    pub span: Range<usize>,
    pub edges: Range<usize>,
    /// The score of its best derivation, from the rules' own scores alone.
    pub estimate: f32,
    /// Whether it also has all the translations of the node before it. Its own edges are then unary rules.
    pub is_layer: bool,
}

pub struct Edge {
    pub head: NodeId,
    /// An index into [`Hypergraph::rule_sets`].
    pub rules: u32,
    /// A range of `Hypergraph::tails`, where the edge's lattice arcs follow, up to `arcs_end`.
    tails: Range<u32>,
    arcs_end: u32,
    /// In forced decoding, the place in its set's ranking of the only rule that it may use.
    pub only_rule: Option<u32>,
}

/// What the search needs of a lattice's arc.
#[derive(Clone)]
pub struct ScoredArc {
    pub start: usize,
    pub features: FeatureValues,
    /// Under the decoder's own weights.
    pub estimate: f32,
}

/// Nodes come after their edges' tails, and the last is the whole sentence.
pub struct Hypergraph {
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
    pub rule_sets: Vec<Arc<RuleSet>>,
    /// A copy of each rule set's best score. Most edges are dropped on that alone, without a cache miss.
    pub best_scores: Vec<f32>,
    /// Empty unless the input is a lattice.
    pub arcs: Vec<ScoredArc>,
    /// The sides on which some rule's gap asks for a label.
    pub matched_sides: MustMatch,
    tails: Vec<NodeId>,
}

impl Hypergraph {
    pub fn new(
        rule_sets: Vec<Arc<RuleSet>>,
        arcs: Vec<ScoredArc>,
        matched_sides: MustMatch,
    ) -> Self {
        let (nodes, edges, tails) = Default::default();
        let best_scores = rule_sets.iter().map(|set| set.best).collect();
        Self { nodes, edges, rule_sets, best_scores, arcs, matched_sides, tails }
    }

    /// In a lattice, the index of the arc under each of the edge's source words.
    pub fn arcs_of(&self, edge: &Edge) -> &[u32] {
        &self.tails[edge.tails.end as usize..edge.arcs_end as usize]
    }

    /// Whether hypotheses of one span can differ in labels that must match.
    pub fn labels_matter(&self) -> bool {
        self.matched_sides != MustMatch::None
            && self.rule_sets.iter().any(|it| it.has_labelled_root)
    }

    pub fn tails(&self, edge: &Edge) -> &[NodeId] {
        &self.tails[edge.tails.start as usize..edge.tails.end as usize]
    }

    pub fn rules(&self, edge: &Edge) -> &RuleSet {
        &self.rule_sets[edge.rules as usize]
    }

    /// Returns the index by which edges name the rules.
    pub fn add_rules(&mut self, rules: Arc<RuleSet>) -> u32 {
        self.best_scores.push(rules.best);
        self.rule_sets.push(rules);
        self.rule_sets.len() as u32 - 1
    }

    /// Adds an edge to the node that [`Self::end_node`] will make.
    pub fn add_edge(&mut self, rules: u32, tails: &[NodeId], arcs: &[u32]) -> &mut Edge {
        self.add_edge_of(rules, tails, arcs)
    }

    /// The same, with tails and arcs from any iterators.
    #[inline]
    pub fn add_edge_of<'a>(
        &mut self,
        rules: u32,
        tails: impl IntoIterator<Item = &'a NodeId>,
        arcs: impl IntoIterator<Item = &'a u32>,
    ) -> &mut Edge {
        let start = self.tails.len() as u32;
        tails.into_iter().for_each(|&tail| self.tails.push(tail));
        let end = self.tails.len() as u32;
        arcs.into_iter().for_each(|&arc| self.tails.push(arc));
        self.edges.push_mut(Edge {
            head: self.nodes.len() as NodeId,
            rules,
            tails: start..end,
            arcs_end: self.tails.len() as u32,
            only_rule: None,
        })
    }

    /// The edges that have been added since the last node was made.
    fn pending_edges(&self) -> Range<usize> {
        self.nodes.last().map_or(0, |last| last.edges.end)..self.edges.len()
    }

    pub fn has_pending_edges(&self) -> bool {
        !self.pending_edges().is_empty()
    }

    /// The score of an edge's best rule, with its arcs' and what `below` gives for each tail.
    #[inline(always)]
    pub fn estimate(&self, edge: &Edge, below: impl Fn(NodeId) -> f32) -> f32 {
        let arcs = self.arcs_of(edge).iter().map(|&arc| self.arcs[arc as usize].estimate);
        let tails: f32 = self.tails(edge).iter().map(|&tail| below(tail)).sum();
        self.best_scores[edge.rules as usize] + tails + arcs.sum::<f32>()
    }

    /// Makes a node of the pending edges, if there are any.
    pub fn end_node(&mut self, span: Range<usize>) -> Option<NodeId> {
        let below = |tail| self.nodes[tail as usize].estimate;
        let scores = self.edges[self.pending_edges()].iter().map(|edge| self.estimate(edge, below));
        let estimate = scores.reduce(f32::max)?;
        self.nodes.push(Node { span, edges: self.pending_edges(), estimate, is_layer: false });
        Some(self.nodes.len() as NodeId - 1)
    }

    /// Adds a node with all that the last one has, and all that some unary rules make of that.
    pub fn add_layer(&mut self, rules: u32) -> NodeId {
        let below = self.nodes.len() - 1;
        self.add_edge(rules, &[below as NodeId], &[]);
        let layer = self.end_node(self.nodes[below].span.clone()).expect("it has an edge");
        let estimate = self.nodes[below].estimate.max(self.nodes[layer as usize].estimate);
        let node = &mut self.nodes[layer as usize];
        (node.estimate, node.is_layer) = (estimate, true);
        layer
    }

    /// The edges of a node, and of all those whose translations it also has.
    pub fn edges_within(&self, node: NodeId) -> &[Edge] {
        let mut below = self.nodes[..=node as usize].iter().rev();
        let base = below.find(|node| !node.is_layer).expect("a layer is over a node");
        &self.edges[base.edges.start..self.nodes[node as usize].edges.end]
    }
}
