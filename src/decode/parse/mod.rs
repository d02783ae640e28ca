//! Finds every rule that applies to a sentence. Labels are left to the search, so a span has at most
//! one node besides that of the glue.
//!
//! Both parsers move *items* over the sentence: starts of source sides, with nodes in their gaps.

mod chart;
mod dependency;

use std::ops::Range;

use anyhow::Result;
use hashbrown::HashMap;

use super::Decoder;
use super::grammar::Match;
use super::hypergraph::{Hypergraph, NodeId};
use super::rule::Rules;
use crate::corpus::Source;
use crate::extract::labelled::Node;

/// The start of some source sides of one grammar.
struct Prefix {
    grammar: usize,
    /// Of `Parser::sources`.
    source: Range<usize>,
    /// Those of `found`, which have moved to the graph.
    rules: Option<u32>,
    found: Match,
}

/// A prefix that matches from the current start.
#[derive(Clone, Copy)]
struct Item {
    prefix: u32,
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
    prefixes: Vec<Prefix>,
    sources: Vec<Node<&'a str>>,
    /// Numbers the symbols, which makes them quick to look up.
    symbols: HashMap<Node<&'a str>, u32>,
    /// A prefix and a symbol, to the longer prefix.
    longer: HashMap<(u32, u32), Option<u32>>,
    /// Each filled gap, and the one before it in its item.
    gaps: Vec<(NodeId, Option<u32>)>,
    tails: Vec<NodeId>,
}

/// `words` are those of `source`, and there is at least one.
pub fn parse(decoder: &Decoder, source: &Source, words: &[&str]) -> Result<Hypergraph> {
    let empty = |grammar| Prefix { grammar, source: 0..0, rules: None, found: Match::open() };
    let prefixes = (0..decoder.grammars.len()).map(empty).collect();
    let (graph, sources, symbols, gaps, tails) = Default::default();
    let longer = HashMap::with_capacity(100 * words.len());
    let mut parser =
        Parser { decoder, words, graph, prefixes, sources, symbols, longer, gaps, tails };
    if decoder.kind.is_dependency() { parser.parse_tree(source) } else { parser.parse_chart() }?;
    Ok(parser.graph)
}

impl<'a> Parser<'a> {
    fn empty_items(&self) -> Vec<Item> {
        (0..self.decoder.grammars.len() as u32)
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
        let (mut last, unused) = (None, self.symbols.len() as u32);
        let number = *self.symbols.entry(symbol).or_insert(unused);
        for item in items {
            let longer = match last {
                Some((prefix, longer)) if prefix == item.prefix => longer,
                _ => last.insert((item.prefix, self.extend(item.prefix, symbol, number)?)).1,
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

    #[inline]
    fn extend(&mut self, prefix: u32, symbol: Node<&'a str>, number: u32) -> Result<Option<u32>> {
        if let Some(&known) = self.longer.get(&(prefix, number)) {
            return Ok(known);
        }
        let longer = self.find(prefix, symbol)?;
        self.longer.insert((prefix, number), longer);
        Ok(longer)
    }

    /// Asks a prefix's grammar what it has for one more symbol.
    fn find(&mut self, prefix: u32, symbol: Node<&'a str>) -> Result<Option<u32>> {
        let (Prefix { grammar, source, found, .. }, start) =
            (&self.prefixes[prefix as usize], self.sources.len());
        self.sources.extend_from_within(source.clone());
        self.sources.push(symbol);
        let (Decoder { grammars, maker, .. }, grammar) = (self.decoder, *grammar);
        let mut found = grammars[grammar].find(&self.sources[start..], found, maker)?;
        if found.rules.is_none() && !found.longer.may_exist() {
            self.sources.truncate(start);
            return Ok(None);
        }
        let rules = found.rules.take().map(|rules| self.graph.add_rules(rules));
        self.prefixes.push(Prefix { grammar, source: start..self.sources.len(), rules, found });
        Ok(Some(self.prefixes.len() as u32 - 1))
    }

    /// Adds an edge for each item that is a whole source side, and drops the items that cannot go on.
    fn complete(&mut self, items: &mut Vec<Item>) {
        for item in &*items {
            let Some(rules) = self.prefixes[item.prefix as usize].rules else { continue };
            let gaps = std::iter::successors(item.last_gap, |&gap| self.gaps[gap as usize].1);
            self.tails.clear();
            self.tails.extend(gaps.map(|gap| self.gaps[gap as usize].0));
            self.tails.reverse();
            self.graph.add_edge(rules, &self.tails);
        }
        items.retain(|item| self.prefixes[item.prefix as usize].found.longer.may_exist());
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
