//! Finds every rule that applies to a sentence.
//!
//! There is one parser for strings and one for dependency trees. Both match source sides from left
//! to right, a symbol at a time. A match in progress is an *item*: the first symbols of some source
//! side, with a node in each gap so far.
//!
//! Labels are left to the search, so a span has at most one node, besides its layers of unary rules and
//! any that glue makes.

mod chart;
mod dependency;
mod glue;
mod paths;

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use hashbrown::HashMap;

use super::choose::Purpose;
use super::feature::Feature;
use super::glue::{Glue, GlueGrammar};
use super::grammar::{Grammar, Match};
use super::hypergraph::{Hypergraph, NodeId, ScoredArc};
use super::rule::RuleSet;
use super::settings::DecoderSettings;
use super::unknown::{UnknownLabel, UnknownRules};
use crate::corpus::{LatticeArc, Source};
use crate::extract::GrammarKind;
use crate::extract::labelled::Node;
use crate::support::budget::Budget;

/// A long sentence reads many rules, so the budget is checked again after each so many prefixes.
const PREFIXES_A_CHECK: usize = 256;

/// What every sentence is parsed with.
#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub grammars: &'a [&'a dyn Grammar],
    pub kind: GrammarKind,
    pub purpose: Purpose<'a>,
    pub settings: &'a DecoderSettings,
    pub glue: &'a Glue,
    /// What replaces the built-in glue, if anything does.
    pub own_glue: Option<&'a GlueGrammar>,
    /// The layers of unary rules.
    pub unary: &'a [Arc<RuleSet>],
    /// Whether the sentence had no derivation, so that unknown words must be copied after all.
    pub is_last_resort: bool,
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
    /// Once the grammar has been asked, what one more gap makes of it.
    with_gap: Option<Option<PrefixId>>,
}

/// A prefix that has been matched against the sentence.
#[derive(Clone, Copy)]
struct Item {
    prefix: PrefixId,
    /// An index into `Parser::trail`.
    last_passed: Option<u32>,
    /// The sum of the estimates of all that it has passed.
    estimate: f32,
}

/// What an item must remember of a symbol that it has matched.
#[derive(Clone, Copy)]
enum Passed {
    /// The node in a gap.
    Gap(NodeId),
    /// The index of a lattice's arc.
    Arc(u32),
}

/// A link in the list of what an item has passed. Items with the same start share its links.
struct TrailLink {
    passed: Passed,
    previous: Option<u32>,
}

struct Parser<'a> {
    setup: Setup<'a>,
    source: &'a Source,
    words: &'a [&'a str],
    graph: Hypergraph,
    /// For each layer of unary rules, their index in the hypergraph.
    unary: Vec<u32>,
    /// It starts with the empty prefix of each grammar.
    prefixes: Vec<Prefix>,
    prefix_symbols: Vec<Node<&'a str>>,
    /// Symbols are numbered so that `extensions` need not hash their text.
    symbol_ids: HashMap<Node<&'a str>, SymbolId>,
    /// Remembers what each prefix becomes with one more symbol, so that a grammar is asked once.
    extensions: HashMap<(PrefixId, SymbolId), Option<PrefixId>>,
    trail: Vec<TrailLink>,
    /// Buffers for `complete`.
    tails: Vec<NodeId>,
    arcs: Vec<u32>,
}

/// `words` are those of `source`, and there is at least one. It gives `None` if no rules cover them all.
pub fn parse(setup: Setup, source: &Source, words: &[&str]) -> Result<Option<Hypergraph>> {
    let model = setup.purpose.model;
    let scored = |LatticeArc { span, features }: &LatticeArc| {
        let features =
            Vec::from_iter(features.iter().map(|(name, it)| (Feature::foreign(name), *it)));
        ScoredArc { start: span.start, estimate: model.weights.dot(&features), features }
    };
    let arcs = source.steering.arcs.iter().map(scored).collect();
    let sides =
        if setup.unary.is_empty() { model.must_match } else { model.must_match.for_unary_rules() };
    let empty = |grammar| Prefix {
        grammar,
        symbols: 0..0,
        rules: None,
        found: Match::prefix_only(),
        with_gap: None,
    };
    let mut parser = Parser {
        setup,
        source,
        words,
        graph: Hypergraph::new(setup.unary.to_vec(), arcs, sides),
        unary: (0..setup.unary.len() as u32).collect(),
        prefixes: (0..setup.grammars.len()).map(empty).collect(),
        prefix_symbols: Vec::new(),
        symbol_ids: HashMap::new(),
        extensions: HashMap::with_capacity(100 * words.len()),
        trail: Vec::new(),
        tails: Vec::new(),
        arcs: Vec::new(),
    };
    let has_goal = match setup.kind.is_dependency() {
        true => parser.parse_tree().map(|()| true),
        false => parser.parse_chart(),
    };
    Ok(has_goal?.then_some(parser.graph))
}

