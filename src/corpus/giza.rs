//! Reads GIZA++'s A3 files, which have three lines for each pair:
//!
//! ```text
//! # Sentence pair (1) source length 2 target length 2 alignment score : 0.01
//! thé vert
//! NULL ({ }) green ({ 2 }) tea ({ 1 })
//! ```
//!
//! GIZA++ is run in both directions, so either sentence may be the corpus' source.

use std::cmp::Ordering;

use super::leaves::are_too_many;
use super::{Column, Link, Reason, Reject, Side, excerpt, words};
use crate::syntax::is_same_word;

/// Stands for the header in a pair that has been joined into one line. The header's number is left out,
/// so that a pair which moves in its file is still the same pair.
pub const HEADER: &str = "\r#";

/// Starts each of the other lines.
const LINE: char = '\r';

pub fn is_header(line: &str) -> bool {
    line.starts_with("# Sentence pair (")
}

pub fn join_line(pair: &mut String, line: &str) {
    if is_header(line) {
        *pair += HEADER;
    } else {
        pair.push(LINE);
        *pair += line;
    }
}

struct Alignment<'a> {
    /// The words of the third line, and those of the second.
    sentences: [Vec<&'a str>; 2],
    /// Positions in those, from 0.
    links: Vec<[usize; 2]>,
}

impl<'a> Alignment<'a> {
    fn parse(plain: &'a str, annotated: &'a str) -> Option<Self> {
        let (plain, mut tokens) = (Vec::from_iter(words(plain)), words(annotated));
        let (mut listed, mut links) = (Vec::new(), Vec::new());
        while let Some(word) = tokens.next() {
            tokens.next().filter(|&token| token == "({")?;
            while let token = tokens.next()?
                && token != "})"
            {
                let position = token.parse().ok().filter(|at| (1..=plain.len()).contains(at))?;
                // The first word is NULL, whose positions are the unaligned ones.
                links.extend(listed.len().checked_sub(1).map(|own| [own, position - 1]));
            }
            listed.push(word);
        }
        (listed.first() == Some(&"NULL"))
            .then(|| Self { sentences: [listed.split_off(1), plain], links })
    }

    /// How many words are the pair's, if the third line is this side. `None` if the lengths differ.
    fn agreement(&self, third: Side, pair: &[Vec<&str>; 2]) -> Option<usize> {
        let sides = [third, third.other()].map(|side| &pair[side as usize]);
        let agree = |(own, side): (&Vec<&str>, &Vec<&str>)| {
            let same = own.iter().zip(side).filter(|(own, word)| is_same_word(own, word));
            (own.len() == side.len()).then(|| same.count())
        };
        self.sentences.iter().zip(sides).map(agree).sum()
    }
}

/// Parses the links of the `lines` that follow a header. The words of the `pair` tell which sentence is
/// which. If they cannot, the third line is the side that is named `first`.
///
/// Returns a warning if the sentences have the pair's lengths, but seem to be another's.
pub fn parse(
    lines: &str,
    pair: &[Vec<&str>; 2],
    first: Side,
    links: &mut Vec<Link>,
) -> Result<Option<String>, Reject> {
    let reject = |problem| Reject::new(Reason::MalformedLink, Column::Links, problem);
    let (plain, annotated) = lines.rsplit_once(LINE).unwrap_or_default();
    let alignment = Alignment::parse(plain.trim_start_matches(LINE), annotated).ok_or_else(|| {
        reject(format!(
            "\"{}\" is not GIZA++'s list of links for the sentence above it; it should be like NULL ({{ }}) tea ({{ 1 }})",
            excerpt(annotated)
        ))
    })?;
    let [usual, turned] = [first, first.other()].map(|side| alignment.agreement(side, pair));
    let third = match usual.cmp(&turned) {
        Ordering::Less => first.other(),
        _ if usual.is_some() => first,
        _ => {
            let [listed, plain] = alignment.sentences.each_ref().map(Vec::len);
            return Err(reject(format!(
                "GIZA++ aligned sentences of {listed} and {plain} words, but the pair has {} and {}; give the text that it was given, in the same order",
                pair[0].len(),
                pair[1].len()
            )));
        }
    };
    links.clear();
    links.extend(alignment.links.iter().map(|&[listed, plain]| {
        let [source, target] =
            if third == Side::Source { [listed, plain] } else { [plain, listed] };
        Link { source: source as u16, target: target as u16 }
    }));
    links.sort_unstable();
    links.dedup();
    let words = pair[0].len() + pair[1].len();
    Ok(are_too_many(words - usual.max(turned).unwrap_or(0), words).then(|| {
        format!(
            "GIZA++ aligned \"{}\", but the pair has other words; check that the links are those of these pairs, in the same order, as the parts that MGIZA writes are not until they are merged",
            excerpt(plain.trim_start_matches(LINE))
        )
    }))
}
