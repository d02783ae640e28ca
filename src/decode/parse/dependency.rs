//! The parser for dependency trees, which works from the leaves up.
//!
//! A *family* is a head and its dependents, in sentence order. `dep2str` has a node for each word
//! and each whole subtree. `wf-dep2str` has one for each run of adjacent members of a family, which
//! is called a well-formed *structure*, and may join two neighbouring structures by a BTG rule.
//!
//! A span with given translations need not be a structure. So one of its highest words takes those, and its
//! other words are translated as nothing.

use anyhow::Result;

use super::{Item, Parser, Passed};
use crate::corpus::{Given, Source};
use crate::decode::glue::Glue;
use crate::decode::hypergraph::NodeId;
use crate::extract::labelled::Node;
use crate::syntax::{Dependencies, Family};

/// For one family, `structures[start][length - 1]` is the node of some members, if there is one.
type Structures = Vec<Vec<Option<NodeId>>>;

impl<'a> Parser<'a> {
    pub(super) fn parse_tree(&mut self) -> Result<()> {
        let source = self.source;
        let root = if source.tree.is_missing() {
            self.parse_words()
        } else {
            self.warn_of_other_tags(source);
            self.parse_families(source)
        }?;
        self.add_edge(
            self.setup.glue.whole.as_ref().expect("a dependency grammar has it"),
            &[root],
        );
        self.graph.end_node(0..self.words.len());
        Ok(())
    }

    /// If the input has another tag set than the table, hardly any rule applies, and nothing else
    /// would tell the user why the translations are poor.
    fn warn_of_other_tags(&self, source: &Source) {
        static WARNING: std::sync::Once = std::sync::Once::new();
        let is_known = |tag: &String| self.setup.grammars.iter().any(|it| it.has_tag(tag));
        if self.words.len() >= 3 && !source.categories.iter().any(is_known) {
            WARNING.call_once(|| crate::support::progress::warn(format_args!(
                "the table has none of a sentence's tags, such as {}; tag the input as the corpus was, and set `xpos` if the table was made with --xpos",
                source.categories[0]
            )));
        }
    }

    /// Without a parse, each word is translated alone.
    fn parse_words(&mut self) -> Result<NodeId> {
        let mut so_far = self.parse_word(0, &[])?;
        for position in 1..self.words.len() {
            let word = self.parse_word(position, &[])?;
            self.add_edge(&self.setup.glue.append, &[so_far, word]);
            so_far = self.graph.end_node(0..position + 1).expect("it has an edge");
        }
        Ok(so_far)
    }

