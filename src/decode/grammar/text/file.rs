//! Reads the rules of a text grammar, and warns of whatever in it the decoder will not use.

use std::path::Path;

use anyhow::{Error, Result, bail};

use super::line::{Line, Unnamed};
use super::peer_glue::GlueLabels;
use super::{cdec, moses, travatar};
use crate::corpus::{LineReader, check_readable, excerpt};
use crate::decode::config::{GrammarFile, GrammarFormat};
use crate::decode::feature::Feature;
use crate::support::{file_kind, progress};
use crate::table::Scores;

/// A rule, after its line number.
type Numbered = (u64, Line);

pub fn read(file: &GrammarFile) -> Result<impl Iterator<Item = Line>> {
    let path = &file.path;
    check_readable(path)?;
    let mut lines =
        parse_all(file).map_err(|error| file_kind::explain(path, "a grammar", error))?;
    let glue = GlueLabels::find(lines.iter().map(|(_, line)| line));
    let (is_glue, is_empty) =
        (|line: &Line| glue.is_glue(line), |line: &Line| line.source.is_empty());
    warn_of(path, &lines, is_empty, "have no source side, and are left out");
    lines.retain(|(_, line)| !is_empty(line));
    warn_of(
        path,
        &lines,
        is_glue,
        "are another decoder's glue, and are left out; glue is built in, and its feature is `glue`",
    );
    lines.retain(|(_, line)| !is_glue(line));
    if let Some((number, _)) = lines.iter().find(|(_, line)| line.is_unary()) {
        bail!(
            "{}:{number}: the source side must have a word, or two gaps; remove this unary rule, or if it is glue, the glue grammar, since glue is built in",
            path.display()
        );
    }
    warn_of_differences(file, &lines);
    Ok(lines.into_iter().map(|(_, line)| line))
}

/// Warns of rules that are kept, but may not mean what they do to their own decoder.
fn warn_of_differences(GrammarFile { path, format, .. }: &GrammarFile, lines: &[Numbered]) {
    warn_of(
        path,
        lines,
        |line| line.has_stray_links,
        "have links outside their sides; those links are left out",
    );
    if matches!(format, GrammarFormat::Moses | GrammarFormat::Joshua) {
        warn_of(
            path,
            lines,
            |line| line.markers > 0,
            "have <s> or </s>, which match only those words, and not the ends of a sentence",
        );
    }
    let mut words =
        lines.iter().flat_map(|(_, line)| &line.source).filter(|it| !it.is_empty()).peekable();
    let has_factors =
        words.peek().is_some() && words.all(|word| word.trim_matches('|').contains('|'));
    if *format == GrammarFormat::Moses && has_factors {
        warn_of(
            path,
            lines,
            |_| true,
            "have factors, as in word|tag; each such token is read as one word",
        );
    }
}

fn warn_of(path: &Path, lines: &[Numbered], is_affected: impl Fn(&Line) -> bool, what: &str) {
    let mut affected = lines.iter().filter(|(_, line)| is_affected(line));
    if let Some((first, _)) = affected.next() {
        let (path, count) = (path.display(), 1 + affected.count());
        progress::warn(format_args!("{path}:{first}: {count} rule(s), from this one on, {what}"));
    }
}

fn parse_all(file: &GrammarFile) -> Result<Vec<Numbered>> {
    let (mut reader, unnamed) = (LineReader::open(&file.path, Default::default())?, unnamed(file)?);
    let (mut lines, mut number) = (Vec::new(), 0);
    while let Some(text) = reader.next_line()? {
        number += 1;
        if !text.is_empty() {
            let line = parse(&text, file.format, &unnamed).map_err(|error| {
                let place = format!("{}:{number}: \"{}\"", file.path.display(), excerpt(&text));
                suggest_format(error, &text, file.format).context(place)
            })?;
            lines.push((number, line));
        }
    }
    Ok(lines)
}

fn parse(text: &str, format: GrammarFormat, unnamed: &Unnamed) -> Result<Line> {
    match format {
        GrammarFormat::Moses => moses::parse(text, unnamed),
        GrammarFormat::Cdec => cdec::CDEC.parse(text, unnamed),
        GrammarFormat::Joshua => cdec::JOSHUA.parse(text, unnamed),
        GrammarFormat::Travatar => travatar::parse(text),
        GrammarFormat::Table => unreachable!("a table is not read as text"),
    }?
    .checked()
}

/// Without `scores`, the first four are a table's, and any more have the names that the peer gives them.
fn unnamed(file: &GrammarFile) -> Result<Unnamed> {
    let prefix = match file.format {
        GrammarFormat::Cdec => Some("PhraseModel_"),
        GrammarFormat::Joshua => Some("tm_pt_"),
        _ => None,
    };
    Ok(match &file.scores {
        Some(names) => Unnamed {
            listed: names.iter().map(|name| Feature::parse(name)).collect::<Result<_>>()?,
            prefix: None,
        },
        None => Unnamed { listed: Scores::NAMES.map(Feature::plain).into(), prefix },
    })
}

/// Adds to a line's error the format that could read it, if that is another.
fn suggest_format(error: Error, text: &str, given: GrammarFormat) -> Error {
    let any = Unnamed { listed: Vec::new(), prefix: Some("") };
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
