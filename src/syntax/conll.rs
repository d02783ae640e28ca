//! Reads a sentence of CoNLL rows, and makes a projective tree of it.

use std::ops::Range;

use super::columns::{Columns, fields};
use super::outline::Outline;
use super::parser::{MAX_DEPTH, UNTAGGED};
use super::{Category, Node, Shape, Span, Tree, TreeError};

/// Starts each row of a sentence that has been joined into one line. No other line starts with it.
pub const ROW: char = '\r';

/// Words are numbered from 1, as in the file, and 0 is the head of the roots.
#[derive(Default)]
pub struct Conll {
    /// Whether the last sentence had the columns of CoNLL-U and CoNLL-X.
    pub is_standard: bool,
    /// Empty if the parse failed.
    heads: Vec<usize>,
    tags: Vec<Range<usize>>,
    /// For each word, how many heads are above it.
    depths: Vec<usize>,
    /// For each word, the smallest span that contains its subtree, and the number of words in the subtree.
    subtrees: Vec<(Range<usize>, usize)>,
    /// The words, with every head before its dependents.
    order: Vec<usize>,
    label: String,
}

/// Whether a trimmed line is a row in any of the known layouts.
pub fn is_row(line: &str) -> bool {
    Columns::of(line).is_some_and(|it| !it.has_id || line.starts_with(|c: char| c.is_ascii_digit()))
}

/// In a layout with no IDs, a row may start with the word `#`.
pub fn is_comment(line: &str) -> bool {
    line.starts_with('#') && (line.starts_with("# ") || !is_row(line))
}

/// Whether the row is a multiword token, such as `3-4`, or an empty node, such as `5.1`.
fn is_no_word(row: &str) -> bool {
    let digits = row.bytes().take_while(u8::is_ascii_digit).count();
    digits > 0 && matches!(row.as_bytes().get(digits), Some(b'-' | b'.'))
}

impl Conll {
    pub fn clear(&mut self) {
        self.heads.clear();
        self.tags.clear();
    }

    /// Gives the outline the words, and the text of the tags.
    pub(super) fn parse(
        &mut self,
        rows: &str,
        uses_xpos: bool,
        outline: &mut Outline,
    ) -> Result<(), TreeError> {
        let columns = Columns::of_sentence(rows.split(ROW), is_no_word);
        self.is_standard = columns == Columns::STANDARD;
        self.heads.push(0);
        self.tags.push(0..0);
        let mut headless = 0;
        for row in rows.split(ROW).filter(|row| !(columns.has_id && is_no_word(row))) {
            let number = self.heads.len();
            let row = columns.read(fields(row), number).ok_or(TreeError::BadRow(number))?;
            let [upos, xpos] = row.tags;
            let choices = if uses_xpos { [xpos, upos] } else { [upos, xpos] };
            let tag = choices.into_iter().find(|tag| !matches!(*tag, "_" | ""));
            let word = outline.keep(row.word);
            outline.leaves.push(word);
            self.tags.push(outline.keep(tag.unwrap_or(UNTAGGED)));
            self.heads.push(row.head.parse().unwrap_or(usize::MAX));
            headless += usize::from(row.head == "_");
        }
        let words = &outline.leaves;
        if headless == words.len() {
            self.clear();
            return Ok(());
        }
        match self.heads.iter().position(|&head| head > words.len()) {
            Some(word) => Err(TreeError::BadHead(word)),
            None => self.find_depths(),
        }
    }

    fn find_depths(&mut self) -> Result<(), TreeError> {
        const UNKNOWN: usize = usize::MAX;
        self.depths.clear();
        self.depths.resize(self.heads.len(), UNKNOWN);
        self.depths[0] = 0;
        for word in 1..self.heads.len() {
            let path = || std::iter::successors(Some(word), |&word| Some(self.heads[word]));
            let known = |&(_, above): &(usize, usize)| self.depths[above] != UNKNOWN;
            let (steps, above) = path()
                .take(self.heads.len())
                .enumerate()
                .find(known)
                .ok_or(TreeError::Cycle(word))?;
            let depth = self.depths[above] + steps;
            if depth > MAX_DEPTH {
                return Err(TreeError::TooDeep);
            }
            path()
                .take(steps)
                .enumerate()
                .for_each(|(step, word)| self.depths[word] = depth - step);
        }
        Ok(())
    }

