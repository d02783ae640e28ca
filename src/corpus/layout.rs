//! The ways that sentences are laid out over the lines of a file, and where each one ends.

use serde::{Deserialize, Serialize};

use super::joint::looks_like_tree;
use super::lines::trim;
use super::{giza, numbered};
use crate::syntax::{TreeParser, conll, markers, xml};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Layout {
    /// Every line is a sentence, whatever it holds.
    Lines,
    /// Every line is a tree, unless it is a parser's note on the next.
    OnePerLine,
    /// Every line of a tree but the first is indented more than this. A tree then ends where the
    /// next starts, so an unbalanced one takes no others with it.
    Indented(usize),
    /// A tree ends where its brackets balance, or at a blank line.
    Wrapped,
    Conll,
    /// GIZA++'s links, where a header starts each pair.
    Giza,
    /// One link a line, after the number of its pair.
    Numbered,
}

fn indentation(line: &str) -> usize {
    line.len() - line.trim_start_matches([' ', '\t']).len()
}

/// How many more nodes the line opens than it closes.
fn balance(line: &str, is_xml: bool) -> isize {
    if markers::is_failure(trim(line)) {
        return 0;
    }
    if !is_xml {
        return line
            .bytes()
            .map(|byte| isize::from(byte == b'(') - isize::from(byte == b')'))
            .sum();
    }
    let count = |piece: &str| line.matches(piece).count() as isize;
    count("<") - 2 * count("</") - count("/>")
}

fn opens_tag(text: &str) -> bool {
    markers::without_scores(text).starts_with('<')
}

fn starts_node(line: &str) -> bool {
    let text = markers::without_scores(trim(line));
    (text.starts_with(['(', '<']) && !text.starts_with("</")) || markers::is_failure(text)
}

/// Whether the line is a tree by itself, however many brackets its words have.
fn is_whole_tree(line: &str) -> bool {
    TreeParser::default().parse(trim(line)).is_ok()
}

/// Whether a file's first tree is in XML. Plain sentences, which are failed parses, may come before it.
pub fn is_xml_file(head: &[&str]) -> bool {
    let is_tree = |line: &&str| {
        xml::is_xml(line)
            || looks_like_tree(line)
            || (line.starts_with('(') && !line.starts_with("( "))
    };
    head.iter().map(|line| trim(line)).find(is_tree).is_some_and(xml::is_xml)
}

pub fn is_xml_preamble(line: &str) -> bool {
    trim(line).starts_with("<?") || trim(line).starts_with("<!--")
}

/// Whether the last of the lines is blank, or closes all that they open.
pub fn end_a_tree(lines: &[String]) -> bool {
    let lines: Vec<_> =
        lines.iter().map(|it| trim(it)).filter(|it| !markers::is_note(it)).collect();
    let (Some(first), Some(last)) = (lines.first(), lines.last()) else { return false };
    let depth = lines.iter().map(|line| balance(line, opens_tag(first)));
    let is_whole =
        if lines.len() == 1 { !first.is_empty() && is_whole_tree(first) } else { last.is_empty() };
    is_whole || (starts_node(first) && depth.sum::<isize>() == 0)
}

fn is_conll(lines: &[&str]) -> bool {
    let is_tree = |line: &str| {
        xml::is_xml(line) || (line.ends_with(')') && starts_node(line) && is_whole_tree(line))
    };
    let lines = lines.iter().map(|line| trim(line));
    let rest = lines.filter(|line| !conll::is_comment(line) && !markers::is_failure(line));
    2 * rest.clone().filter(|line| conll::is_row(line) && !is_tree(line)).count() > rest.count()
}

impl Layout {
    /// Tells the layout of links from a file's first lines.
    pub fn of_links(head: &[&str]) -> Self {
        let mut lines = head.iter().map(|line| trim(line)).filter(|line| !line.is_empty());
        if 2 * lines.clone().filter(|line| numbered::is_link(line)).count() > lines.clone().count()
        {
            Self::Numbered
        } else if lines.next().is_some_and(giza::is_header) {
            Self::Giza
        } else {
            Self::Lines
        }
    }

