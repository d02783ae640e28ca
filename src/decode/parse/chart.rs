//! The CYK+ chart parser for strings. It matches rules of any length, with no need to binarise
//! them.

use anyhow::Result;

use super::{Item, Parser};
use crate::decode::config::MustMatch;
use crate::decode::hypergraph::NodeId;
use crate::extract::labelled::Node;

/// `chart[start][width - 1]` is the node of a span, if it has one.
type Chart = Vec<Vec<Option<NodeId>>>;

impl Parser<'_> {
    pub(super) fn parse_chart(&mut self) -> Result<()> {
        let (length, limit) = (self.words.len(), self.setup.settings.distortion_limit.get());
        let mut chart = vec![Vec::new(); length];
        for start in (0..length).rev() {
            self.parse_from(&mut chart, start, limit.min(length - start))?;
        }
        self.glue(&chart);
        Ok(())
    }

    /// Makes the nodes that start at `start`. Those that start later are already made.
    fn parse_from(&mut self, chart: &mut Chart, start: usize, max_width: usize) -> Result<()> {
        // `items[width]` has the items that cover that many words, and can go on.
        let mut items = vec![self.empty_items()];
        for width in 1..=max_width {
            let (end, mut reached) = (start + width, Vec::new());
            self.advance(&items[width - 1], Node::Word(self.words[end - 1]), None, &mut reached)?;
            for middle in start + 1..end {
                if let node @ Some(_) = chart[middle][end - middle - 1] {
                    self.advance(&items[middle - start], Node::Gap, node, &mut reached)?;
                }
            }
            self.limit_splits(&mut reached);
            self.complete(&mut reached);
            let node = if width == 1 {
                Some(self.end_word(start)?)
            } else {
                self.graph.end_node(start..end)
            };
            chart[start].push(node);
            // The new node may be the first gap of a longer rule. No rule is just one gap, so these
            // items add no edge to this span.
            if node.is_some() {
                self.advance(&items[0], Node::Gap, node, &mut reached)?;
            }
            items.push(reached);
        }
        Ok(())
    }

    /// Keeps only the best ways for each prefix to divide a span among its gaps. There can be very
    /// many: seven adjacent gaps can divide 20 words in 27,132 ways.
    ///
    /// The estimates ignore labels, so more are kept where labels must match.
    fn limit_splits(&self, items: &mut Vec<Item>) {
        let pops = self.setup.settings.pop_limit.get();
        let limit = if self.setup.model.must_match == MustMatch::None {
            pops.div_ceil(10).max(20)
        } else {
            pops
        };
        if items.len() > limit {
            items.sort_by(|a, b| a.prefix.cmp(&b.prefix).then(b.estimate.total_cmp(&a.estimate)));
            let of_prefix = items.chunk_by(|a, b| a.prefix == b.prefix);
            *items = of_prefix.flat_map(|all| all.iter().take(limit)).copied().collect();
        }
    }

    /// Adds a node for the first word, the first two, and so on, made by gluing spans from left to
    /// right. Then adds the goal: the node of the whole sentence, with its end.
    fn glue(&mut self, chart: &Chart) {
        let (glue, length) = (self.setup.glue, self.words.len());
        let [first, append] =
            [&glue.start, &glue.append].map(|rules| self.graph.add_rules(rules.clone()));
        let (mut glued, widest) = (Vec::new(), chart[0].len());
        for end in 1..=length {
            for start in end.saturating_sub(widest)..end {
                match chart[start][end - start - 1] {
                    Some(node) if start == 0 => self.graph.add_edge(first, &[node]),
                    Some(node) => self.graph.add_edge(append, &[glued[start - 1], node]),
                    None => {}
                }
            }
            glued.push(self.graph.end_node(0..end).expect("every word has a node"));
        }
        self.add_edge(&glue.end, &glued[length - 1..]);
        if let (Some(whole), Some(&Some(node))) = (&glue.whole, chart[0].get(length - 1)) {
            self.add_edge(whole, &[node]);
        }
        self.graph.end_node(0..length);
    }
}