    /// Fills `order` and `subtrees`. Returns whether the tree is projective: no subtree has a hole.
    fn find_subtrees(&mut self) -> bool {
        self.find_depths().expect("lifting adds no cycle and no depth");
        self.order.clear();
        self.order.extend(1..self.heads.len());
        self.order.sort_unstable_by_key(|&word| self.depths[word]);
        self.subtrees.clear();
        self.subtrees.extend((0..self.heads.len()).map(|word| (word..word + 1, 1)));
        for &word in self.order.iter().rev() {
            let (span, size) = self.subtrees[word].clone();
            let above = &mut self.subtrees[self.heads[word]];
            *above = (above.0.start.min(span.start)..above.0.end.max(span.end), above.1 + size);
        }
        self.subtrees.iter().all(|(span, size)| span.len() == *size)
    }

    /// The dependent of the shortest non-projective arc, or of the leftmost such arc in a tie. To *lift* it
    /// is to attach it to its head's head.
    fn next_to_lift(&self) -> usize {
        // Number the words in preorder. A subtree is then a range of numbers, which makes it quick to
        // test whether one word is below another.
        let (mut preorder, mut next_number) =
            (vec![0; self.heads.len()], vec![1; self.heads.len()]);
        for &word in &self.order {
            preorder[word] = next_number[self.heads[word]];
            next_number[self.heads[word]] += self.subtrees[word].1;
            next_number[word] = preorder[word] + 1;
        }
        let arc = |word: usize| word.min(self.heads[word])..word.max(self.heads[word]);
        let is_non_projective = |&word: &usize| {
            let (head, (span, size)) = (self.heads[word], &self.subtrees[self.heads[word]]);
            let below = preorder[head]..preorder[head] + size;
            span.len() != *size
                && arc(word).skip(1).any(|between| !below.contains(&preorder[between]))
        };
        let non_projective = (1..self.heads.len()).filter(is_non_projective);
        non_projective
            .min_by_key(|&word| (arc(word).len(), arc(word).start))
            .expect("a subtree has a hole")
    }

    /// The position of the word that heads a phrase of the tree last built, if any does.
    pub fn head_of(&self, phrase: Span) -> Option<usize> {
        let words = phrase.start() + 1..phrase.end() + 1;
        let is_head = |&word: &usize| word < self.heads.len() && self.subtrees[word].0 == words;
        words.clone().find(is_head).map(|word| word - 1)
    }

    pub fn build(
        &mut self,
        text: &str,
        shape: Shape,
        tree: &mut Tree,
        mut category: impl FnMut(&str) -> Category,
    ) {
        if self.heads.is_empty() {
            return;
        }
        while !self.find_subtrees() {
            let word = self.next_to_lift();
            self.heads[word] = self.heads[self.heads[word]];
        }
        let (words, roots) =
            (self.order.len(), self.order.partition_point(|&w| self.heads[w] == 0));
        if roots > 1 {
            let first = *self.order[..roots].iter().min().expect("there are roots");
            match shape {
                Shape::Phrases => {
                    tree.nodes.push(Node { category: category("ROOT"), span: Span::new(0, words) })
                }
                Shape::Dependencies => self.subtrees[first].0.end = words + 1,
            }
        }
        for &word in &self.order {
            let (tag, span) = (&text[self.tags[word].clone()], &self.subtrees[word].0);
            let leaf = Node { category: category(tag), span: Span::new(word - 1, word) };
            let span = Span::new(span.start - 1, span.end - 1);
            if shape == Shape::Dependencies {
                tree.nodes.push(Node { span, ..leaf });
            } else if span.width() > 1 {
                self.label.clear();
                self.label.extend([tag, "P"]);
                tree.nodes.push(Node { category: category(&self.label), span });
            }
            tree.nodes.push(leaf);
        }
        tree.nodes.sort_by_key(|node| (node.span.start, std::cmp::Reverse(node.span.end)));
    }
}
