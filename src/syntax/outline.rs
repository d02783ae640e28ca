//! The nodes and words of a tree as its notation gives them, before any is given a number.

use std::ops::Range;

use super::TreeError;
use super::parser::MAX_DEPTH;

/// A node as the input has it. Wrappers such as `ROOT` are dropped later.
pub struct Bracket {
    pub label: Range<usize>,
    /// Positions in [`Outline::leaves`].
    pub leaves: Range<usize>,
    /// It is 0 for a part of speech.
    pub children: usize,
    /// Whether this is a word that was written directly under its parent.
    is_word: bool,
}

#[derive(Default)]
pub struct Outline {
    /// The text that labels and leaves are ranges of.
    pub text: String,
    /// In preorder.
    pub brackets: Vec<Bracket>,
    pub leaves: Vec<Range<usize>>,
    open: Vec<usize>,
}

impl Outline {
    pub fn clear(&mut self) {
        self.text.clear();
        self.brackets.clear();
        self.leaves.clear();
        self.open.clear();
    }

    pub fn label(&self, bracket: &Bracket) -> &str {
        &self.text[bracket.label.clone()]
    }

    /// Appends a name with no-break spaces for its spaces, which would split it in every other format.
    pub fn keep(&mut self, name: &str) -> Range<usize> {
        let start = self.text.len();
        self.text
            .extend(name.chars().map(|it| if matches!(it, ' ' | '\t') { '\u{a0}' } else { it }));
        start..self.text.len()
    }

    pub fn is_outside(&self) -> bool {
        self.open.is_empty()
    }

    pub fn open(&mut self, label: Range<usize>) -> Result<(), TreeError> {
        if self.open.len() == MAX_DEPTH {
            return Err(TreeError::TooDeep);
        }
        let leaf = self.leaves.len();
        self.open.push(self.brackets.len());
        self.brackets.push(Bracket { label, leaves: leaf..leaf, children: 0, is_word: false });
        Ok(())
    }

    pub fn add_word(&mut self, word: Range<usize>) {
        let leaves = self.leaves.len()..self.leaves.len() + 1;
        self.leaves.push(word);
        self.brackets.push(Bracket { label: 0..0, leaves, children: 0, is_word: true });
        self.count_child();
    }

    /// Closes the innermost node. A trace is dropped, and so is a node that is left with no words.
    pub fn close(&mut self) {
        let index = self.open.pop().expect("the caller checked");
        let bracket = &mut self.brackets[index];
        if &self.text.as_bytes()[bracket.label.clone()] == b"-NONE-" {
            self.leaves.truncate(bracket.leaves.start);
        }
        bracket.leaves.end = self.leaves.len();
        if bracket.leaves.is_empty() {
            return self.brackets.truncate(index);
        }
        if bracket.children == 1 && self.brackets[index + 1].is_word {
            // The bracket is the word's part of speech.
            self.brackets.pop();
            self.brackets[index].children = 0;
        }
        self.count_child();
    }

    fn count_child(&mut self) {
        if let Some(&parent) = self.open.last() {
            self.brackets[parent].children += 1;
        }
    }

    pub fn check_closed(&self) -> Result<(), TreeError> {
        if self.is_outside() { Ok(()) } else { Err(TreeError::Unclosed(self.open.len())) }
    }
}
