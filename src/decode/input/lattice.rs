//! Word lattices in PLF, as cdec and Joshua read them: `((('a', -0.5, 1), ('ab', -1, 2),), (('b', 0, 1),),)`.
//!
//! It lists the arcs that leave each position. An arc is a word, a score or `{'name': value, …}`, and how many
//! positions it moves on.

use anyhow::{Context, Result, anyhow, ensure};

use crate::corpus::{LatticeArc, excerpt};
use crate::decode::forms::SOURCE_WORDS;

const MAX_POSITIONS: usize = 500;
const MAX_ARCS: usize = 20_000;
const MAX_FEATURES: usize = 100;

/// The words of an arc that has no word, in cdec and in Joshua.
const EMPTY: [&str; 2] = ["*EPS*", "<eps>"];

type WordArc = (String, LatticeArc);

pub fn is_lattice(line: &str) -> bool {
    line.chars().filter(|it| !it.is_whitespace()).take(3).eq(['('; 3])
}

/// The arcs that are on some path from the first position to the last. None is empty. A score with no name
/// goes under `feature`.
pub fn parse(line: &str, feature: &str) -> Result<Vec<WordArc>> {
    let (mut reader, mut arcs, mut positions) = (Reader { line, rest: line }, Vec::new(), 0);
    reader.list('(', ')', |reader| {
        ensure!(
            positions < MAX_POSITIONS,
            "the lattice has over {MAX_POSITIONS} positions; prune it"
        );
        positions += 1;
        reader.list('(', ')', |reader| {
            arcs.push(reader.arc(positions - 1, feature)?);
            check_arcs(arcs.len())
        })
    })?;
    ensure!(reader.rest.trim().is_empty(), reader.error("the end of the line"));
    if let Some((word, arc)) = arcs.iter().find(|(_, arc)| arc.span.end > positions) {
        let (word, start, length) = (excerpt(word), arc.span.start, arc.span.len());
        return Err(anyhow!(
            "the arc \"{word}\" from position {start} moves on by {length}, past the lattice's end at {positions}; shorten it"
        ));
    }
    let arcs = on_paths(arcs, positions);
    ensure!(
        !arcs.is_empty(),
        "no path leads through the lattice; give its positions the arcs that they lack"
    );
    let mut arcs = on_paths(without_empty_arcs(arcs)?, positions);
    arcs.iter_mut().for_each(|(_, arc)| arc.features.push((SOURCE_WORDS.into(), 1.0)));
    Ok(arcs)
}

fn check_arcs(count: usize) -> Result<()> {
    ensure!(
        count <= MAX_ARCS,
        "the lattice has over {MAX_ARCS} arcs, once empty ones are joined to their neighbours; prune it"
    );
    Ok(())
}

/// Keeps the arcs between positions that the start leads to, and that lead to the end.
fn on_paths(mut arcs: Vec<WordArc>, end: usize) -> Vec<WordArc> {
    arcs.sort_by_key(|(_, arc)| arc.span.start);
    let [mut is_reached, mut leads_on] =
        [0, end].map(|it| Vec::from_iter((0..=end).map(|at| at == it)));
    arcs.iter().for_each(|(_, arc)| is_reached[arc.span.end] |= is_reached[arc.span.start]);
    arcs.iter().rev().for_each(|(_, arc)| leads_on[arc.span.start] |= leads_on[arc.span.end]);
    arcs.retain(|(_, arc)| is_reached[arc.span.start] && leads_on[arc.span.end]);
    arcs
}

/// Joins each run of empty arcs to the word before it or, at the start, to the word after it.
fn without_empty_arcs(arcs: Vec<WordArc>) -> Result<Vec<WordArc>> {
    let (empty, mut words): (Vec<_>, Vec<_>) =
        arcs.into_iter().partition(|it| EMPTY.contains(&&*it.0));
    let extend = |arcs: &mut Vec<WordArc>, next: &[WordArc]| {
        // Those that are added are extended in their turn.
        for index in 0.. {
            let Some(arc) = arcs.get(index).cloned() else { break };
            arcs.extend(
                leaving(next, arc.1.span.end)
                    .iter()
                    .map(|it| (arc.0.clone(), joined(&arc.1, &it.1))),
            );
            check_arcs(arcs.len())?;
        }
        anyhow::Ok(())
    };
    let mut leading = leaving(&empty, 0).to_vec();
    extend(&mut words, &empty).and_then(|()| extend(&mut leading, &empty))?;
    words.sort_by_key(|(_, arc)| arc.span.start);
    let mut first_words = Vec::new();
    for (_, run) in &leading {
        first_words.extend(
            leaving(&words, run.span.end)
                .iter()
                .map(|(word, arc)| (word.clone(), joined(run, arc))),
        );
        check_arcs(words.len() + first_words.len())?;
    }
    Ok([words, first_words].concat())
}

