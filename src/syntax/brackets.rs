//! Reads Penn Treebank bracketing.

use std::ops::Range;

use super::{Category, Node, Span, Tree};

const MAX_DEPTH: usize = 2000;

/// The part of speech of a word that has none, as in `(NP the cat)`.
const UNTAGGED: &str = "X";

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BracketError {
    #[error("lacks {0} closing bracket(s)")]
    Unclosed(usize),
    #[error("goes on outside its brackets, at byte {0}")]
    Outside(usize),
    #[error("is more than {MAX_DEPTH} nodes deep")]
    TooDeep,
}

/// A node as it is written, before it is known whether it stays.
struct Bracket {
    label: Range<usize>,
    /// Positions in `BracketParser::leaves`.
    leaves: Range<usize>,
    children: usize,
    /// Whether this is a word that was written directly under its parent.
    is_word: bool,
}

/// Parses one tree after another, keeping its buffers.
#[derive(Default)]
pub struct BracketParser {
    brackets: Vec<Bracket>,
    open: Vec<usize>,
    leaves: Vec<Range<usize>>,
}

impl BracketParser {
    /// Parses `text`. A failed parse, such as `(())` or an empty line, has no leaves.
    pub fn parse(&mut self, text: &str) -> Result<(), BracketError> {
        self.brackets.clear();
        self.open.clear();
        self.leaves.clear();
        let bytes = text.as_bytes();
        let mut at = skip_spaces(bytes, 0);
        let first = at;
        while let Some(&byte) = bytes.get(at) {
            if self.open.is_empty() && (byte != b'(' || at > first) {
                return Err(BracketError::Outside(at + 1));
            }
            let end = match byte {
                b'(' => self.open_bracket(token(bytes, skip_spaces(bytes, at + 1)))?,
                b')' => self.close_bracket(text, at),
                _ => self.add_word(token(bytes, at)),
            };
            at = skip_spaces(bytes, end);
        }
        if self.open.is_empty() { Ok(()) } else { Err(BracketError::Unclosed(self.open.len())) }
    }

    fn open_bracket(&mut self, label: Range<usize>) -> Result<usize, BracketError> {
        if self.open.len() == MAX_DEPTH {
            return Err(BracketError::TooDeep);
        }
        let (end, leaf) = (label.end, self.leaves.len());
        self.open.push(self.brackets.len());
        self.brackets.push(Bracket { label, leaves: leaf..leaf, children: 0, is_word: false });
        Ok(end)
    }

    fn add_word(&mut self, word: Range<usize>) -> usize {
        let (end, leaf) = (word.end, self.leaves.len());
        self.leaves.push(word);
        self.brackets.push(Bracket {
            label: 0..0,
            leaves: leaf..leaf + 1,
            children: 0,
            is_word: true,
        });
        self.count_child();
        end
    }

    fn close_bracket(&mut self, text: &str, at: usize) -> usize {
        let index = self.open.pop().expect("the caller checked");
        let bracket = &mut self.brackets[index];
        if &text[bracket.label.clone()] == "-NONE-" {
            self.leaves.truncate(bracket.leaves.start);
        }
        bracket.leaves.end = self.leaves.len();
        if bracket.leaves.is_empty() {
            self.brackets.truncate(index);
            return at + 1;
        }
        if bracket.children == 1 && self.brackets[index + 1].is_word {
            // The bracket is the word's part of speech.
            self.brackets.pop();
            self.brackets[index].children = 0;
        }
        self.count_child();
        at + 1
    }

    fn count_child(&mut self) {
        if let Some(&parent) = self.open.last() {
            self.brackets[parent].children += 1;
        }
    }

    /// The words of the tree last parsed from `text`.
    pub fn words<'a>(&self, text: &'a str) -> impl ExactSizeIterator<Item = &'a str> {
        self.leaves.iter().map(|leaf| match &text[leaf.clone()] {
            "-LRB-" => "(",
            "-RRB-" => ")",
            word => word,
        })
    }

    /// Builds the tree last parsed from `text`, which must have fewer than 65,536 words.
    pub fn build(&self, text: &str, tree: &mut Tree, mut category: impl FnMut(&str) -> Category) {
        let label = |bracket: &Bracket| &text[bracket.label.clone()];
        let is_wrapper = |b: &&Bracket| b.children == 1 && matches!(label(b), "" | "ROOT" | "TOP");
        tree.nodes.clear();
        for bracket in self.brackets.iter().skip_while(is_wrapper) {
            let label = match label(bracket) {
                "" if tree.nodes.is_empty() => "ROOT",
                "" => UNTAGGED,
                label => label,
            };
            let span = Span::new(bracket.leaves.start, bracket.leaves.end);
            tree.nodes.push(Node { category: category(label), span });
        }
    }
}

fn skip_spaces(bytes: &[u8], mut at: usize) -> usize {
    while matches!(bytes.get(at), Some(b' ' | b'\t')) {
        at += 1;
    }
    at
}

/// The word or label that starts at `start`, which is empty before a bracket.
fn token(bytes: &[u8], start: usize) -> Range<usize> {
    let len = bytes[start..].iter().position(|b| matches!(b, b' ' | b'\t' | b'(' | b')'));
    start..len.map_or(bytes.len(), |len| start + len)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn describe(text: &str) -> Result<String, BracketError> {
        let (mut parser, mut tree, mut labels) =
            (BracketParser::default(), Tree::default(), vec![]);
        parser.parse(text)?;
        parser.build(text, &mut tree, |label| {
            labels.push(label.to_owned());
            Category(0)
        });
        let nodes = labels.iter().zip(&tree.nodes);
        let nodes = nodes.map(|(label, n)| format!("{label}:{}-{}", n.span.start, n.span.end));
        Ok(nodes.chain(parser.words(text).map(String::from)).collect::<Vec<_>>().join(" "))
    }

    #[test]
    fn wrappers_and_traces_are_dropped() {
        for text in [
            "(S (N a) (V b))",
            "( (S (N a) (V b)) )",
            "(ROOT(S\t(N a)(V b)))",
            " (TOP (S (NP (-NONE- *T*)) (N a) (V b)) (-NONE- *))",
        ] {
            assert_eq!(describe(text).unwrap(), "S:0-2 N:0-1 V:1-2 a b", "{text}");
        }
        assert_eq!(describe("( (N a) (V b))").unwrap(), "ROOT:0-2 N:0-1 V:1-2 a b");
    }

    #[test]
    fn odd_words_and_failed_parses_are_read() {
        assert_eq!(describe("(NP-C the (-LRB- -LRB-))").unwrap(), "NP-C:0-2 X:0-1 -LRB-:1-2 the (");
        for text in ["", "()", "(())", "( () )", "(ROOT ())"] {
            assert_eq!(describe(text).unwrap(), "");
        }
    }

    #[test]
    fn malformed_trees_are_refused() {
        assert_eq!(describe("(S (N a"), Err(BracketError::Unclosed(2)));
        assert_eq!(describe("(N a))"), Err(BracketError::Outside(6)));
        assert_eq!(describe("(N a) (N b)"), Err(BracketError::Outside(7)));
        assert_eq!(describe("plain text"), Err(BracketError::Outside(1)));
        assert_eq!(describe(&"(A ".repeat(2001)), Err(BracketError::TooDeep));
    }
}