    /// Tells the layout of trees from a file's first lines.
    pub fn of(head: &[&str]) -> Self {
        let head: Vec<_> = head.iter().copied().filter(|it| !markers::is_note(trim(it))).collect();
        let lines: Vec<_> = head.iter().copied().filter(|line| !trim(line).is_empty()).collect();
        if is_conll(&lines) {
            return Self::Conll;
        }
        let Some(first) = lines.first() else { return Self::OnePerLine };
        let (is_xml, margin) = (is_xml_file(&lines), indentation(first));
        let balance = |line: &&str| match balance(line, is_xml) {
            0 => 0,
            _ if is_whole_tree(line) => 0,
            change => change,
        };
        let balances = |lines: &[&str]| lines.iter().map(balance).collect::<Vec<_>>();
        let is_spread = |tree: &[&str]| {
            let balances = balances(tree);
            let depths = balances.iter().scan(0, |depth, change| {
                *depth += change;
                Some(*depth)
            });
            tree.len() > 1
                && depths.take_while(|&depth| depth > 0).count() == tree.len() - 1
                && balances.iter().sum::<isize>() == 0
        };
        if lines.chunk_by(|_, next| !Self::Indented(margin).starts_tree(next)).any(is_spread) {
            return Self::Indented(margin);
        }
        let count = |sign: isize| balances(&lines).iter().filter(|it| it.signum() == sign).count();
        let closing = count(-1);
        // A few broken trees would still end in their closing brackets.
        let is_cut = |line: &&str| !trim(line).ends_with(')');
        let is_wrapped = closing.min(count(1)) > 0
            && closing + count(1) > lines.len() / 3
            && (closing > 2 || lines.iter().any(is_cut));
        // No parser fails on exactly every other sentence, and BLLIP ends each tree with a blank line.
        let is_bllip = markers::without_scores(first).starts_with("(S1 ")
            && lines.len() > 1
            && head.len() == 2 * lines.len();
        let is_spaced = (lines.len() > 3 || is_bllip)
            && head.iter().enumerate().all(|(at, line)| trim(line).is_empty() == (at % 2 == 1));
        if is_wrapped || is_spaced { Self::Wrapped } else { Self::OnePerLine }
    }

    /// Whether the line starts a sentence, whatever came before it.
    pub fn starts_tree(self, line: &str) -> bool {
        match self {
            Self::Indented(margin) => indentation(line) <= margin && starts_node(line),
            Self::Giza => giza::is_header(trim(line)),
            _ => false,
        }
    }

    pub fn is_multiline(self) -> bool {
        !matches!(self, Self::Lines | Self::OnePerLine)
    }
}

/// What a line is to the tree that is being read.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// A blank line or a comment before the tree starts.
    Before,
    /// A blank line or a comment within the tree.
    Within,
    Text,
    /// The text that completes the tree.
    LastText,
    /// The blank line that ends the tree.
    After,
    /// The first line of the next tree, so this one ended with the line before.
    Next,
}

/// Follows the lines of one tree to find its end. Each tree needs a new one.
pub struct TreeEnd {
    layout: Layout,
    /// Whether there is a tree so far, if only an empty one.
    pub has_begun: bool,
    /// The length of the tree's text so far.
    pub bytes: usize,
    is_xml: bool,
    /// How many nodes are open.
    depth: isize,
    /// The least indentation of the lines after the first.
    inner_margin: usize,
}

impl TreeEnd {
    pub fn new(layout: Layout) -> Self {
        Self {
            layout,
            has_begun: false,
            bytes: 0,
            is_xml: false,
            depth: 0,
            inner_margin: usize::MAX,
        }
    }

