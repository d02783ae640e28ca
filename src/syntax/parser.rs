//! Reads a tree in any notation: Penn Treebank brackets, Moses' XML, or CoNLL rows.

use std::ops::Range;

use super::conll::{self, Conll};
use super::{Category, Node, Span, Tree, xml};
use crate::syntax::entities;

pub const MAX_DEPTH: usize = 2000;

/// The part of speech of a word that has none, as in `(NP the cat)`.
pub const UNTAGGED: &str = "X";

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum TreeError {
    #[error("lacks {0} closing bracket(s); write -LRB- and -RRB- for brackets that are words")]
    Unclosed(usize),
    #[error("goes on outside its brackets, at byte {0}; give one whole tree for each sentence")]
    Outside(usize),
    #[error("is more than {MAX_DEPTH} nodes deep; split the sentence")]
    TooDeep,
    #[error("has an unfinished tag at byte {0}; write &lt; for a < that is a word")]
    BadTag(usize),
    #[error("has span attributes; nest the tags around their words instead")]
    HasSpans,
    #[error("has no row for word {0}; give ID, FORM, LEMMA, UPOS, XPOS, FEATS and HEAD with tabs")]
    BadRow(usize),
    #[error("gives word {0} a head that is not in the sentence; a head is a word's ID, or 0")]
    BadHead(usize),
    #[error("has a cycle of heads above word {0}; parse the sentence again")]
    Cycle(usize),
}

/// The form in which a dependency tree is built.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// Each word with dependents heads a phrase.
    Phrases,
    /// The form that [`super::Dependencies`] reads.
    Dependencies,
}

/// A node as the input has it. Traces, empty nodes and wrappers such as `ROOT` are dropped later.
struct Bracket {
    label: Range<usize>,
    /// Positions in `TreeParser::leaves`.
    leaves: Range<usize>,
    children: usize,
    /// Whether this is a word that was written directly under its parent.
    is_word: bool,
}

/// Parses one tree after another, keeping its buffers.
#[derive(Default)]
pub struct TreeParser {
    /// Whether CoNLL's fifth column gives the tags, and not its fourth.
    pub uses_xpos: bool,
    /// The text that labels and leaves are ranges of.
    text: String,
    brackets: Vec<Bracket>,
    open: Vec<usize>,
    leaves: Vec<Range<usize>>,
    conll: Conll,
}

impl TreeParser {
    /// A failed parse, such as `(())` or an empty line, has no leaves.
    pub fn parse(&mut self, text: &str) -> Result<(), TreeError> {
        self.text.clear();
        self.brackets.clear();
        self.open.clear();
        self.leaves.clear();
        self.conll.clear();
        if text.starts_with(conll::ROW) {
            return self.conll.parse(text, self.uses_xpos, &mut self.text, &mut self.leaves);
        }
        if text.starts_with('<') { self.parse_xml(text) } else { self.parse_brackets(text) }?;
        if self.open.is_empty() { Ok(()) } else { Err(TreeError::Unclosed(self.open.len())) }
    }

    fn parse_brackets(&mut self, text: &str) -> Result<(), TreeError> {
        self.text.push_str(text);
        let bytes = text.as_bytes();
        let mut at = skip_spaces(bytes, 0);
        let first = at;
        while let Some(&byte) = bytes.get(at) {
            if self.open.is_empty() && (byte != b'(' || at > first) {
                return Err(TreeError::Outside(at + 1));
            }
            let end = match byte {
                b'(' => self.open_bracket(token(bytes, skip_spaces(bytes, at + 1)))?,
                b')' => {
                    self.close_bracket();
                    at + 1
                }
                _ => self.add_word(token(bytes, at)),
            };
            at = skip_spaces(bytes, end);
        }
        Ok(())
    }

    fn parse_xml(&mut self, text: &str) -> Result<(), TreeError> {
        xml::for_each_event(text, |at, event| {
            if self.open.is_empty() && (at > 0 || !matches!(event, xml::Event::Open(_))) {
                return Err(TreeError::Outside(at + 1));
            }
            match event {
                xml::Event::Open(label) => {
                    let label = self.keep(label);
                    self.open_bracket(label)?;
                }
                xml::Event::Word(word) => {
                    let word = self.keep(word);
                    self.add_word(word);
                }
                xml::Event::Close => self.close_bracket(),
            }
            Ok(())
        })
    }

    fn keep(&mut self, escaped: &str) -> Range<usize> {
        keep_as_one_word(&entities::unescape(escaped), &mut self.text)
    }

