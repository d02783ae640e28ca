//! What is kept of the labels that a parser writes.

/// The options that choose a tree's labels.
#[derive(Clone, Copy, Debug, Default)]
pub struct LabelStyle {
    /// Whether CoNLL's fifth column gives the tags, and not its fourth.
    pub xpos: bool,
    pub drop_function_tags: bool,
}

/// The labels that parsers put above a sentence's own root.
pub fn is_wrapper(label: &str) -> bool {
    matches!(label, "" | "ROOT" | "TOP" | "S1" | "VROOT")
}

impl LabelStyle {
    /// The part of a bracket's label that names its category: `NP-SBJ` or `NP`, for `NP-SBJ-1`.
    #[inline]
    pub(super) fn category(self, label: &str) -> &str {
        // A label that starts with a hyphen, as -LRB- does, has no function tags.
        if self.drop_function_tags
            && let Some(end @ 1..) = label.find(['-', '='])
        {
            return &label[..end];
        }
        without_indices(label)
    }
}

/// Drops the numbers that tie a node to a trace or to a gap, as in `NP-1` and `VP=2`.
#[inline]
fn without_indices(mut label: &str) -> &str {
    while label.as_bytes().last().is_some_and(u8::is_ascii_digit)
        && let Some(rest) =
            label.trim_end_matches(|char: char| char.is_ascii_digit()).strip_suffix(['-', '='])
        && !rest.is_empty()
    {
        label = rest;
    }
    label
}
