//! The classes of characters that the tokeniser tells apart, and the normalisation of a line.

use std::borrow::Cow;

use icu_normalizer::ComposingNormalizerBorrowed;

pub const APOSTROPHES: [char; 2] = ['\'', '’'];

pub const NO_BREAK_SPACE: char = '\u{a0}';
pub const NARROW_SPACE: char = '\u{202f}';

/// The only spaces of a normalised line.
pub const SPACES: [char; 3] = [' ', NO_BREAK_SPACE, NARROW_SPACE];

pub fn is_apostrophe(token: &str) -> bool {
    token == "'" || token == "’"
}

/// Whether the character is of a script that needs a dictionary to find its words.
pub fn is_unspaced(char: char) -> bool {
    matches!(char,
        '\u{e00}'..='\u{eff}' // Thai and Lao
        | '\u{1000}'..='\u{109f}' // Burmese
        | '\u{1780}'..='\u{17ff}' // Khmer
        | '\u{3005}'..='\u{3007}' | '\u{3040}'..='\u{30ff}' | '\u{ff66}'..='\u{ff9f}' // kana
        | '\u{3400}'..='\u{9fff}' | '\u{f900}'..='\u{faff}' | '\u{20000}'..='\u{3ffff}' // Han
    )
}

/// Whether the character is full-width punctuation or the like, which has its own room.
pub fn is_wide(char: char) -> bool {
    matches!(char, '\u{3000}'..='\u{303f}' | '\u{fe30}'..='\u{fe4f}' | '\u{ff00}'..='\u{ff65}')
}

/// Joiners, variation selectors and tags: invisible, but part of the spelling of Persian or of emoji.
pub fn is_modifier(char: char) -> bool {
    matches!(char, '\u{200c}' | '\u{200d}' | '\u{fe00}'..='\u{fe0f}' | '\u{e0000}'..='\u{e01ef}')
}

/// Soft hyphens, zero-width spaces, byte-order marks and marks of direction.
fn is_invisible(char: char) -> bool {
    matches!(char,
        '\u{ad}' | '\u{61c}' | '\u{180e}' | '\u{200b}' | '\u{200e}' | '\u{200f}'
        | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{206f}' | '\u{feff}' | '\u{fff9}'..='\u{fffb}'
    )
}

fn is_odd_space(char: char) -> bool {
    (char.is_control() || char.is_whitespace()) && !SPACES.contains(&char)
}

/// For each byte, whether it may be part of an ASCII digit or of a Latin letter up to U+017F. The
/// last bytes of × and ÷ are left out, and with them a few rare letters.
static IS_LATIN: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0);
    while byte < 256 {
        table[byte] = (byte as u8).is_ascii_alphanumeric()
            || matches!(byte, 0x80..=0xbf | 0xc3..=0xc5) && byte != 0x97 && byte != 0xb7;
        byte += 1;
    }
    table
};

/// Whether the byte is part of a Latin letter or a digit, given that all before it in its word are.
#[inline]
pub fn is_latin(byte: u8) -> bool {
    IS_LATIN[usize::from(byte)]
}

/// Whether the line is printable ASCII and Latin letters, which [`normalise`] leaves alone.
pub fn is_plainly_normal(line: &str) -> bool {
    // With no early exit, the loop is vectorised.
    line.bytes()
        .fold(true, |all, byte| all & matches!(byte, b' '..=b'~' | 0x80..=0xbf | 0xc3..=0xc5))
}

/// The line in NFC, without invisible characters, and with a space for each control character.
pub fn normalise(line: &str) -> Cow<'_, str> {
    let nfc = const { ComposingNormalizerBorrowed::new_nfc() };
    let is_odd = |char: char| {
        !matches!(char, ' '..='~')
            && (is_odd_space(char) || is_invisible(char) || is_modifier(char))
    };
    if !line.contains(is_odd) {
        return nfc.normalize(line);
    }
    let mut clean = String::with_capacity(line.len());
    for char in line.chars().filter(|&char| !is_invisible(char)) {
        let has_base = || clean.ends_with(|last: char| !last.is_ascii() && !SPACES.contains(&last));
        if !is_modifier(char) || has_base() {
            clean.push(if is_odd_space(char) { ' ' } else { char });
        }
    }
    nfc.normalize(&clean).into_owned().into()
}
