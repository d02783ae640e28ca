//! Reads a line of word links.

use super::{Link, words};

#[derive(Debug, PartialEq, Eq)]
pub enum LinkError<'a> {
    Malformed(&'a str),
    OutOfRange(&'a str),
}

/// Parses links between sentences of the given lengths, and leaves them sorted and distinct.
pub fn parse<'a>(
    line: &'a str,
    lengths: [usize; 2],
    links: &mut Vec<Link>,
) -> Result<(), LinkError<'a>> {
    links.clear();
    for text in words(line) {
        let (source, target) = parse_link(text.as_bytes()).ok_or(LinkError::Malformed(text))?;
        if source >= lengths[0] || target >= lengths[1] {
            return Err(LinkError::OutOfRange(text));
        }
        links.push(Link { source: source as u16, target: target as u16 });
    }
    links.sort_unstable();
    links.dedup();
    Ok(())
}

/// `?` and `p` mark possible links, which count like sure ones.
fn parse_link(text: &[u8]) -> Option<(usize, usize)> {
    let middle = text.iter().position(|byte| matches!(byte, b'-' | b'?' | b'p'))?;
    Some((number(&text[..middle])?, number(&text[middle + 1..])?))
}

fn number(digits: &[u8]) -> Option<usize> {
    let append = |value: usize, digit: &u8| {
        let shifted = value.saturating_mul(10);
        digit.is_ascii_digit().then(|| shifted.saturating_add(usize::from(digit - b'0')))
    };
    digits.iter().try_fold(0, append).filter(|_| !digits.is_empty())
}
