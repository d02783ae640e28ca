//! Finds every rule that applies to a sentence.
//!
//! There is one parser for strings and one for dependency trees. Both match source sides from left
//! to right, a symbol at a time. A match in progress is an *item*: the first symbols of some source
//! side, with a node in each gap so far.
//!
//! Labels are left to the search, so a span has at most one node, besides any that glue makes.

mod chart;
mod dependency;

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use hashbrown::HashMap;

use super::config::DecoderSettings;
use super::glue::Glue;
use super::grammar::{Grammar, Match};
use super::hypergraph::{Hypergraph, NodeId};
use super::model::Model;
use super::rule::RuleSet;
use super::unknown::{UnknownLabel, UnknownRules};
use crate::corpus::Source;
use crate::extract::GrammarKind;
use crate::extract::labelled::Node;
use crate::support::budget::Budget;

/// A long sentence reads many rules, so the budget is checked again after each so many prefixes.
const PREFIXES_A_CHECK: usize = 256;

/// What every sentence is parsed with.
#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub grammars: &'a [Box<dyn Grammar>],
    pub kind: GrammarKind,
    pub model: &'a Model,
    pub settings: &'a DecoderSettings,
    pub glue: &'a Glue,
    pub unknown_labels: &'a [UnknownLabel],
    pub budget: Option<&'a Budget>,
}

impl Setup<'_> {
    pub fn enforce_budget(&self) {
        if let Some(budget) = self.budget {
            budget.enforce(&Vec::from_iter(self.grammars.iter().flat_map(|it| it.caches())));
        }
    }
}

/// An index into `Parser::prefixes`.
type PrefixId = u32;

/// A symbol's number in `Parser::symbol_ids`.
type SymbolId = u32;

/// Some symbols that a source side of one grammar may start with, or consist of.
struct Prefix {
    grammar: usize,
    /// A range of `Parser::prefix_symbols`.
    symbols: Range<usize>,
    /// If it is a whole source side, the index of its rules in the hypergraph.
    rules: Option<u32>,
    /// The grammar's answer for it, without the rules.
    found: Match,
}

/// A prefix that has been matched against the sentence.
#[derive(Clone, Copy)]
struct Item {
    prefix: PrefixId,
    /// An index into `Parser::gaps`.
    last_gap: Option<u32>,
    /// The sum of the estimates of the nodes in its gaps.
    estimate: f32,
}

/// A link in the list of an item's gaps. Items with the same start share its links.
struct FilledGap {
    node: NodeId,
    previous: Option<u32>,
}

struct Parser<'a> {
    setup: Setup<'a>,
    words: &'a [&'a str],
    graph: Hypergraph,
    /// It starts with the empty prefix of each grammar.
    prefixes: Vec<Prefix>,
    prefix_symbols: Vec<Node<&'a str>>,
    /// Symbols are numbered so that `extensions` need not hash their text.
    symbol_ids: HashMap<Node<&'a str>, SymbolId>,
    /// Remembers what each prefix becomes with one more symbol, so that a grammar is asked once.
    extensions: HashMap<(PrefixId, SymbolId), Option<PrefixId>>,
    gaps: Vec<FilledGap>,
    /// A buffer for `complete`.
    tails: Vec<NodeId>,
}

/// `words` are those of `source`, and there is at least one.
pub fn parse(setup: Setup, source: &Source, words: &[&str]) -> Result<Hypergraph> {
    let empty =
        |grammar| Prefix { grammar, symbols: 0..0, rules: None, found: Match::prefix_only() };
    let mut parser = Parser {
        setup,
        words,
        graph: Hypergraph::default(),
        prefixes: (0..setup.grammars.len()).map(empty).collect(),
        prefix_symbols: Vec::new(),
        symbol_ids: HashMap::new(),
        extensions: HashMap::with_capacity(100 * words.len()),
        gaps: Vec::new(),
        tails: Vec::new(),
    };
    if setup.kind.is_dependency() { parser.parse_tree(source) } else { parser.parse_chart() }?;
    Ok(parser.graph)
}

impl<'a> Parser<'a> {
    fn empty_items(&self) -> Vec<Item> {
        (0..self.setup.grammars.len() as u32)
            .map(|prefix| Item { prefix, last_gap: None, estimate: 0.0 })
            .collect()
    }

