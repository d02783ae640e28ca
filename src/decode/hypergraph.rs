//! Every way that rules can cover a sentence, with shared parts stored once.
//!
//! A node stands for the translations of a span. An edge is one way to make its *head* node: the
//! rules of one source side, with a *tail* node in each gap.

use std::ops::Range;
use std::sync::Arc;

use super::rule::RuleSet;

pub type NodeId = u32;

pub struct Node {
    /// The source words that it covers.
    pub span: Range<usize>,
    pub edges: Range<usize>,
    /// The score of its best derivation, from the rules' own scores alone.
    pub estimate: f32,
}

pub struct Edge {
    pub head: NodeId,
    /// An index into [`Hypergraph::rule_sets`].
    pub rules: u32,
    tails: Range<u32>,
}

/// Nodes come after their edges' tails, and the last is the whole sentence.
#[derive(Default)]
pub struct Hypergraph {
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
    pub rule_sets: Vec<Arc<RuleSet>>,
    tails: Vec<NodeId>,
}

impl Hypergraph {
    pub fn tails(&self, edge: &Edge) -> &[NodeId] {
        &self.tails[edge.tails.start as usize..edge.tails.end as usize]
    }

    pub fn rules(&self, edge: &Edge) -> &RuleSet {
        &self.rule_sets[edge.rules as usize]
    }

    /// Returns the index by which edges name the rules.
    pub fn add_rules(&mut self, rules: Arc<RuleSet>) -> u32 {
        self.rule_sets.push(rules);
        self.rule_sets.len() as u32 - 1
    }

    /// Adds an edge to the node that [`Self::end_node`] will make.
    pub fn add_edge(&mut self, rules: u32, tails: &[NodeId]) {
        let start = self.tails.len() as u32;
        self.tails.extend_from_slice(tails);
        self.edges.push(Edge {
            head: self.nodes.len() as NodeId,
            rules,
            tails: start..self.tails.len() as u32,
        });
    }

    /// The edges that have been added since the last node was made.
    fn pending_edges(&self) -> Range<usize> {
        self.nodes.last().map_or(0, |last| last.edges.end)..self.edges.len()
    }

    pub fn has_pending_edges(&self) -> bool {
        !self.pending_edges().is_empty()
    }

    /// Makes a node of the pending edges, if there are any.
    pub fn end_node(&mut self, span: Range<usize>) -> Option<NodeId> {
        let below = |edge| {
            self.tails(edge).iter().map(|&tail| self.nodes[tail as usize].estimate).sum::<f32>()
        };
        let scores =
            self.edges[self.pending_edges()].iter().map(|edge| self.rules(edge).best + below(edge));
        let estimate = scores.reduce(f32::max)?;
        self.nodes.push(Node { span, edges: self.pending_edges(), estimate });
        Some(self.nodes.len() as NodeId - 1)
    }
}
