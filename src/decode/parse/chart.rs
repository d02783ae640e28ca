//! The CYK+ chart parser for strings and lattices. It matches rules of any length, with no need to binarise
//! them.

use anyhow::Result;

use super::paths::{Over, Paths};
use super::{Item, Parser, Passed, glue};
use crate::decode::hypergraph::NodeId;
use crate::decode::settings::{MustMatch, UnknownWords};
use crate::extract::labelled::Node;

/// By start, and then by width less one, the node of each span that has one.
pub struct Chart(Vec<Vec<Option<NodeId>>>);

impl Chart {
    /// The position after the last word.
    pub fn length(&self) -> usize {
        self.0.len()
    }

    pub fn node(&self, start: usize, end: usize) -> Option<NodeId> {
        *self.0.get(start)?.get(end - start - 1)?
    }
}

impl Parser<'_> {
    /// Returns whether the glue can make a whole sentence of the spans.
    pub(super) fn parse_chart(&mut self) -> Result<bool> {
        let paths = Paths::of(self.source, self.words.len());
        let mut chart = Chart(vec![Vec::new(); paths.length()]);
        for start in (0..paths.length()).rev() {
            self.parse_from(&mut chart, &paths, start)?;
        }
        let grammar = self.setup.own_glue.unwrap_or(&self.setup.glue.grammar);
        Ok(glue::add_goal(&mut self.graph, grammar, &chart))
    }

    /// Makes the nodes that start at `start`. Those that start later are already made.
    fn parse_from(&mut self, chart: &mut Chart, paths: &Paths, start: usize) -> Result<()> {
        // `items[width]` has the items that cover that many positions, and can go on.
        let mut items = vec![self.empty_items()];
        let near = paths.near(start, self.setup.settings.distortion_limit.get());
        for (end, is_near) in (start..).zip(near).skip(1) {
            let mut reached = Vec::new();
            for step in paths.within(start, end) {
                if let Over::Word(word) = step.over {
                    let (symbol, arc) =
                        (Node::Word(self.words[word]), self.arc(word).map(Passed::Arc));
                    self.advance(&items[step.start - start], symbol, arc, &mut reached)?;
                }
            }
            for middle in start + 1..end {
                if let Some(node) = chart.node(middle, end) {
                    self.advance(
                        &items[middle - start],
                        Node::Gap,
                        Some(Passed::Gap(node)),
                        &mut reached,
                    )?;
                }
            }
            self.limit_splits(&mut reached);
            if is_near {
                self.complete(&mut reached);
            }
            for step in paths.within(start, end).filter(|step| step.start == start) {
                self.add_rules_of_step(step.over)?;
            }
            let mut node = self.graph.end_node(start..end);
            if node.is_some() {
                self.unary.iter().for_each(|&rules| node = Some(self.graph.add_layer(rules)));
                // The new node may be the first gap of a longer rule.
                self.advance(&items[0], Node::Gap, node.map(Passed::Gap), &mut reached)?;
            }
            chart.0[start].push(node);
            items.push(reached);
        }
        Ok(())
    }

    /// Adds the rules that no grammar holds: given translations, and those of an unknown word.
    fn add_rules_of_step(&mut self, over: Over) -> Result<()> {
        match over {
            Over::Given(index) => {
                let given = &self.source.steering.given[index];
                self.add_given(given.span.clone(), &given.choices);
            }
            Over::Word(word) => {
                let settings = self.setup.settings;
                let may_copy =
                    settings.unknown_words != UnknownWords::Avoid || self.setup.is_last_resort;
                if may_copy && (settings.copy_known_words || !self.has_rules_for(word)?) {
                    self.add_unknown(word)?;
                }
            }
        }
        Ok(())
    }

    /// Whether some grammar translates a word on its own.
    fn has_rules_for(&mut self, word: usize) -> Result<bool> {
        let mut reached = Vec::new();
        self.advance(&self.empty_items(), Node::Word(self.words[word]), None, &mut reached)?;
        Ok(reached.iter().any(|item| self.prefixes[item.prefix as usize].rules.is_some()))
    }

    /// Keeps only the best ways for each prefix to divide a span among its gaps. There can be very
    /// many: seven adjacent gaps can divide 20 words in 27,132 ways.
    ///
    /// The estimates ignore labels, so more are kept where labels must match. Forced decoding keeps all.
    fn limit_splits(&self, items: &mut Vec<Item>) {
        let pops = self.setup.settings.pop_limit.get();
        let limit = if self.setup.purpose.model.must_match == MustMatch::None {
            pops.div_ceil(10).max(20)
        } else {
            pops
        };
        // With adjacent gaps a span has so many edges that the search pops few splits of any one prefix.
        let limit = if self.setup.kind.has_adjacent_gaps() { limit.div_ceil(4) } else { limit };
        if items.len() > limit && self.setup.purpose.target.is_none() {
            items.sort_unstable_by_key(|item| item.prefix);
            let mut kept = Vec::with_capacity(items.len());
            for splits in items.chunk_by_mut(|a, b| a.prefix == b.prefix) {
                if splits.len() > limit {
                    splits.select_nth_unstable_by(limit, |a, b| b.estimate.total_cmp(&a.estimate));
                }
                kept.extend(splits.iter().take(limit));
            }
            *items = kept;
        }
    }
}
