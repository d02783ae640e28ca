//! The CYK+ chart parser. Any rule may fill any gap, so a span has at most one node.

use std::num::NonZeroUsize;

use anyhow::Result;
use hashbrown::HashMap;

use super::grammar::Grammar;
use super::hypergraph::{Hypergraph, NodeId};
use super::rule::RuleMaker;

/// The start of some source sides of one grammar.
struct Prefix<'a> {
    grammar: usize,
    source: Vec<Option<&'a str>>,
    rules: Option<u32>,
    may_extend: bool,
}

/// A prefix that matches from the current start, with the nodes in its gaps.
#[derive(Clone, Copy)]
struct Item {
    prefix: usize,
    /// Its last gap, as a position in `Parser::gaps`.
    last_gap: Option<usize>,
}

struct Parser<'a> {
    words: &'a [&'a str],
    grammars: &'a [Box<dyn Grammar>],
    maker: &'a RuleMaker,
    graph: Hypergraph,
    /// The first is each grammar's empty prefix.
    prefixes: Vec<Prefix<'a>>,
    /// A prefix and the position of a word, or none for a gap, to the longer prefix.
    longer: HashMap<(usize, Option<usize>), Option<usize>>,
    /// Each filled gap, and the one before it in its item.
    gaps: Vec<(NodeId, Option<usize>)>,
    /// By start, and by width less one.
    chart: Vec<Vec<Option<NodeId>>>,
}

pub fn parse(
    words: &[&str],
    grammars: &[Box<dyn Grammar>],
    maker: &RuleMaker,
    limit: NonZeroUsize,
) -> Result<Hypergraph> {
    let empty = |grammar| Prefix { grammar, source: Vec::new(), rules: None, may_extend: true };
    let prefixes = (0..grammars.len()).map(empty).collect();
    let (graph, longer, gaps) = Default::default();
    let mut parser = Parser {
        words,
        grammars,
        maker,
        graph,
        prefixes,
        longer,
        gaps,
        chart: vec![Vec::new(); words.len()],
    };
    for start in (0..words.len()).rev() {
        parser.parse_from(start, limit.get().min(words.len() - start))?;
    }
    parser.glue();
    Ok(parser.graph)
}

impl Parser<'_> {
    /// Makes the nodes that start at `start`. Those that start later are already made.
    fn parse_from(&mut self, start: usize, max_width: usize) -> Result<()> {
        // The items that can go on, by the width that they have covered.
        let mut items: Vec<Vec<_>> =
            vec![(0..self.grammars.len()).map(|prefix| Item { prefix, last_gap: None }).collect()];
        for width in 1..=max_width {
            let (end, mut reached) = (start + width, Vec::new());
            self.advance(&items[width - 1], Some(end - 1), None, &mut reached)?;
            for middle in start + 1..end {
                if let node @ Some(_) = self.chart[middle][end - middle - 1] {
                    self.advance(&items[middle - start], None, node, &mut reached)?;
                }
            }
            let node = self.complete(&reached, start, end);
            self.chart[start].push(node);
            // No rule is a single gap, so these items complete nothing over this span.
            if node.is_some() {
                self.advance(&items[0], None, node, &mut reached)?;
            }
            reached.retain(|item| self.prefixes[item.prefix].may_extend);
            items.push(reached);
        }
        Ok(())
    }

    /// Moves items over the word at a position, or else over a gap filled by `node`.
    fn advance(
        &mut self,
        items: &[Item],
        word: Option<usize>,
        node: Option<NodeId>,
        reached: &mut Vec<Item>,
    ) -> Result<()> {
        for item in items {
            let Some(prefix) = self.extend(item.prefix, word)? else { continue };
            self.gaps.extend(node.map(|node| (node, item.last_gap)));
            reached.push(Item {
                prefix,
                last_gap: node.map(|_| self.gaps.len() - 1).or(item.last_gap),
            });
        }
        Ok(())
    }

    fn extend(&mut self, prefix: usize, word: Option<usize>) -> Result<Option<usize>> {
        if let Some(&known) = self.longer.get(&(prefix, word)) {
            return Ok(known);
        }
        let Prefix { grammar, ref source, .. } = self.prefixes[prefix];
        let source = [&source[..], &[word.map(|position| self.words[position])]].concat();
        let found = self.grammars[grammar].find(&source, self.maker)?;
        let longer = (found.rules.is_some() || found.may_extend).then(|| {
            let rules = found.rules.map(|rules| self.graph.add_rules(rules));
            self.prefixes.push(Prefix { grammar, source, rules, may_extend: found.may_extend });
            self.prefixes.len() - 1
        });
        self.longer.insert((prefix, word), longer);
        Ok(longer)
    }

    /// Makes a span's node from the items that are whole source sides. A word with none is copied.
    fn complete(&mut self, items: &[Item], start: usize, end: usize) -> Option<NodeId> {
        let mut tails = Vec::new();
        for item in items {
            let Some(rules) = self.prefixes[item.prefix].rules else { continue };
            tails.clear();
            tails.extend(
                std::iter::successors(item.last_gap, |&gap| self.gaps[gap].1)
                    .map(|gap| self.gaps[gap].0),
            );
            tails.reverse();
            self.graph.add_edge(rules, &tails);
        }
        let node = self.graph.end_node(start..end);
        if node.is_some() || end > start + 1 {
            return node;
        }
        let copy = self.graph.add_rules(self.maker.copy(self.words[start]));
        self.graph.add_edge(copy, &[]);
        self.graph.end_node(start..end)
    }

    /// Adds a node for each start of the sentence, as spans glued left to right, and then the goal.
    fn glue(&mut self) {
        let glue = &self.maker.glue;
        let [first, append, last] =
            [&glue.start, &glue.append, &glue.end].map(|rules| self.graph.add_rules(rules.clone()));
        let (mut glued, widest) = (Vec::new(), self.chart[0].len());
        for end in 1..=self.words.len() {
            for start in end.saturating_sub(widest)..end {
                match self.chart[start][end - start - 1] {
                    Some(node) if start == 0 => self.graph.add_edge(first, &[node]),
                    Some(node) => self.graph.add_edge(append, &[glued[start - 1], node]),
                    None => {}
                }
            }
            glued.push(self.graph.end_node(0..end).expect("every word has a node"));
        }
        self.graph.add_edge(last, &glued[glued.len() - 1..]);
        self.graph.end_node(0..self.words.len());
    }
}
