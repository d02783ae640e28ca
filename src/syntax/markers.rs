//! What parsers print besides trees: scores, notes, and markers for a failed parse.

use super::label_style::is_wrapper;

/// Whether the line only says something of the tree, or the marker, on the next line.
pub fn is_note(line: &str) -> bool {
    // The first two are the Stanford parser's, and the others BitPar's.
    ["Sentence skipped:", "# Parse 1 with score ", "vitprob=", "logvitprob="]
        .iter()
        .any(|start| line.starts_with(start))
}

/// Whether the line is the Stanford parser's or BitPar's way of saying that it found no tree.
pub fn is_failure(line: &str) -> bool {
    line == "SENTENCE_SKIPPED_OR_UNPARSABLE" || line.starts_with("No parse for")
}

/// Whether the text stands for no tree and no words, as a marker, `(())` and `(ROOT)` do.
pub fn is_empty_parse(text: &str) -> bool {
    let tree = without_scores(text).trim_start_matches([' ', '\t']);
    let mut labels = tree.split('(').map(|node| node.trim_matches([')', ' ', '\t']));
    let is_balanced = || tree.matches('(').count() == tree.matches(')').count();
    is_failure(text) || (labels.next() == Some("") && labels.all(is_wrapper) && is_balanced())
}

/// The tree of a line such as `<doc.1> (S1 …)`, which BLLIP prints for a sentence that has a name.
pub fn after_name(line: &str) -> Option<&str> {
    let (name, tree) = line.strip_prefix('<')?.split_once("> ")?;
    (tree.starts_with("(S1 ") && !name.contains(' ')).then_some(tree)
}

/// Drops any numbers, or name, before a bracketed tree. The Berkeley parser prints up to three numbers.
pub fn without_scores(line: &str) -> &str {
    let is_score = |text: &str| text.is_empty() || text.replace(',', ".").parse::<f64>().is_ok();
    match line.bytes().position(|byte| byte == b'(') {
        Some(start @ 1..) if line[..start].split([' ', '\t']).all(is_score) => &line[start..],
        _ => after_name(line).unwrap_or(line),
    }
}
