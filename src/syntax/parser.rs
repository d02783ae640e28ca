//! Reads a tree in any notation: Penn Treebank brackets, Moses' XML, or CoNLL rows.

use super::brackets::{self, Quoting};
use super::conll::{self, Conll};
use super::escapes::{BITPAR_ESCAPED, TREEBANK_ESCAPED, may_have_escapes, unescape};
use super::label_style::is_wrapper;
use super::outline::{Bracket, Outline};
use super::{Category, LabelStyle, Node, Span, Tree, markers, xml};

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
    #[error(
        "has a node with no word, at byte {0}; write -LRB- and -RRB- for the brackets in a word, and \
         (NN tea) for a word in brackets of its own, as in (NN (tea))"
    )]
    Wordless(usize),
    #[error("has a tag with no label, at byte {0}; write &lt; and &gt; for a < or > in a word")]
    StrayTag(usize),
    #[error("has the span \"{0}\"; a span gives its first and last word, counted from 0")]
    BadSpan(String),
    #[error(
        "has the spans {}-{} and {}-{}, which cross; give the trees from before relax-parse --SAMT, \
         since --grammar fuzzy makes such labels itself",
        .0[0][0], .0[0][1], .0[1][0], .0[1][1]
    )]
    CrossingSpans([[usize; 2]; 2]),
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

/// Which parts of a tree needed a rule that the first version of reading lacked. A table that was made
/// with that version holds something else for them.
#[derive(Clone, Copy, Default)]
pub struct Revised {
    pub words: bool,
    /// Known once the tree is built.
    pub labels: bool,
    /// Which words and nodes there are.
    pub structure: bool,
}

/// Parses one tree after another, keeping its buffers.
#[derive(Default)]
pub struct TreeParser {
    pub style: LabelStyle,
    /// Of the tree last parsed.
    pub revised: Revised,
    outline: Outline,
    conll: Conll,
}

impl TreeParser {
    pub fn new(style: LabelStyle) -> Self {
        Self { style, ..Self::default() }
    }

    /// A failed parse has no nodes. Most, such as `(())` or an empty line, have no leaves either.
    pub fn parse(&mut self, text: &str) -> Result<(), TreeError> {
        self.outline.clear();
        self.conll.clear();
        self.revised = Revised::default();
        if let Some(rows) = text.strip_prefix(conll::ROW) {
            if !markers::is_failure(rows) {
                self.conll.parse(rows, self.style.xpos, &mut self.outline)?;
                self.revised.structure = !self.conll.is_standard;
            }
            self.unescape_words("");
        } else if xml::is_xml(text) {
            xml::read(text, &mut self.outline)?;
            self.unescape_words("");
        } else if !markers::is_empty_parse(text) {
            self.parse_brackets(markers::without_scores(text))?;
        }
        Ok(())
    }

    fn parse_brackets(&mut self, text: &str) -> Result<(), TreeError> {
        let quoting = brackets::read(text, &mut self.outline)?;
        self.revised.structure = quoting != Quoting::Named;
        if quoting == Quoting::Backslash {
            self.unescape_labels();
            self.unescape_words(&[BITPAR_ESCAPED, TREEBANK_ESCAPED].concat());
        } else {
            self.unescape_words(TREEBANK_ESCAPED);
        }
        if self.is_stanford_fallback() {
            self.outline.brackets.clear();
            self.revised.labels = true;
        }
        Ok(())
    }

    fn unescape_words(&mut self, escaped: &str) {
        let Outline { text, leaves, .. } = &mut self.outline;
        if !may_have_escapes(text) {
            return;
        }
        for leaf in leaves {
            let word = &text[leaf.clone()];
            if may_have_escapes(word) {
                let plain = unescape(word, escaped);
                self.revised.words |= plain != word && !matches!(word, "-LRB-" | "-RRB-");
                *leaf = text.len()..text.len() + plain.len();
                *text += &plain;
            }
        }
    }

    /// Also drops the nodes such as `\<NP\>`, which BitPar's grammars use to split long rules.
    fn unescape_labels(&mut self) {
        let Outline { text, brackets, .. } = &mut self.outline;
        let root = brackets.first().map(|root| root.label.start);
        brackets.retain_mut(|bracket| {
            let label = &text[bracket.label.clone()];
            let is_inner = bracket.children > 0 && root != Some(bracket.label.start);
            let is_auxiliary = is_inner && label.starts_with("\\<") && label.ends_with("\\>");
            if label.contains('\\') {
                let plain = unescape(label, BITPAR_ESCAPED);
                bracket.label = text.len()..text.len() + plain.len();
                *text += &plain;
            }
            !is_auxiliary
        });
    }

    /// Where Stanford's parsers fail, they may give the words as `(X (XX a) (XX b))`, with no `ROOT`.
    fn is_stanford_fallback(&self) -> bool {
        let (outline, label) = (&self.outline, |bracket| self.outline.label(bracket));
        let [root, tags @ ..] = &outline.brackets[..] else { return false };
        label(root) == "X"
            && !tags.is_empty()
            && tags.iter().all(|tag| tag.children == 0 && label(tag) == "XX")
    }

    /// Whether the tree last parsed has phrases, and so no heads.
    pub fn has_phrases(&self) -> bool {
        !self.outline.brackets.is_empty()
    }

    /// The words of the tree last parsed.
    pub fn words(&self) -> impl ExactSizeIterator<Item = &str> {
        self.outline.leaves.iter().map(|leaf| &self.outline.text[leaf.clone()])
    }

    /// The position of the word that heads a phrase of the tree last built. Only CoNLL says that.
    pub fn head_of(&self, phrase: Span) -> Option<usize> {
        self.conll.head_of(phrase)
    }

    /// Builds the tree last parsed, which must have fewer than 65,536 words.
    pub fn build(
        &mut self,
        shape: Shape,
        tree: &mut Tree,
        mut category: impl FnMut(&str) -> Category,
    ) {
        tree.nodes.clear();
        let outline = &self.outline;
        if outline.brackets.is_empty() {
            return self.conll.build(&outline.text, shape, tree, category);
        }
        let wraps_next = |pair: &&[Bracket]| {
            pair[0].leaves == pair[1].leaves && is_wrapper(outline.label(&pair[0]))
        };
        let (wrappers, kept) =
            outline.brackets.split_at(outline.brackets.windows(2).take_while(wraps_next).count());
        self.revised.labels |=
            wrappers.iter().any(|it| matches!(outline.label(it), "S1" | "VROOT"));
        for bracket in kept {
            let label = match self.style.category(outline.label(bracket)) {
                "" if tree.nodes.is_empty() => "ROOT",
                "" => UNTAGGED,
                label => label,
            };
            self.revised.labels |= label.len() < bracket.label.len();
            let span = Span::new(bracket.leaves.start, bracket.leaves.end);
            tree.nodes.push(Node { category: category(label), span });
        }
    }
}