/// The arcs that leave a position, among some in the order of their starts.
fn leaving(arcs: &[WordArc], position: usize) -> &[WordArc] {
    let [first, end] =
        [position, position + 1].map(|at| arcs.partition_point(|it| it.1.span.start < at));
    &arcs[first..end]
}

fn joined(first: &LatticeArc, second: &LatticeArc) -> LatticeArc {
    let mut features = first.features.clone();
    for (name, value) in &second.features {
        match features.iter_mut().find(|it| it.0 == *name) {
            Some(known) => known.1 += value,
            None => features.push((name.clone(), *value)),
        }
    }
    LatticeArc { span: first.span.start..second.span.end, features }
}

struct Reader<'a> {
    line: &'a str,
    rest: &'a str,
}

impl Reader<'_> {
    fn error(&self, expected: &str) -> String {
        let column = self.line[..self.line.len() - self.rest.len()].chars().count() + 1;
        format!(
            "the lattice has \"{}\" at column {column}, and not {expected}; write it as ((('word', 0.5, 1),),)",
            excerpt(self.rest)
        )
    }

    fn take(&mut self, mark: char) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(mark).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, mark: char) -> Result<()> {
        ensure!(self.take(mark), self.error(&format!("\"{mark}\"")));
        Ok(())
    }

    /// Reads items between brackets. A comma follows each, but need not follow the last.
    fn list(
        &mut self,
        open: char,
        close: char,
        mut item: impl FnMut(&mut Self) -> Result<()>,
    ) -> Result<()> {
        self.expect(open)?;
        while !self.take(close) {
            item(self)?;
            if !self.take(',') {
                return self.expect(close);
            }
        }
        Ok(())
    }

    /// A word or a name in quotes, in which a backslash escapes the next character.
    fn word(&mut self) -> Result<String> {
        const EXPECTED: &str = "one word in quotes";
        let quote = ['\'', '"']
            .into_iter()
            .find(|&quote| self.take(quote))
            .with_context(|| self.error(EXPECTED))?;
        let (mut chars, mut word) = (self.rest.chars(), String::new());
        loop {
            match chars.next().filter(|it| !it.is_ascii_whitespace()) {
                Some(end) if end == quote && !word.is_empty() => break,
                Some('\\') => word.extend(chars.next().filter(|it| !it.is_ascii_whitespace())),
                Some(letter) if letter != quote => word.push(letter),
                _ => return Err(anyhow!(self.error(EXPECTED))),
            }
        }
        self.rest = chars.as_str();
        Ok(word)
    }

    fn number(&mut self) -> Result<f32> {
        self.rest = self.rest.trim_start();
        let (text, rest) =
            self.rest.split_at(self.rest.find([',', ')', '}']).unwrap_or(self.rest.len()));
        let value = text.trim().parse().ok().filter(|it: &f32| it.abs() <= 1e9);
        let value = value.with_context(|| self.error("a number from -1e9 to 1e9"))?;
        self.rest = rest;
        Ok(value)
    }

    fn arc(&mut self, start: usize, feature: &str) -> Result<WordArc> {
        let (mut word, mut numbers, mut features) = (None, Vec::new(), Vec::new());
        self.list('(', ')', |reader| {
            match word {
                None => word = Some(reader.word()?),
                Some(_) if reader.rest.trim_start().starts_with('{') => {
                    reader.list('{', '}', |reader| {
                        ensure!(
                            features.len() < MAX_FEATURES,
                            "an arc has over {MAX_FEATURES} features; drop some"
                        );
                        let name = reader.word()?;
                        reader
                            .expect(':')
                            .and_then(|()| reader.number())
                            .map(|value| features.push((name, value)))
                    })?
                }
                Some(_) => numbers.push(reader.number()?),
            }
            Ok(())
        })?;
        let is_length = |length: &f32| length.fract() == 0.0 && *length >= 1.0;
        let (Some(word), Some(length), true) =
            (word, numbers.pop().filter(is_length), numbers.len() <= 1)
        else {
            return Err(anyhow!(
                "an arc from position {start} is malformed; give its word, one score and a length of 1 or more, as in ('word', 0.5, 1)"
            ));
        };
        features.extend(numbers.pop().map(|score| (feature.into(), score)));
        Ok((word, LatticeArc { span: start..start + length as usize, features }))
    }
}