    /// Appends to `reached` each item that can go on with `symbol`. If that is a gap, `filler` is
    /// the node to put in it.
    fn advance(
        &mut self,
        items: &[Item],
        symbol: Node<&'a str>,
        filler: Option<NodeId>,
        reached: &mut Vec<Item>,
    ) -> Result<()> {
        let unused_id = self.symbol_ids.len() as SymbolId;
        let id = *self.symbol_ids.entry(symbol).or_insert(unused_id);
        // Neighbouring items often have the same prefix, so the last answer is kept at hand.
        let mut last = None;
        for item in items {
            let longer = match last {
                Some((prefix, longer)) if prefix == item.prefix => longer,
                _ => self.extend(item.prefix, symbol, id)?,
            };
            last = Some((item.prefix, longer));
            let Some(prefix) = longer else { continue };
            let item = reached.push_mut(Item { prefix, ..*item });
            if let Some(node) = filler {
                self.gaps.push(FilledGap { node, previous: item.last_gap });
                item.last_gap = Some(self.gaps.len() as u32 - 1);
                item.estimate += self.graph.nodes[node as usize].estimate;
            }
        }
        Ok(())
    }

    /// The prefix with one more symbol, unless its grammar has nothing that starts so.
    #[inline]
    fn extend(
        &mut self,
        prefix: PrefixId,
        symbol: Node<&'a str>,
        id: SymbolId,
    ) -> Result<Option<PrefixId>> {
        if let Some(&known) = self.extensions.get(&(prefix, id)) {
            return Ok(known);
        }
        let longer = self.ask_grammar(prefix, symbol)?;
        self.extensions.insert((prefix, id), longer);
        Ok(longer)
    }

    fn ask_grammar(&mut self, prefix: PrefixId, symbol: Node<&'a str>) -> Result<Option<PrefixId>> {
        let shorter = &self.prefixes[prefix as usize];
        let (grammar, start) = (shorter.grammar, self.prefix_symbols.len());
        self.prefix_symbols.extend_from_within(shorter.symbols.clone());
        self.prefix_symbols.push(symbol);
        let source = &self.prefix_symbols[start..];
        let mut found =
            self.setup.grammars[grammar].find(source, &shorter.found, self.setup.model)?;
        if found.rules.is_none() && !found.longer.may_exist() {
            self.prefix_symbols.truncate(start);
            return Ok(None);
        }
        let rules = found.rules.take().map(|rules| self.graph.add_rules(rules));
        let symbols = start..self.prefix_symbols.len();
        self.prefixes.push(Prefix { grammar, symbols, rules, found });
        if self.prefixes.len().is_multiple_of(PREFIXES_A_CHECK) {
            self.setup.enforce_budget();
        }
        Ok(Some(self.prefixes.len() as PrefixId - 1))
    }

    /// Adds an edge for each item that is a whole source side, and drops the items that cannot go on.
    fn complete(&mut self, items: &mut Vec<Item>) {
        for item in &*items {
            let Some(rules) = self.prefixes[item.prefix as usize].rules else { continue };
            let gaps =
                std::iter::successors(item.last_gap, |&gap| self.gaps[gap as usize].previous);
            self.tails.clear();
            self.tails.extend(gaps.map(|gap| self.gaps[gap as usize].node));
            self.tails.reverse();
            self.graph.add_edge(rules, &self.tails);
        }
        items.retain(|item| self.prefixes[item.prefix as usize].found.longer.may_exist());
    }

    /// Makes the node of one word, even if no rule has translated it.
    fn end_word(&mut self, position: usize) -> Result<NodeId> {
        if !self.graph.has_pending_edges() {
            let Setup { grammars, kind, model, settings, unknown_labels: labels, .. } = self.setup;
            let rules = UnknownRules { grammars, kind, model, settings, labels };
            self.add_edge(&Arc::new(rules.of(self.words[position])?), &[]);
        }
        Ok(self.graph.end_node(position..position + 1).expect("it has an edge"))
    }

    fn add_edge(&mut self, rules: &Arc<RuleSet>, tails: &[NodeId]) {
        let rules = self.graph.add_rules(rules.clone());
        self.graph.add_edge(rules, tails);
    }
}
