//! A token, the gap before it, and the marks that record an unusual gap.

use super::characters::{NARROW_SPACE, NO_BREAK_SPACE};

/// What stands between two tokens in the text.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Gap {
    Joined,
    Space,
    NoBreakSpace,
    NarrowSpace,
}

impl Gap {
    const ALL: [Self; 4] = [Self::Joined, Self::Space, Self::NoBreakSpace, Self::NarrowSpace];

    /// The gap that these spaces make. Several count as one plain space.
    pub fn of(spaces: &str) -> Self {
        match spaces {
            "" => Self::Joined,
            "\u{a0}" => Self::NoBreakSpace,
            "\u{202f}" => Self::NarrowSpace,
            _ => Self::Space,
        }
    }

    pub fn text(self) -> Option<char> {
        [None, Some(' '), Some(NO_BREAK_SPACE), Some(NARROW_SPACE)][self as usize]
    }

    pub fn mark(self) -> char {
        ['￭', '␣', '⍽', '⎵'][self as usize]
    }

    pub fn from_mark(mark: char) -> Option<Self> {
        Self::ALL.into_iter().find(|gap| gap.mark() == mark)
    }

    pub fn is_mark(char: char) -> bool {
        Self::from_mark(char).is_some()
    }

    /// The token for the mark's own character, where a text has it. No text gives such a token
    /// otherwise, since a backslash is always split off.
    pub fn escaped_mark(self) -> &'static str {
        [r"\uffed", r"\u2423", r"\u237d", r"\u23b5"][self as usize]
    }

    pub fn from_escaped_mark(token: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|gap| gap.escaped_mark() == token)
    }
}

#[derive(Clone, Copy)]
pub struct Token<'a> {
    pub text: &'a str,
    pub gap: Gap,
    /// Whether the text is known to be words of letters and digits with one space between them.
    /// Spacing looks only at the ends of such a run, so it can pass as one token.
    pub is_plain: bool,
}

/// The tokens of a line. Most lines need no allocation.
pub type Tokens<'a> = smallvec::SmallVec<[Token<'a>; 32]>;
