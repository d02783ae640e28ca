//! Parses the lines of a text grammar, on several threads.

use std::path::Path;

use anyhow::{Error, Result};

use super::line::{Line, Unnamed};
use super::{cdec, moses, travatar};
use crate::corpus::{LineReader, check_readable, excerpt};
use crate::decode::config::{GrammarFile, GrammarFormat};
use crate::decode::feature::Feature;
use crate::support::file_kind;
use crate::support::parallel::map_in_order;
use crate::table::Scores;

/// A thread parses about this many bytes of lines at a time.
const BATCH_BYTES: usize = 32 << 10;

pub struct TextLine {
    /// From 1.
    pub number: u64,
    pub text: String,
    /// Absent for an empty line.
    pub rule: Option<Line>,
}

/// Visits every line, in order.
pub fn for_each_line(
    (path, format): (&Path, GrammarFormat),
    unnamed: &Unnamed,
    threads: usize,
    mut visit: impl FnMut(TextLine) -> Result<()>,
) -> Result<()> {
    check_readable(path)?;
    let explain = |error| file_kind::explain(path, "a grammar", error);
    let mut reader = LineReader::open(path, Default::default()).map_err(explain)?;
    let batches = std::iter::from_fn(|| next_batch(&mut reader).transpose());
    let parse_line = |line: &mut TextLine| {
        let text = &line.text;
        let rule = (!text.is_empty()).then(|| parse(text, format, unnamed)).transpose();
        line.rule = rule.map_err(|error| {
            let place = format!("{}:{}: \"{}\"", path.display(), line.number, excerpt(text));
            suggest_format(error, text, format).context(place)
        })?;
        Ok(())
    };
    let parse_batch = |batch: Result<Vec<TextLine>>| {
        let parsed = batch.and_then(|mut it| it.iter_mut().try_for_each(parse_line).map(|()| it));
        parsed.map_err(explain)
    };
    map_in_order(batches, threads, parse_batch, |batch| batch.into_iter().try_for_each(&mut visit))
}

fn next_batch(reader: &mut LineReader) -> Result<Option<Vec<TextLine>>> {
    let (mut batch, mut bytes) = (Vec::new(), 0);
    while bytes < BATCH_BYTES
        && let Some(text) = reader.next_line()?.map(String::from)
    {
        bytes += text.len() + 1;
        batch.push(TextLine { number: reader.count.all, text, rule: None });
    }
    Ok((!batch.is_empty()).then_some(batch))
}

/// All the rules of a small file, each after its line number, and with the file's own `feature`.
pub fn read_lines(file: &GrammarFile) -> Result<Vec<(u64, Line)>> {
    let (counter, mut lines) = (file.counter()?, Vec::new());
    for_each_line((&file.path, file.format), &Unnamed::of(file)?, 1, |line| {
        lines.extend(line.rule.map(|rule| (line.number, rule)));
        Ok(())
    })?;
    lines.iter_mut().for_each(|(_, rule)| rule.features.extend(counter.map(|it| (it, 1.0))));
    Ok(lines)
}

fn parse(text: &str, format: GrammarFormat, unnamed: &Unnamed) -> Result<Line> {
    match format {
        GrammarFormat::Moses => moses::parse(text, unnamed),
        GrammarFormat::Cdec => cdec::CDEC.parse(text, unnamed),
        GrammarFormat::Joshua => cdec::JOSHUA.parse(text, unnamed),
        GrammarFormat::Travatar => travatar::parse(text),
        GrammarFormat::Table | GrammarFormat::Compiled => unreachable!("it is not text"),
    }?
    .checked()
}

impl Unnamed {
    /// Without `scores`, the first four are a table's, and any more have the names that the peer gives them.
    pub fn of(file: &GrammarFile) -> Result<Self> {
        let prefix = match file.format {
            GrammarFormat::Cdec => Some(Self::CDEC_PREFIX.into()),
            GrammarFormat::Joshua => Some("tm_pt_".into()),
            _ => None,
        };
        Ok(match &file.scores {
            Some(names) => Self {
                listed: names.iter().map(|name| Feature::parse(name)).collect::<Result<_>>()?,
                prefix: None,
            },
            None => Self { listed: Scores::NAMES.map(Feature::plain).into(), prefix },
        })
    }
}

/// Adds to a line's error the format that could read it, if that is another.
fn suggest_format(error: Error, text: &str, given: GrammarFormat) -> Error {
    let any = Unnamed::numbered("");
    let formats = [
        (GrammarFormat::Travatar, "\"travatar\""),
        (GrammarFormat::Cdec, "\"cdec\" or \"joshua\""),
        (GrammarFormat::Moses, "\"moses\""),
    ];
    let fits = |format| parse(text, format, &any).is_ok();
    match formats.into_iter().find(|&(format, _)| fits(format)).filter(|_| !fits(given)) {
        Some((_, name)) => anyhow::anyhow!("{error:#}; the line would suit format = {name}"),
        None => error,
    }
}
