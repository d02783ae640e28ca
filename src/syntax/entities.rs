//! What Moses' tokeniser, XML and Joshua write for special characters.

use std::borrow::Cow;

/// The last three are older spellings, which are read but never written.
const ENTITIES: [(u8, &str); 11] = [
    (b'&', "&amp;"),
    (b'|', "&#124;"),
    (b'<', "&lt;"),
    (b'>', "&gt;"),
    (b'\'', "&apos;"),
    (b'"', "&quot;"),
    (b'[', "&#91;"),
    (b']', "&#93;"),
    (b'|', "&bar;"),
    (b'[', "&bra;"),
    (b']', "&ket;"),
];

/// The replacements that Joshua makes in its input, which its rules must therefore match.
const JOSHUA: [(&str, &str); 3] = [("[", "-lsb-"), ("]", "-rsb-"), ("|", "-pipe-")];

/// Appends `text` as Moses' tokeniser would escape it.
pub fn escape(text: &[u8], out: &mut Vec<u8>) {
    for byte in text {
        let entity = ENTITIES.iter().find(|entity| entity.0 == *byte);
        out.extend_from_slice(entity.map_or(std::slice::from_ref(byte), |e| e.1.as_bytes()));
    }
}

/// The same, as a string.
pub fn escaped(text: &str) -> String {
    let mut out = Vec::new();
    escape(text.as_bytes(), &mut out);
    String::from_utf8(out).expect("entities are ASCII")
}

/// The first of Moses' entities in `text`.
pub fn first_in(text: &str) -> Option<&'static str> {
    let at = |start| ENTITIES.iter().find(|entity| text[start..].starts_with(entity.1));
    memchr::memchr_iter(b'&', text.as_bytes()).find_map(at).map(|entity| entity.1)
}

/// Undoes [`escape`], and decodes any `&#N;` or `&#xN;` that is not white space.
pub fn unescape(text: &str) -> Cow<'_, str> {
    if !text.contains('&') {
        return text.into();
    }
    let (mut plain, mut rest) = (String::new(), text);
    while let Some(start) = rest.find('&') {
        plain += &rest[..start];
        let (char, length) = decode(&rest[start..]).unwrap_or(('&', 1));
        plain.push(char);
        rest = &rest[start + length..];
    }
    (plain + rest).into()
}

/// Decodes only an `&#N;` at the start of the word. Exports escape a word's first character in that way
/// when the format would otherwise misread the word.
pub fn unescape_first(word: &str) -> String {
    let split = || word.strip_prefix("&#")?.split_once(';');
    let plain = split()
        .and_then(|(code, rest)| Some(format!("{}{rest}", char::from(code.parse::<u8>().ok()?))));
    plain.unwrap_or_else(|| word.into())
}

pub fn escape_for_joshua(word: &str) -> String {
    JOSHUA.iter().fold(word.into(), |word, (raw, escaped)| word.replace(raw, escaped))
}

pub fn unescape_from_joshua(word: &str) -> String {
    JOSHUA.iter().fold(unescape_first(word), |word, (raw, escaped)| word.replace(escaped, raw))
}

/// The character of the entity that `text` starts with, and the entity's length.
fn decode(text: &str) -> Option<(char, usize)> {
    const LONGEST: usize = "&#x10FFFF;".len();
    let entity = &text[..=text.bytes().take(LONGEST).position(|byte| byte == b';')?];
    if let Some(&(byte, _)) = ENTITIES.iter().find(|known| known.1 == entity) {
        return Some((byte.into(), entity.len()));
    }
    let digits = entity.strip_prefix("&#")?.strip_suffix(';')?;
    let code = digits.strip_prefix('x').map_or(digits.parse(), |hex| u32::from_str_radix(hex, 16));
    char::from_u32(code.ok()?).filter(|&char| char > ' ').map(|char| (char, entity.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entities_are_decoded_once() {
        assert_eq!(unescape("&amp;lt; &bar;&#233;&#xE9; &#10; &é; &"), "&lt; |éé &#10; &é; &");
        let (text, mut escaped) = ("&amp;|<'\"[x]>", Vec::new());
        escape(text.as_bytes(), &mut escaped);
        assert_eq!(unescape(std::str::from_utf8(&escaped).unwrap()), text);
    }
}