impl<'a> Parser<'a> {
    fn empty_items(&self) -> Vec<Item> {
        (0..self.setup.grammars.len() as u32)
            .map(|prefix| Item { prefix, last_passed: None, estimate: 0.0 })
            .collect()
    }

    /// Appends to `reached` each item that can go on with `symbol`.
    fn advance(
        &mut self,
        items: &[Item],
        symbol: Node<&'a str>,
        passed: Option<Passed>,
        reached: &mut Vec<Item>,
    ) -> Result<()> {
        let unused_id = self.symbol_ids.len() as SymbolId;
        let id = *self.symbol_ids.entry(symbol).or_insert(unused_id);
        let estimate = passed.map_or(0.0, |passed| match passed {
            Passed::Gap(node) => self.graph.nodes[node as usize].estimate,
            Passed::Arc(arc) => self.graph.arcs[arc as usize].estimate,
        });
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
            if let Some(passed) = passed {
                self.trail.push(TrailLink { passed, previous: item.last_passed });
                item.last_passed = Some(self.trail.len() as u32 - 1);
                item.estimate += estimate;
            }
        }
        Ok(())
    }

    /// As [`Self::advance`] over a gap, which is most of the parser's work, and so needs no hashing.
    fn pass_gap(&mut self, items: &[Item], node: NodeId, reached: &mut Vec<Item>) -> Result<()> {
        let (passed, estimate) = (Passed::Gap(node), self.graph.nodes[node as usize].estimate);
        for item in items {
            let longer = match self.prefixes[item.prefix as usize].with_gap {
                Some(known) => known,
                None => {
                    let longer = self.ask_grammar(item.prefix, Node::Gap)?;
                    *self.prefixes[item.prefix as usize].with_gap.insert(longer)
                }
            };
            let Some(prefix) = longer else { continue };
            let last_passed = Some(self.trail.len() as u32);
            self.trail.push(TrailLink { passed, previous: item.last_passed });
            reached.push(Item { prefix, last_passed, estimate: item.estimate + estimate });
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
            self.setup.grammars[grammar].find(source, &shorter.found, self.setup.purpose)?;
        if found.rules.is_none() && !found.longer.may_exist() {
            self.prefix_symbols.truncate(start);
            return Ok(None);
        }
        let rules = found.rules.take().map(|rules| self.graph.add_rules(rules));
        let symbols = start..self.prefix_symbols.len();
        self.prefixes.push(Prefix { grammar, symbols, rules, found, with_gap: None });
        if self.prefixes.len().is_multiple_of(PREFIXES_A_CHECK) {
            self.setup.enforce_budget();
        }
        Ok(Some(self.prefixes.len() as PrefixId - 1))
    }

    /// Adds an edge for each item that is a whole source side, and drops the items that cannot go on.
    fn complete(&mut self, items: &mut Vec<Item>) {
        for item in &*items {
            let Some(rules) = self.prefixes[item.prefix as usize].rules else { continue };
            let (mut next, Self { tails, arcs, trail, graph, .. }) = (item.last_passed, &mut *self);
            tails.clear();
            arcs.clear();
            while let Some(link) = next.map(|at| &trail[at as usize]) {
                match link.passed {
                    Passed::Gap(node) => tails.push(node),
                    Passed::Arc(arc) => arcs.push(arc),
                }
                next = link.previous;
            }
            graph.add_edge_of(rules, tails.iter().rev(), arcs.iter().rev());
        }
        items.retain(|item| self.prefixes[item.prefix as usize].found.longer.may_exist());
    }

    /// The index of the arc that has a word, if the input is a lattice.
    fn arc(&self, word: usize) -> Option<u32> {
        (!self.graph.arcs.is_empty()).then_some(word as u32)
    }

    fn unknown_rules(&self) -> UnknownRules<'a> {
        let Setup { grammars, kind, purpose, settings, unknown_labels: labels, .. } = self.setup;
        UnknownRules { grammars, kind, model: purpose.model, settings, labels }
    }

    fn add_unknown(&mut self, word: usize) -> Result<()> {
        let rules = self.graph.add_rules(self.unknown_rules().of(self.words[word])?.into());
        let arc = self.arc(word);
        self.graph.add_edge(rules, &[], arc.as_slice());
        Ok(())
    }

    /// Adds an edge that gives some of the words one of these translations.
    fn add_given(&mut self, words: Range<usize>, choices: &[(String, f32)]) {
        let rules = self.unknown_rules().given(&self.words[words], choices);
        self.add_edge(&rules.into(), &[]);
    }

    fn add_edge(&mut self, rules: &Arc<RuleSet>, tails: &[NodeId]) {
        let rules = self.graph.add_rules(rules.clone());
        self.graph.add_edge(rules, tails, &[]);
    }
}
