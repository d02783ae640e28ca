//! Matches a parser's output with the sentences that it was sent.
//!
//! A tree is accepted only if its leaves are its sentence's words, so a line that is lost or added cannot
//! shift the trees after it. A marker for a failed parse has no words to check. It is therefore held back
//! until the next tree fits, or every sentence has been answered.

use std::collections::VecDeque;

use super::Question;
use super::culprit::Problem;
use crate::corpus::{Split, TreeSplitter, excerpt, words};
use crate::syntax::{Category, Shape, Tree, TreeParser, is_same_word};

/// What a parser means by a blank line.
#[derive(Clone, Copy, Default, PartialEq)]
enum Blanks {
    /// The next tree will tell, by the sentence that it fits.
    #[default]
    Unknown,
    Separators,
    Failures,
}

#[derive(Default)]
pub struct Answers {
    /// The sentences that have no accepted answer yet, and the size of their text.
    pub waiting: VecDeque<Question>,
    pub waiting_bytes: usize,
    /// How many of those, from the first, have had a marker for a failed parse.
    pub held: usize,
    pub accepted: Vec<(Question, String)>,
    pub last_accepted: Option<Question>,
    /// How many trees and markers there have been.
    pub count: u64,
    /// The blank lines since the last tree, while their meaning is unknown.
    pub open_blanks: usize,
    blanks: Blanks,
    splitter: TreeSplitter,
    parser: TreeParser,
    tree: Tree,
}

impl Answers {
    pub fn expect(&mut self, question: Question) {
        self.waiting_bytes += question.text.len();
        self.waiting.push_back(question);
    }

    pub fn take_line(&mut self, line: &str) -> Result<(), Problem> {
        // Moses' wrappers give back a sentence that they cannot parse.
        let next = self.waiting.get(self.held);
        if self.splitter.is_between_trees() && next.is_some_and(|it| it.text == line.trim_end()) {
            return self.take_tree(String::new());
        }
        self.splitter.take(line).map_or(Ok(()), |split| self.take(split))
    }

    /// Called when the parser has ended without an error.
    pub fn finish(&mut self) -> Result<(), Problem> {
        self.splitter.finish().map_or(Ok(()), |split| self.take(split))?;
        if self.held + self.open_blanks == self.waiting.len() {
            self.held = self.waiting.len();
            self.accept_held();
        }
        if self.waiting.is_empty() { Ok(()) } else { Err(Problem::Ended) }
    }

    fn take(&mut self, split: Split) -> Result<(), Problem> {
        match (split, self.blanks) {
            (Split::OneLine(tree), _) => return self.take_tree(tree),
            (Split::Multiline(tree), _) => {
                self.take_tree(tree)?;
                self.blanks = Blanks::Separators;
            }
            (Split::Blank, Blanks::Unknown) => self.open_blanks += 1,
            (Split::Blank, Blanks::Failures) if !self.waiting.is_empty() => {
                return self.take_tree(String::new());
            }
            (Split::Blank, _) => {}
        }
        Ok(())
    }

    fn take_tree(&mut self, mut tree: String) -> Result<(), Problem> {
        if let Err(error) = self.parser.parse(&tree) {
            return Err(Problem::NoTree(show(&tree), error));
        }
        self.settle_blanks();
        self.count += 1;
        if self.held >= self.waiting.len() {
            return Err(Problem::Extra(show(&tree)));
        }
        if self.parser.words().len() == 0 {
            self.held += 1;
            if self.held == self.waiting.len() {
                self.accept_held();
            }
            return Ok(());
        }
        if !self.fits_at(self.held) {
            return Err(self.misfit(&tree));
        }
        self.parser.build(Shape::Phrases, &mut self.tree, |_| Category(0));
        if self.tree.is_missing() {
            tree.clear();
        }
        self.accept_held();
        self.accept(tree);
        Ok(())
    }

    /// Decides what blank lines mean, if the tree last parsed shows it.
    fn settle_blanks(&mut self) {
        let blanks = std::mem::take(&mut self.open_blanks);
        if self.blanks != Blanks::Unknown {
            return;
        }
        if blanks > 0 && !self.fits_at(self.held) && self.fits_at(self.held + blanks) {
            (self.blanks, self.held) = (Blanks::Failures, self.held + blanks);
        } else if self.count > 0 {
            self.blanks = if blanks > 0 { Blanks::Separators } else { Blanks::Failures };
        }
    }

    /// Whether the tree last parsed has the words of the waiting sentence at this position.
    fn fits_at(&self, position: usize) -> bool {
        self.waiting.get(position).is_some_and(|question| self.fits(question))
    }

    fn fits(&self, question: &Question) -> bool {
        self.parser.words().len() == words(&question.text).count()
            && self.parser.words().zip(words(&question.text)).all(|(a, b)| is_same_word(a, b))
    }

    /// Why the tree last parsed does not fit the next sentence.
    fn misfit(&self, tree: &str) -> Problem {
        let mut earlier = self.last_accepted.iter().chain(self.waiting.range(..self.held));
        if self.waiting.range(self.held..).any(|later| self.fits(later)) {
            return Problem::Skipped;
        } else if earlier.any(|earlier| self.fits(earlier)) {
            return Problem::Extra(show(tree));
        }
        let (text, leaves) = (&self.waiting[self.held].text, self.parser.words().len());
        let changed = self.parser.words().zip(words(text)).find(|(a, b)| !is_same_word(a, b));
        let change =
            changed.map(|(leaf, word)| format!("\"{}\" for \"{}\"", excerpt(leaf), excerpt(word)));
        let count = words(text).count();
        let counts = (leaves != count).then(|| format!("{leaves} leaves for {count} words"));
        Problem::OtherWords(Vec::from_iter(counts.into_iter().chain(change)).join(", and "))
    }

    fn accept_held(&mut self) {
        (0..std::mem::take(&mut self.held)).for_each(|_| self.accept(String::new()));
    }

    fn accept(&mut self, tree: String) {
        let question = self.waiting.pop_front().expect("the caller checked");
        self.waiting_bytes -= question.text.len();
        self.last_accepted = Some(question.clone());
        self.accepted.push((question, tree));
    }
}

fn show(tree: &str) -> String {
    excerpt(&tree.trim().replace(['\r', '\t'], " "))
}