    fn open_bracket(&mut self, label: Range<usize>) -> Result<usize, TreeError> {
        if self.open.len() == MAX_DEPTH {
            return Err(TreeError::TooDeep);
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

    fn close_bracket(&mut self) {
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

    /// Whether the tree last parsed has phrases, and so no heads.
    pub fn has_phrases(&self) -> bool {
        !self.brackets.is_empty()
    }

    /// The words of the tree last parsed.
    pub fn words(&self) -> impl ExactSizeIterator<Item = &str> {
        self.leaves.iter().map(|leaf| match &self.text[leaf.clone()] {
            "-LRB-" => "(",
            "-RRB-" => ")",
            word => word,
        })
    }

    /// Builds the tree last parsed, which must have fewer than 65,536 words.
    pub fn build(
        &mut self,
        shape: Shape,
        tree: &mut Tree,
        mut category: impl FnMut(&str) -> Category,
    ) {
        tree.nodes.clear();
        if !self.has_phrases() {
            return self.conll.build(&self.text, shape, tree, category);
        }
        let label = |bracket: &Bracket| &self.text[bracket.label.clone()];
        let is_wrapper = |b: &&Bracket| b.children == 1 && matches!(label(b), "" | "ROOT" | "TOP");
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

/// Appends a name with no-break spaces for its spaces, which would split it in every other format.
pub(super) fn keep_as_one_word(name: &str, text: &mut String) -> Range<usize> {
    let start = text.len();
    text.extend(name.chars().map(|char| if matches!(char, ' ' | '\t') { '\u{a0}' } else { char }));
    start..text.len()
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

    fn describe(text: &str) -> Result<String, TreeError> {
        let (mut parser, mut tree, mut labels) = (TreeParser::default(), Tree::default(), vec![]);
        parser.parse(text)?;
        parser.build(Shape::Phrases, &mut tree, |label| {
            labels.push(label.to_owned());
            Category(labels.len() as u32 - 1)
        });
        let nodes = tree.nodes.iter().map(|node| (&labels[node.category.0 as usize], node));
        let nodes = nodes.map(|(label, n)| format!("{label}:{}-{}", n.span.start, n.span.end));
        Ok(nodes.chain(parser.words().map(String::from)).collect::<Vec<_>>().join(" "))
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
        assert_eq!(describe("(S (N a"), Err(TreeError::Unclosed(2)));
        assert_eq!(describe("(N a))"), Err(TreeError::Outside(6)));
        assert_eq!(describe("(N a) (N b)"), Err(TreeError::Outside(7)));
        assert_eq!(describe("plain text"), Err(TreeError::Outside(1)));
        assert_eq!(describe(&"(A ".repeat(2001)), Err(TreeError::TooDeep));
    }

    #[test]
    fn xml_gives_the_same_tree_as_brackets() {
        let xml = r#"<tree label="TOP"><tree pcfg="1" label="S"> <tree label="&amp;"> a&lt; </tree>
                     <n label='V'>(</n> <tree label="E"/> </tree> </tree>"#;
        assert_eq!(describe(&xml.replace('\n', "")), describe("(S (& a<) (V -LRB-))"));
        assert_eq!(describe(r#"<tree label="N"> a"#), Err(TreeError::Unclosed(1)));
        assert_eq!(describe(r#"<tree label="N"> a </tree"#), Err(TreeError::BadTag(20)));
        assert_eq!(describe(r#"<tree label="N" span="0-1"/> a b"#), Err(TreeError::HasSpans));
    }

    /// Each word is `form/tag/head`.
    fn conll(words: &str) -> String {
        let row = |(index, word): (usize, &str)| {
            let fields: Vec<_> = word.split('/').collect();
            format!("\r{}\t{}\t_\t{}\t_\t_\t{}", index + 1, fields[0], fields[1], fields[2])
        };
        words.split(' ').enumerate().map(row).collect()
    }

    #[test]
    fn dependencies_are_lifted_and_projected() {
        for (words, brackets) in [
            ("a/D/2 b/N/3 c/V/0", "(VP (NP (D a) (N b)) (V c))"),
            ("a/N/0 b/V/0 c/D/2", "( (N a) (VP (V b) (D c)))"),
            ("a/N/2 b/V/0 c/P/1 d/N/3", "(VP (N a) (V b) (PP (P c) (N d)))"),
        ] {
            assert_eq!(describe(&conll(words)), describe(brackets));
        }
        assert_eq!(describe(&conll("a/_/_ b/_/_")).unwrap(), "a b");
        assert_eq!(describe(&conll("a/N/0 b/N/3 c/N/2")), Err(TreeError::Cycle(2)));
        assert_eq!(describe(&conll("a/N/2")), Err(TreeError::BadHead(1)));
    }
}
