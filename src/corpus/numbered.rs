//! Reads links that are written one a line, as in the alignment tasks of 2003 and 2005.
//!
//! A line is `PAIR SOURCE TARGET`, and then perhaps `S` or `P` and a confidence. All count from 1, and
//! position 0 is no word. A pair with no links has no line.

use anyhow::{Context, Result, ensure};

use super::lines::{MAX_LINE, check_text, trim, without_mark};
use super::{LineReader, TextOptions, excerpt, words};

/// Starts each link of a pair that has been joined into one line.
pub const LINK: char = '\r';

/// A longer run of pairs with no links is taken for a wrong number.
const MAX_GAP: u64 = 100_000;

pub fn is_link(line: &str) -> bool {
    let is_number = |field: &str| field.bytes().all(|byte| byte.is_ascii_digit());
    (3..=5).contains(&words(line).count()) && words(line).take(3).all(is_number)
}

/// The positions in what follows a pair's number, and whether the link is sure.
pub fn parse_link(text: &str) -> Option<([usize; 2], bool)> {
    let mut fields = words(text).peekable();
    let positions = [fields.next()?.parse().ok()?, fields.next()?.parse().ok()?];
    let kind = fields.next_if(|field| matches!(*field, "S" | "P" | "s" | "p"));
    fields.next_if(|confidence| confidence.parse::<f64>().is_ok());
    fields.next().is_none().then_some((positions, !matches!(kind, Some("P" | "p"))))
}

/// Gathers the lines of each pair of one file.
#[derive(Default)]
pub struct Gatherer {
    /// The number of the last pair that was given.
    pair: u64,
}

impl Gatherer {
    /// Appends the next pair as one line, with a [`LINK`] for each line of the file and without the
    /// pair's number. `held` keeps a line that belongs to a later pair. Returns whether there was a pair.
    pub fn append_pair(
        &mut self,
        reader: &mut LineReader,
        held: &mut Vec<u8>,
        out: &mut Vec<u8>,
    ) -> Result<bool> {
        let (start, mut has_links) = (out.len(), false);
        while !held.is_empty() || reader.append_line(held)? {
            let line = check_text(held, reader.count.all, &reader.path, TextOptions::default())?;
            let line = trim(without_mark(line.trim_end_matches('\n')));
            let place = || format!("{}:{}", reader.path.display(), reader.count.all);
            let (pair, link) = self.split(line).with_context(place)?;
            if pair > self.pair + 1 {
                break;
            }
            has_links |= !line.is_empty();
            out.push(LINK as u8);
            out.extend(link.bytes().map(|byte| if byte == LINK as u8 { b' ' } else { byte }));
            ensure!(
                out.len() - start <= MAX_LINE,
                "{}: a pair has over 1 MiB of links; check the numbers that start the lines",
                place()
            );
            held.clear();
        }
        if !has_links && held.is_empty() {
            out.truncate(start);
            return Ok(false);
        }
        self.pair += 1;
        out.push(b'\n');
        Ok(true)
    }

    /// The number of a line's pair, and the rest of the line. A blank line belongs to the current pair.
    fn split<'a>(&self, line: &'a str) -> Result<(u64, &'a str)> {
        let current = self.pair + 1;
        if line.is_empty() {
            return Ok((current, line));
        }
        let (pair, link) = line
            .split_once([' ', '\t'])
            .and_then(|(pair, link)| Some((pair.parse().ok().filter(|&pair| pair > 0)?, link)))
            .with_context(|| {
                format!(
                    "\"{}\" is not a link; write PAIR SOURCE TARGET, each counted from 1",
                    excerpt(line)
                )
            })?;
        ensure!(
            pair >= current,
            "a link of pair {pair} comes after one of a later pair; put the file through `sort -n`"
        );
        ensure!(
            pair - current <= MAX_GAP,
            "the links jump to pair {pair}; number the pairs of each file from 1"
        );
        Ok((pair, link))
    }
}

/// Visits each pair that a [`Gatherer`] appended, with the number of the line that it starts on.
pub fn for_each_pair(text: &str, mut line: u64, mut visit: impl FnMut(u64, &str)) {
    for pair in text.split_terminator('\n') {
        visit(line, pair.trim_end_matches(LINK));
        line += pair.matches(LINK).count() as u64;
    }
}
