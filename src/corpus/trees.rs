//! Reads a file of trees as one line for each, however many lines they take.

use anyhow::{Result, ensure};

use super::TextOptions;
use super::lines::{LineCount, LineReader, Lookahead, MAX_LINE, trim};
use crate::syntax::conll;
use crate::syntax::entities;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Layout {
    OnePerLine,
    /// Every line of a tree but the first is indented more than this. A tree then ends where the
    /// next starts, so an unbalanced one takes no others with it.
    Indented(usize),
    /// A tree ends where its brackets balance, or at a blank line.
    Wrapped,
    Conll,
}

pub struct TreeReader {
    pub lines: Lookahead,
    layout: Layout,
    unescape: bool,
    tree: String,
    /// The line that the last tree started on.
    pub line: u64,
    pub count: LineCount,
}

fn indentation(line: &str) -> usize {
    line.len() - line.trim_start_matches([' ', '\t']).len()
}

/// How many more nodes the line opens than it closes.
fn balance(line: &str, is_xml: bool) -> isize {
    let count = |piece: &str| line.matches(piece).count() as isize;
    if is_xml { count("<") - 2 * count("</") - count("/>") } else { count("(") - count(")") }
}

fn starts_node(line: &str) -> bool {
    trim(line).starts_with(['(', '<']) && !trim(line).starts_with("</")
}

fn is_xml_preamble(line: &str) -> bool {
    trim(line).starts_with("<?") || trim(line).starts_with("<!--")
}

/// Whether the last of the lines is blank, or closes all that they open.
fn end_a_tree(lines: &[String]) -> bool {
    let (Some(first), Some(last)) = (lines.first(), lines.last()) else { return false };
    let depth = lines.iter().map(|line| balance(line, trim(first).starts_with('<')));
    (lines.len() > 1 && trim(last).is_empty()) || (starts_node(first) && depth.sum::<isize>() == 0)
}

impl Layout {
    fn of(head: &[&str]) -> Self {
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

    fn starts_tree(self, line: &str) -> bool {
        matches!(self, Self::Indented(margin) if indentation(line) <= margin && starts_node(line))
    }
}

/// One tree that may take several lines, in the form that [`crate::syntax::TreeParser`] takes.
pub fn one_line(tree: &str) -> String {
    let lines: Vec<_> =
        tree.split(['\n', '\r']).map(trim).filter(|line| !line.is_empty()).collect();
    match Layout::of(&lines) {
        Layout::Conll => lines
            .iter()
            .filter(|line| !line.starts_with('#'))
            .map(|row| format!("{}{row}", conll::ROW))
            .collect(),
        _ => lines.join(" "),
    }
}

impl TreeReader {
    pub fn new(reader: LineReader, options: TextOptions) -> Result<Self> {
        let mut lines = Lookahead::new(reader, end_a_tree)?;
        while lines.lines.pop_front_if(|line| is_xml_preamble(line)).is_some() {}
        let layout = Layout::of(&lines.lines.iter().map(String::as_str).collect::<Vec<_>>());
        let count = LineCount { is_multiline: layout != Layout::OnePerLine, ..Default::default() };
        Ok(Self { lines, layout, unescape: options.unescape, tree: String::new(), line: 0, count })
    }

    /// The next tree, in the form that [`crate::syntax::TreeParser`] takes.
    pub fn next_tree(&mut self) -> Result<Option<&str>> {
        self.tree.clear();
        self.line = self.lines.next_number();
        if self.layout == Layout::OnePerLine {
            let Some(line) = self.lines.next()? else { return Ok(None) };
            self.tree += trim(&line);
        } else if !self.join_lines()? {
            return Ok(None);
        }
        if self.unescape && !self.tree.starts_with('<') {
            self.tree = entities::unescape(&self.tree).into();
        }
        self.count.add(&self.tree);
        Ok(Some(&self.tree))
    }

    /// Returns whether there was another tree.
    fn join_lines(&mut self) -> Result<bool> {
        let (mut has_begun, mut depth, mut inner) = (false, 0, usize::MAX);
        while let Some(line) = self.lines.next()? {
            let text = trim(&line);
            // A stray space before a tree still leaves it left of the lines inside the last.
            let is_next = depth == 0 && indentation(&line) < inner && starts_node(text);
            if !self.tree.is_empty() && (is_next || self.layout.starts_tree(&line)) {
                let line = line.into_owned();
                self.lines.lines.push_front(line);
                break;
            }
            match (text, self.layout) {
                ("", _) if !has_begun => self.line += 1,
                ("", Layout::Indented(_)) => {}
                ("", _) => break,
                (_, Layout::Conll) if text.starts_with('#') => {
                    // A block of comments alone is a sentence only if it says that it is one.
                    has_begun |= text.contains("sent_id") || text.starts_with("# text =");
                    self.line += u64::from(!has_begun);
                }
                (_, Layout::Conll) => {
                    self.tree.push(conll::ROW);
                    self.tree += text;
                }
                _ => {
                    self.tree.extend([if has_begun { " " } else { "" }, text]);
                    inner = if has_begun { inner.min(indentation(&line)) } else { inner };
                    depth += balance(text, self.tree.starts_with('<'));
                }
            }
            has_begun |= !self.tree.is_empty();
            ensure!(
                self.tree.len() <= MAX_LINE,
                "{}:{}: the tree is longer than 1 MiB; put a blank line after each sentence",
                self.lines.reader.path.display(),
                self.line
            );
            if has_begun && self.layout == Layout::Wrapped && depth <= 0 {
                break;
            }
        }
        Ok(has_begun)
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
