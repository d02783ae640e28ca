//! Joins the chart's spans into a whole sentence with a glue grammar.
//!
//! It works from the goal down, so it makes only the nodes that the grammar's shape can use. Glue that grows to
//! the right, as most does, gets one node for each start of the sentence.

use std::ops::Range;

use hashbrown::HashMap;

use super::chart::Chart;
use crate::decode::glue::{GlueGrammar, Part};
use crate::decode::hypergraph::{Hypergraph, NodeId};

/// Its positions count `<s>` as a word before the sentence, and `</s>` as one after it.
struct Gluer<'a> {
    grammar: &'a GlueGrammar,
    chart: &'a Chart,
    graph: &'a mut Hypergraph,
    /// For each label and pattern, the index of its rules in the hypergraph.
    rules: Vec<Vec<u32>>,
    /// By label and span.
    nodes: HashMap<(usize, Range<usize>), Option<NodeId>>,
}

/// Adds the goal as the hypergraph's last node, and returns whether there is one.
pub fn add_goal(graph: &mut Hypergraph, grammar: &GlueGrammar, chart: &Chart) -> bool {
    let mut rules = vec![Vec::new(); grammar.0.len()];
    for (indices, patterns) in rules.iter_mut().zip(&grammar.0) {
        indices.extend(patterns.iter().map(|pattern| graph.add_rules(pattern.rules.clone())));
    }
    let start = usize::from(!grammar.uses(Part::Start));
    let end = 1 + chart.length() + usize::from(grammar.uses(Part::End));
    let mut gluer = Gluer { grammar, chart, graph, rules, nodes: HashMap::new() };
    gluer.node(grammar.0.len() - 1, start..end).is_some()
}

impl Gluer<'_> {
    fn node(&mut self, label: usize, span: Range<usize>) -> Option<NodeId> {
        if let Some(&known) = self.nodes.get(&(label, span.clone())) {
            return known;
        }
        let (grammar, mut edges) = (self.grammar, Vec::new());
        for (index, pattern) in grammar.0[label].iter().enumerate() {
            let rules = self.rules[label][index];
            let mut found = |tails: &[NodeId]| edges.push((rules, tails.to_vec()));
            self.cover(&pattern.parts, span.clone(), &mut Vec::new(), &mut found);
        }
        edges.iter().for_each(|(rules, tails)| _ = self.graph.add_edge(*rules, tails, &[]));
        let among_words = |position: usize| position.clamp(1, self.chart.length() + 1) - 1;
        let node = self.graph.end_node(among_words(span.start)..among_words(span.end));
        self.nodes.insert((label, span), node);
        node
    }

    /// Calls `found` with each way for some parts to cover a span. `tails` has the nodes of the parts before.
    fn cover(
        &mut self,
        parts: &[Part],
        span: Range<usize>,
        tails: &mut Vec<NodeId>,
        found: &mut dyn FnMut(&[NodeId]),
    ) {
        let Some((&part, rest)) = parts.split_first() else { return found(tails) };
        let (before, start, last) = (tails.len(), span.start, self.chart.length() + 1);
        let first_end = if rest.is_empty() { span.end } else { start + 1 };
        for end in first_end..=span.end.saturating_sub(rest.len()) {
            let node = match part {
                Part::Start | Part::End => None,
                Part::Span => {
                    start.checked_sub(1).and_then(|start| self.chart.node(start, end - 1))
                }
                Part::Glued(label) => self.node(label, start..end),
            };
            let is_marker = matches!((part, start, end), (Part::Start, 0, 1))
                || (part == Part::End && start == last);
            if is_marker || node.is_some() {
                tails.extend(node);
                self.cover(rest, end..span.end, tails, found);
                tails.truncate(before);
            }
        }
    }
}