    /// Takes in the next line, unless that belongs to the next tree.
    pub fn take(&mut self, line: &str) -> Role {
        let text = trim(line);
        match self.layout {
            Layout::Giza => self.take_giza(text),
            _ if markers::is_note(text) => self.pass_over(),
            Layout::Lines | Layout::OnePerLine | Layout::Numbered => {
                self.has_begun = true;
                Role::LastText
            }
            Layout::Indented(_) if text.is_empty() => self.pass_over(),
            _ if text.is_empty() && self.has_begun => Role::After,
            _ if text.is_empty() => Role::Before,
            Layout::Conll => self.take_row(text),
            Layout::Indented(_) | Layout::Wrapped => self.take_nodes(line, text),
        }
    }

    fn pass_over(&self) -> Role {
        if self.has_begun { Role::Within } else { Role::Before }
    }

    fn add_text(&mut self, text: &str) -> Role {
        (self.has_begun, self.bytes) = (true, self.bytes + 1 + text.len());
        Role::Text
    }

    fn take_giza(&mut self, text: &str) -> Role {
        match text {
            "" => self.pass_over(),
            _ if self.has_begun && giza::is_header(text) => Role::Next,
            _ => self.add_text(text),
        }
    }

    fn take_row(&mut self, text: &str) -> Role {
        if conll::is_comment(text) {
            // A block of comments alone is a sentence only if it says that it is one.
            self.has_begun |= text.contains("sent_id") || text.starts_with("# text =");
            return self.pass_over();
        }
        // No blank line need follow a marker.
        let is_marker = self.bytes == 0 && markers::is_failure(text);
        let role = self.add_text(text);
        if is_marker { Role::LastText } else { role }
    }

    fn take_nodes(&mut self, line: &str, text: &str) -> Role {
        // A stray space before a tree still leaves it left of the lines inside the last.
        let is_outside = self.depth == 0 && indentation(line) < self.inner_margin;
        if self.has_begun && ((is_outside && starts_node(text)) || self.layout.starts_tree(line)) {
            return Role::Next;
        }
        if self.has_begun {
            self.inner_margin = self.inner_margin.min(indentation(line));
        } else {
            self.is_xml = opens_tag(text);
        }
        self.bytes += usize::from(self.has_begun) + text.len();
        self.has_begun = true;
        self.depth += balance(text, self.is_xml);
        if self.layout == Layout::Wrapped && self.depth <= 0 { Role::LastText } else { Role::Text }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn broken_or_indented_trees_are_not_taken_for_pretty_printed_ones() {
        for (text, layout) in [
            ("(A a\n(B b)\n (C c)\n(D d)\n(E e)\n(F f))\n(G g)", Layout::OnePerLine),
            ("(A a)\n  (B b)\n\n(C c", Layout::OnePerLine),
            ("(S (A a)\n(B b)\n(C c))", Layout::OnePerLine),
            ("(A a)\n\n(B b)", Layout::OnePerLine),
            ("(A a)\n\n(B b)\n\n(C c)\n\n(D d)", Layout::Wrapped),
            ("(A a)\n(S\n  (A a)\n\n  (B b)\n)\n(C c)", Layout::Indented(0)),
            ("<1> (S1 (A a))\n\n<2> (S1 (B b))\n\n", Layout::Wrapped),
            ("(S\n(A a)\n(B b))\n(C c)", Layout::Wrapped),
            ("(A ()\n(A ))\n(A ))\n(A ))", Layout::OnePerLine),
            ("0.5 (S (A a) (B b) (C c) (D d))", Layout::OnePerLine),
            ("-1.5 (S\n  (A a))\n-2 (S\n  (B b))", Layout::Indented(0)),
            (
                "( a <tree span=\"0-1\" label=\"A\"/>\nb ) <tree span=\"0-1\" label=\"A\"/>",
                Layout::OnePerLine,
            ),
            ("# text = (\n1\ta\t_\tN\t_\t_\t0", Layout::Conll),
        ] {
            assert_eq!(Layout::of(&text.lines().collect::<Vec<_>>()), layout, "{text}");
        }
    }
}
