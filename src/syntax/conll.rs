//! Reads a CoNLL-U or CoNLL-X sentence, and makes a projective tree of it.

use std::ops::Range;

use super::parser::{MAX_DEPTH, UNTAGGED, keep_as_one_word};
use super::{Category, Node, Shape, Span, Tree, TreeError};

/// Starts each row of a sentence that has been joined into one line. No other line starts with it.
pub const ROW: char = '\r';

/// Words are numbered from 1, as in the file, and 0 is the head of the roots.
#[derive(Default)]
pub struct Conll {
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

/// A row's ID, FORM, LEMMA, UPOS, XPOS, FEATS and HEAD.
pub fn fields(row: &str) -> Option<[&str; 7]> {
    let separator = if row.contains('\t') { '\t' } else { ' ' };
    let mut fields = row.split(separator).map(|field| field.trim_matches(' '));
    // Two tabs in a row enclose an empty field. But if that gives more than a row's ten fields, the extra
    // tabs only line up the columns, as repeated spaces do.
    let is_padded = || separator == ' ' || row.trim_end().matches('\t').count() > 9;
    let mut next = || fields.find(|field| !field.is_empty() || !is_padded());
    Some([next()?, next()?, next()?, next()?, next()?, next()?, next()?])
}

impl Conll {
    pub fn clear(&mut self) {
        self.heads.clear();
        self.tags.clear();
    }

    /// Appends the words and tags to `text`, and the words' ranges to `words`.
    pub fn parse(
        &mut self,
        rows: &str,
        uses_xpos: bool,
        text: &mut String,
        words: &mut Vec<Range<usize>>,
    ) -> Result<(), TreeError> {
        self.heads.push(0);
        self.tags.push(0..0);
        let mut headless = 0;
        for row in rows.split(ROW).skip(1) {
            // Multiword tokens and empty nodes are not words.
            if matches!(row.bytes().find(|byte| !byte.is_ascii_digit()), Some(b'-' | b'.')) {
                continue;
            }
            let number = self.heads.len();
            let is_next = |row: &[&str; 7]| row[0].parse() == Ok(number) && !row[1].is_empty();
            let [_, word, _, upos, xpos, _, head] =
                fields(row).filter(is_next).ok_or(TreeError::BadRow(number))?;
            let choices = if uses_xpos { [xpos, upos] } else { [upos, xpos] };
            let tag = choices.into_iter().find(|tag| !matches!(*tag, "_" | ""));
            words.push(keep_as_one_word(word, text));
            self.tags.push(keep_as_one_word(tag.unwrap_or(UNTAGGED), text));
            self.heads.push(head.parse().unwrap_or(usize::MAX));
            headless += usize::from(head == "_");
        }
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
