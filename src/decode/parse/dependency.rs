//! Walks a dependency tree from its leaves up.
//!
//! `dep2str` has a node for each word and each subtree. `wf-dep2str` has one for each well-formed span,
//! and also joins any two of those that make a third by a BTG rule.

use anyhow::Result;

use super::{Item, Parser};
use crate::corpus::Source;
use crate::decode::glue::Glue;
use crate::decode::hypergraph::NodeId;
use crate::extract::labelled::Node;
use crate::syntax::{Dependencies, Family};

/// The nodes of one family's structures, by their first member and their number of members less one.
type Parts = Vec<Vec<Option<NodeId>>>;

impl<'a> Parser<'a> {
    pub(super) fn parse_tree(&mut self, source: &'a Source) -> Result<()> {
        let root = if source.tree.is_missing() {
            self.parse_words()
        } else {
            self.warn_of_other_tags(source);
            self.parse_families(source)
        }?;
        self.add_edge(
            self.decoder.glue.whole.as_ref().expect("a dependency grammar has it"),
            &[root],
        );
        self.graph.end_node(0..self.words.len());
        Ok(())
    }

    /// With tags from another set nearly no rule applies, and translations are quietly poor.
    fn warn_of_other_tags(&self, source: &Source) {
        static WARNING: std::sync::Once = std::sync::Once::new();
        let is_known = |tag: &String| self.decoder.grammars.iter().any(|it| it.has_tag(tag));
        if self.words.len() >= 3 && !source.categories.iter().any(is_known) {
            WARNING.call_once(|| crate::support::progress::warn(format_args!(
                "the table has none of a sentence's tags, such as {}; tag the input as the corpus was, and set `xpos` if the table was made with --xpos",
                source.categories[0]
            )));
        }
    }

    /// Without a parse, each word is translated alone.
    fn parse_words(&mut self) -> Result<NodeId> {
        let mut so_far = self.parse_word(0)?;
        for position in 1..self.words.len() {
            let word = self.parse_word(position)?;
            self.add_edge(&self.decoder.glue.append, &[so_far, word]);
            so_far = self.graph.end_node(0..position + 1).expect("it has an edge");
        }
        Ok(so_far)
    }

    fn parse_word(&mut self, position: usize) -> Result<NodeId> {
        let (mut marked, mut reached) = (Vec::new(), Vec::new());
        self.advance(&self.empty_items(), Node::Head, None, &mut marked)?;
        self.advance(&marked, Node::Word(self.words[position]), None, &mut reached)?;
        self.complete(&mut reached);
        Ok(self.end_word(position))
    }

    fn parse_families(&mut self, source: &'a Source) -> Result<NodeId> {
        let (mut tree, mut subtrees, mut root) =
            (Dependencies::default(), vec![0; self.words.len()], 0);
        tree.load(&source.tree);
        for family in tree.families() {
            let head = family.members[family.head].word;
            subtrees[head] = self.parse_word(head)?;
            let mut parts: Parts =
                family.members.iter().map(|it| vec![Some(subtrees[it.word])]).collect();
            let takes_parts = self.decoder.kind.has_btg_rules();
            for start in (0..if takes_parts { parts.len() } else { 1 }).rev() {
                self.parse_structures(source, family, start, &mut parts)?;
            }
            root = parts[0][parts.len() - 1].expect("the whole family has a node");
            subtrees[head] = root;
        }
        Ok(root)
    }

    /// Makes the nodes of the structures that begin with one member. Those that begin later are made.
    /// Past the distortion limit, in members, a structure only grows from the family's first member.
    fn parse_structures(
        &mut self,
        source: &'a Source,
        family: Family,
        start: usize,
        parts: &mut Parts,
    ) -> Result<()> {
        let (size, limit) = (parts.len(), self.decoder.settings.distortion_limit.get());
        let mut items = self.pass(source, family, start, parts, &self.empty_items())?;
        for end in start + 2..=if start == 0 { size } else { size.min(start + limit) } {
            items = self.pass(source, family, end - 1, parts, &items)?;
            if self.decoder.kind.has_btg_rules() {
                self.complete(&mut items);
                self.join(parts, start, end, end - start <= limit);
            } else if end == size {
                self.complete(&mut items);
                if !self.graph.has_open_edges() {
                    let members: Vec<_> = parts.iter().filter_map(|part| part[0]).collect();
                    self.add_edge(&Glue::concatenate(&self.decoder.maker, size), &members);
                }
            }
            let span = family.span(start..end);
            parts[start].push(self.graph.end_node(span.start()..span.end()));
        }
        Ok(())
    }

    /// Moves items over one member, by its word and by its tag.
    fn pass(
        &mut self,
        source: &'a Source,
        family: Family,
        index: usize,
        parts: &Parts,
        items: &[Item],
    ) -> Result<Vec<Item>> {
        let (member, node) = (family.members[index], parts[index][0]);
        let (word, mut marked, mut reached) = (self.words[member.word], Vec::new(), Vec::new());
        if index == family.head {
            self.advance(items, Node::Head, None, &mut marked)?;
        }
        let items = if index == family.head { &marked } else { items };
        match member.is_internal() {
            true => self.advance(items, Node::Headed(word), node, &mut reached)?,
            false => self.advance(items, Node::Word(word), None, &mut reached)?,
        }
        self.advance(items, Node::Tagged(source.category(member.tag)), node, &mut reached)?;
        Ok(reached)
    }

    fn join(&mut self, parts: &Parts, start: usize, end: usize, may_invert: bool) {
        for middle in start + 1..end {
            let part = |start: usize, end: usize| *parts[start].get(end - start - 1)?;
            let Some((left, right)) = part(start, middle).zip(part(middle, end)) else { continue };
            for rules in self.decoder.glue.btg.iter().take(1 + usize::from(may_invert)) {
                self.add_edge(rules, &[left, right]);
            }
        }
    }
}
