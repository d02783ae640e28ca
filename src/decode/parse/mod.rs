//! Finds every rule that applies to a sentence. Labels are left to the search, so a span has at most
//! one node besides that of the glue.
//!
//! Both parsers move *items* over the sentence: starts of source sides, with nodes in their gaps.

mod chart;
mod dependency;

use anyhow::Result;
use hashbrown::HashMap;

use super::Decoder;
use super::hypergraph::{Hypergraph, NodeId};
use super::rule::Rules;
use crate::corpus::Source;
use crate::extract::labelled::Node;
use crate::table::Longer;

/// The start of some source sides of one grammar.
struct Prefix<'a> {
    grammar: usize,
    source: Vec<Node<&'a str>>,
    rules: Option<u32>,
    longer: Longer,
}

/// A prefix that matches from the current start.
#[derive(Clone, Copy)]
struct Item {
    prefix: usize,
    /// Its last gap, as a position in `Parser::gaps`.
    last_gap: Option<u32>,
    /// The sum of its gaps' estimates.
    estimate: f32,
}

struct Parser<'a> {
    decoder: &'a Decoder,
    words: &'a [&'a str],
    graph: Hypergraph,
    /// The first are each grammar's empty prefix.
    prefixes: Vec<Prefix<'a>>,
    /// A prefix and a symbol, to the longer prefix.
    longer: HashMap<(usize, Node<&'a str>), Option<usize>>,
    /// Each filled gap, and the one before it in its item.
    gaps: Vec<(NodeId, Option<u32>)>,
    tails: Vec<NodeId>,
}

/// `words` are those of `source`, and there is at least one.
pub fn parse(decoder: &Decoder, source: &Source, words: &[&str]) -> Result<Hypergraph> {
    let empty =
        |grammar| Prefix { grammar, source: Vec::new(), rules: None, longer: Longer::Anywhere };
    let prefixes = (0..decoder.grammars.len()).map(empty).collect();
    let (graph, longer, gaps, tails) = Default::default();
    let mut parser = Parser { decoder, words, graph, prefixes, longer, gaps, tails };
    if decoder.kind.is_dependency() { parser.parse_tree(source) } else { parser.parse_chart() }?;
    Ok(parser.graph)
}

impl<'a> Parser<'a> {
    fn empty_items(&self) -> Vec<Item> {
        (0..self.decoder.grammars.len())
            .map(|prefix| Item { prefix, last_gap: None, estimate: 0.0 })
            .collect()
    }

    /// Moves items over a symbol, which is a gap if there is a node to fill it.
    fn advance(
        &mut self,
        items: &[Item],
        symbol: Node<&'a str>,
        filler: Option<NodeId>,
        reached: &mut Vec<Item>,
    ) -> Result<()> {
        let mut last = None;
        for item in items {
            let longer = match last {
                Some((prefix, longer)) if prefix == item.prefix => longer,
                _ => last.insert((item.prefix, self.extend(item.prefix, symbol)?)).1,
            };
            let Some(prefix) = longer else { continue };
            let item = reached.push_mut(Item { prefix, ..*item });
            if let Some(node) = filler {
                self.gaps.push((node, item.last_gap));
                item.last_gap = Some(self.gaps.len() as u32 - 1);
                item.estimate += self.graph.nodes[node as usize].estimate;
            }
        }
        Ok(())
    }

    fn extend(&mut self, prefix: usize, symbol: Node<&'a str>) -> Result<Option<usize>> {
        if let Some(&known) = self.longer.get(&(prefix, symbol)) {
            return Ok(known);
        }
        let Prefix { grammar, ref source, longer: ref among, .. } = self.prefixes[prefix];
        let source = [&source[..], &[symbol]].concat();
        let found = self.decoder.grammars[grammar].find(&source, among, &self.decoder.maker)?;
        let longer = (found.rules.is_some() || found.longer.may_exist()).then(|| {
            let rules = found.rules.map(|rules| self.graph.add_rules(rules));
            self.prefixes.push(Prefix { grammar, source, rules, longer: found.longer });
            self.prefixes.len() - 1
        });
        self.longer.insert((prefix, symbol), longer);
        Ok(longer)
    }

    /// Adds an edge for each item that is a whole source side, and drops the items that cannot go on.
    fn complete(&mut self, items: &mut Vec<Item>) {
        for item in &*items {
            let Some(rules) = self.prefixes[item.prefix].rules else { continue };
            let gaps = std::iter::successors(item.last_gap, |&gap| self.gaps[gap as usize].1);
            self.tails.clear();
            self.tails.extend(gaps.map(|gap| self.gaps[gap as usize].0));
            self.tails.reverse();
            self.graph.add_edge(rules, &self.tails);
        }
        items.retain(|item| self.prefixes[item.prefix].longer.may_exist());
    }

    /// Makes the node of one word, which is copied if no edge has been added for it.
    fn end_word(&mut self, position: usize) -> NodeId {
        if !self.graph.has_open_edges() {
            let copy = self.decoder.maker.copy(self.words[position], &self.decoder.unknown_labels);
            self.add_edge(&copy, &[]);
        }
        self.graph.end_node(position..position + 1).expect("it has an edge")
    }

    fn add_edge(&mut self, rules: &Rules, tails: &[NodeId]) {
        let rules = self.graph.add_rules(rules.clone());
        self.graph.add_edge(rules, tails);
    }
}
