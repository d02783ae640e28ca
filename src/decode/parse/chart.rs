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
        self.trail.clear();
        // `items[width]` has the items that cover that many positions, and can go on.
        let mut items = vec![self.empty_items()];
        let near = paths.near(start, self.setup.settings.distortion_limit.get());
        for (end, is_near) in (start..).zip(near).skip(1) {
            let mut reached = Vec::with_capacity(2 * items.last().map_or(0, Vec::len));
            for step in paths.within(start, end) {
                if let Over::Word(word) = step.over {
                    let (symbol, arc) =
                        (Node::Word(self.words[word]), self.arc(word).map(Passed::Arc));
                    self.advance(&items[step.start - start], symbol, arc, &mut reached)?;
                }
            }
            for middle in start + 1..end {
                if let Some(node) = chart.node(middle, end) {
                    self.pass_gap(&items[middle - start], node, &mut reached)?;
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
            if let Some(node) = &mut node {
                self.unary.iter().for_each(|&rules| *node = self.graph.add_layer(rules));
                // The new node may be the first gap of a longer rule.
                self.pass_gap(&items[0], *node, &mut reached)?;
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
        let limit = if self.setup.kind.has_adjacent_gaps() { limit.div_ceil(8) } else { limit };
        if items.len() > limit && self.setup.purpose.target.is_none() {
            keep_best_splits(items, limit, self.prefixes.len());
        }
    }
}

/// Keeps the best `limit` items of each prefix. A counting sort brings those of one prefix together.
fn keep_best_splits(items: &mut Vec<Item>, limit: usize, prefixes: usize) {
    let (mut ends, mut total) = (vec![0_u32; prefixes], 0);
    items.iter().for_each(|item| ends[item.prefix as usize] += 1);
    if ends.iter().copied().max().is_none_or(|most| most as usize <= limit) {
        return;
    }
    for end in &mut ends {
        total += *end;
        *end = total;
    }
    let mut sorted = items.clone();
    for item in items.drain(..).rev() {
        ends[item.prefix as usize] -= 1;
        sorted[ends[item.prefix as usize] as usize] = item;
    }
    for splits in sorted.chunk_by_mut(|a, b| a.prefix == b.prefix) {
        if splits.len() > limit {
            splits.select_nth_unstable_by(limit, |a, b| b.estimate.total_cmp(&a.estimate));
        }
        items.extend(splits.iter().take(limit));
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(200))]

        #[test]
        fn each_prefix_keeps_its_best_splits(mut all in prop::collection::vec((0..5_u32, 0..50_u8), 0..40), limit in 1..6_usize) {
            let item = |&(prefix, cost): &(u32, u8)| Item { prefix, last_passed: None, estimate: -f32::from(cost) };
            let mut items = Vec::from_iter(all.iter().map(item));
            keep_best_splits(&mut items, limit, 5);
            let mut kept = Vec::from_iter(items.iter().map(|it| (it.prefix, -it.estimate as u8)));
            kept.sort_unstable();
            all.sort_unstable();
            let best = all.chunk_by(|a, b| a.0 == b.0).flat_map(|splits| splits.iter().take(limit));
            prop_assert_eq!(kept, Vec::from_iter(best.copied()));
        }
    }
}