    fn given_at(&self, position: usize) -> Option<&'a Given> {
        self.source.steering.given.iter().find(|given| given.span.contains(&position))
    }

    /// Makes the node of one word, even if no rule translates it. `heads` has each word's, if there is a tree.
    fn parse_word(&mut self, position: usize, heads: &[Option<usize>]) -> Result<NodeId> {
        let word = position..position + 1;
        if let Some(Given { span, choices, .. }) = self.given_at(position) {
            // The highest of the span's words gets the translation, and the others nothing.
            let head = |&word: &usize| heads.get(word).copied().flatten();
            let depth = |&word: &usize| std::iter::successors(Some(word), head).count();
            match span.clone().min_by_key(depth) == Some(position) {
                true => self.add_given(word.clone(), choices),
                false => self.add_given(word.clone(), &[(String::new(), 0.0)]),
            }
        } else {
            let (mut marked, mut reached) = (Vec::new(), Vec::new());
            self.advance(&self.empty_items(), Node::Head, None, &mut marked)?;
            self.advance(&marked, Node::Word(self.words[position]), None, &mut reached)?;
            self.complete(&mut reached);
            if self.setup.settings.copy_known_words || !self.graph.has_pending_edges() {
                self.add_unknown(position)?;
            }
        }
        Ok(self.graph.end_node(word).expect("it has an edge"))
    }

    /// Returns the node of the whole tree.
    fn parse_families(&mut self, source: &'a Source) -> Result<NodeId> {
        let (mut tree, mut subtrees, mut root) =
            (Dependencies::default(), vec![0; self.words.len()], 0);
        tree.load(&source.tree);
        let mut heads = vec![None; self.words.len()];
        for family in tree.families() {
            let head = family.members[family.head].word;
            family
                .members
                .iter()
                .filter(|it| it.word != head)
                .for_each(|it| heads[it.word] = Some(head));
        }
        for family in tree.families() {
            let head = family.members[family.head].word;
            subtrees[head] = self.parse_word(head, &heads)?;
            let mut structures: Structures =
                family.members.iter().map(|it| vec![Some(subtrees[it.word])]).collect();
            let has_partial_structures = self.setup.kind.has_btg_rules();
            for start in (0..if has_partial_structures { structures.len() } else { 1 }).rev() {
                self.parse_structures(source, family, start, &mut structures)?;
            }
            root = structures[0][structures.len() - 1].expect("the whole family has a node");
            subtrees[head] = root;
        }
        Ok(root)
    }

    /// Makes the nodes of the structures that begin with one member. Those that begin later must be
    /// made already. Only a structure that begins the family may have more members than the
    /// distortion limit.
    fn parse_structures(
        &mut self,
        source: &'a Source,
        family: Family,
        start: usize,
        structures: &mut Structures,
    ) -> Result<()> {
        let (size, limit) = (structures.len(), self.setup.settings.distortion_limit.get());
        let mut items =
            self.advance_over_member(source, family, start, structures, &self.empty_items())?;
        for end in start + 2..=if start == 0 { size } else { size.min(start + limit) } {
            items = self.advance_over_member(source, family, end - 1, structures, &items)?;
            if self.setup.kind.has_btg_rules() {
                self.complete(&mut items);
                self.add_btg_edges(structures, start, end, end - start <= limit);
            } else if end == size {
                self.complete(&mut items);
                if !self.graph.has_pending_edges() {
                    let members: Vec<_> =
                        structures.iter().filter_map(|structure| structure[0]).collect();
                    self.add_edge(&Glue::concatenate(self.setup.purpose.model, size), &members);
                }
            }
            let span = family.span(start..end);
            structures[start].push(self.graph.end_node(span.start()..span.end()));
        }
        Ok(())
    }

    /// Advances items over one member, which a rule may match by its word or by its tag.
    fn advance_over_member(
        &mut self,
        source: &'a Source,
        family: Family,
        index: usize,
        structures: &Structures,
        items: &[Item],
    ) -> Result<Vec<Item>> {
        let (member, node) = (family.members[index], structures[index][0].map(Passed::Gap));
        let (word, mut marked, mut reached) = (self.words[member.word], Vec::new(), Vec::new());
        if index == family.head {
            self.advance(items, Node::Head, None, &mut marked)?;
        }
        let items = if index == family.head { &marked } else { items };
        match member.is_internal() {
            true => self.advance(items, Node::Headed(word), node, &mut reached)?,
            false if self.given_at(member.word).is_some() => {}
            false => self.advance(items, Node::Word(word), None, &mut reached)?,
        }
        self.advance(items, Node::Tagged(source.category(member.tag)), node, &mut reached)?;
        Ok(reached)
    }

    /// Adds edges for each way to make the members `start..end` out of two smaller structures.
    fn add_btg_edges(
        &mut self,
        structures: &Structures,
        start: usize,
        end: usize,
        may_invert: bool,
    ) {
        for middle in start + 1..end {
            let structure = |start: usize, end: usize| *structures[start].get(end - start - 1)?;
            let Some((left, right)) = structure(start, middle).zip(structure(middle, end)) else {
                continue;
            };
            for rules in self.setup.glue.btg.iter().take(1 + usize::from(may_invert)) {
                self.add_edge(rules, &[left, right]);
            }
        }
    }
}
