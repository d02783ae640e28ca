//! The ways that trees are laid out over the lines of a file, and where each tree ends.

use serde::{Deserialize, Serialize};

use super::lines::trim;
use crate::syntax::conll;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Layout {
    OnePerLine,
    /// Every line of a tree but the first is indented more than this. A tree then ends where the
    /// next starts, so an unbalanced one takes no others with it.
    Indented(usize),
    /// A tree ends where its brackets balance, or at a blank line.
    Wrapped,
    Conll,
}

fn indentation(line: &str) -> usize {
    line.len() - line.trim_start_matches([' ', '\t']).len()
}

/// How many more nodes the line opens than it closes.
fn balance(line: &str, is_xml: bool) -> isize {
    if !is_xml {
        return line
            .bytes()
            .map(|byte| isize::from(byte == b'(') - isize::from(byte == b')'))
            .sum();
    }
    let count = |piece: &str| line.matches(piece).count() as isize;
    count("<") - 2 * count("</") - count("/>")
}

fn starts_node(line: &str) -> bool {
    trim(line).starts_with(['(', '<']) && !trim(line).starts_with("</")
}

pub fn is_xml_preamble(line: &str) -> bool {
    trim(line).starts_with("<?") || trim(line).starts_with("<!--")
}

/// Whether the last of the lines is blank, or closes all that they open.
pub fn end_a_tree(lines: &[String]) -> bool {
    let (Some(first), Some(last)) = (lines.first(), lines.last()) else { return false };
    let depth = lines.iter().map(|line| balance(line, trim(first).starts_with('<')));
    (lines.len() > 1 && trim(last).is_empty()) || (starts_node(first) && depth.sum::<isize>() == 0)
}

impl Layout {
    /// Tells the layout from a file's first lines.
    pub fn of(head: &[&str]) -> Self {
        let is_row = |line: &&&str| {
            trim(line).starts_with(|c: char| c.is_ascii_digit())
                && conll::fields(trim(line)).is_some()
        };
        let lines: Vec<_> = head.iter().copied().filter(|line| !trim(line).is_empty()).collect();
        let rest = lines.iter().filter(|line| !trim(line).starts_with('#'));
        if 2 * rest.clone().filter(is_row).count() > rest.count() {
            return Self::Conll;
        }
        let Some(first) = lines.first() else { return Self::OnePerLine };
        let (is_xml, margin) = (trim(first).starts_with('<'), indentation(first));
        let balances =
            |lines: &[&str]| lines.iter().map(|line| balance(line, is_xml)).collect::<Vec<_>>();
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
        // No parser fails on exactly every other sentence.
        let is_spaced = lines.len() > 3
            && head.iter().enumerate().all(|(at, line)| trim(line).is_empty() == (at % 2 == 1));
        if is_wrapped || is_spaced { Self::Wrapped } else { Self::OnePerLine }
    }

    pub fn starts_tree(self, line: &str) -> bool {
        matches!(self, Self::Indented(margin) if indentation(line) <= margin && starts_node(line))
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
        // A stray space before a tree still leaves it left of the lines inside the last.
        let is_outside = || self.depth == 0 && indentation(line) < self.inner_margin;
        if self.bytes > 0 && ((starts_node(text) && is_outside()) || self.layout.starts_tree(line))
        {
            return Role::Next;
        }
        match (text, self.layout) {
            (_, Layout::OnePerLine) => {
                self.has_begun = true;
                Role::LastText
            }
            ("", _) if !self.has_begun => Role::Before,
            ("", Layout::Indented(_)) => Role::Within,
            ("", _) => Role::After,
            (_, Layout::Conll) if text.starts_with('#') => {
                // A block of comments alone is a sentence only if it says that it is one.
                self.has_begun |= text.contains("sent_id") || text.starts_with("# text =");
                if self.has_begun { Role::Within } else { Role::Before }
            }
            (_, Layout::Conll) => {
                (self.has_begun, self.bytes) = (true, self.bytes + 1 + text.len());
                Role::Text
            }
            _ => self.take_nodes(line, text),
        }
    }

    fn take_nodes(&mut self, line: &str, text: &str) -> Role {
        if self.has_begun {
            self.inner_margin = self.inner_margin.min(indentation(line));
        } else {
            self.is_xml = text.starts_with('<');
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
            ("(S\n(A a)\n(B b))\n(C c)", Layout::Wrapped),
            ("# text = (\n1\ta\t_\tN\t_\t_\t0", Layout::Conll),
        ] {
            assert_eq!(Layout::of(&text.lines().collect::<Vec<_>>()), layout, "{text}");
        }
    }
}
