//! Warns of text that is taken as it stands but is unlike what preparing gives, and of raw text that is not raw.

use std::path::Path;

use anyhow::Result;

use super::Preparation;
use super::part::CorpusPart;
use crate::corpus::{CorpusFiles, LineReader, Side, TextOptions, for_each_raw_pair, words};
use crate::decode::Config;
use crate::pipeline::tune::CONFIG;
use crate::prepare::{Case, Preparer, tokeniser_for};
use crate::support::fingerprint::is_rereadable;
use crate::support::paths::resolve;
use crate::support::progress;
use crate::syntax::TreeParser;

/// How many of a text's first lines are looked at.
const LINES: u64 = 500;

/// So many sentences would not all lack a capital by chance.
const MANY: usize = 100;

impl Preparation {
    /// It can be called only once the links, the trees and the truecasers have been made.
    pub fn warn_of_unlike_corpora(&self) -> Result<()> {
        for (parts, files) in self.parts.iter().zip(self.corpora()) {
            if parts[0].is_raw || !files.paths().all(|(_, path)| is_rereadable(path)) {
                continue;
            }
            for (side, lines) in Side::BOTH.into_iter().zip(first_lines(&files)?) {
                let fault = find_fault(&lines, &self.preparer(side)?, self.section.case);
                if let Some((fault, column)) = fault.zip(files.words_of(side)) {
                    progress::warn(format_args!(
                        "the {side} in {} is taken as it stands, since the corpus has its own links or trees, but {fault}",
                        files.name_of(column)
                    ));
                }
            }
        }
        Ok(())
    }

    /// Warns of a raw corpus that had been tokenised already. A system learns its spacing from the target
    /// text, so it would put spaces before its full stops.
    pub(super) fn warn_if_tokenised(&self, part: &CorpusPart) -> Result<()> {
        let tokeniser = tokeniser_for(Side::Target, self.language(Side::Target));
        let has_loose_stop = |tokens: &str| {
            let mut text = String::new();
            tokeniser.undo(tokens, &mut text);
            text.ends_with(" .")
        };
        let lines = head(&part.tokens(Side::Target), TextOptions::default())?;
        if let Some(column) =
            part.given.words_of(Side::Target).filter(|_| is_common(&lines, has_loose_stop))
        {
            progress::warn(format_args!(
                "the target in {} is taken as raw text, but looks tokenised; give the raw text, or drop [prepare] and give links from `treegraft align`",
                part.given.name_of(column)
            ));
        }
        Ok(())
    }
}

fn head(path: &Path, options: TextOptions) -> Result<Vec<String>> {
    let (mut reader, mut lines) = (LineReader::open(path, options)?, Vec::new());
    while reader.count.all < LINES
        && let Some(line) = reader.next_line()?
    {
        lines.push(line.into_owned());
    }
    Ok(lines)
}

/// By side.
fn first_lines(files: &CorpusFiles) -> Result<[Vec<String>; 2]> {
    let (mut lines, mut trees) = ([Vec::new(), Vec::new()], TreeParser::default());
    for_each_raw_pair(files, LINES, |_, raw| {
        for (side, lines) in Side::BOTH.into_iter().zip(&mut lines) {
            raw.with_words(side, &mut trees, |words| lines.push(Vec::from_iter(words).join(" ")));
        }
        Ok(())
    })?;
    Ok(lines)
}

/// Warns if a table that a pipeline made from raw text is given a filter that is still raw.
pub fn warn_of_raw_filter(table: &Path, filter: &Path, options: TextOptions) -> Result<()> {
    let config = Config::read(&table.with_file_name(CONFIG)).ok();
    let is_for_table =
        |config: &Config| config.grammar.iter().any(|it| resolve(&it.path) == resolve(table));
    let settings = config.filter(is_for_table).and_then(|config| config.prepare);
    let Some(settings) = settings.filter(|_| is_rereadable(filter)) else { return Ok(()) };
    let (lines, preparer) = (head(filter, options)?, Preparer::for_input(&settings)?);
    if looks_untokenised(&lines, &preparer) || looks_uncased(&lines, &preparer) {
        progress::warn(format_args!(
            "{} looks raw, and would miss rules; put it through `{}`",
            filter.display(),
            settings.commands()[0]
        ));
    }
    Ok(())
}

fn find_fault(lines: &[String], preparer: &Preparer, case: Case) -> Option<&'static str> {
    let has = |test: fn(char) -> bool| lines.iter().any(|line| line.contains(test));
    if looks_untokenised(lines, preparer) {
        Some("it looks untokenised; drop them, or make them for what `treegraft tokenise` gives")
    } else if looks_uncased(lines, preparer) {
        Some("it is not cased as `case` says; case it so, or set case = \"keep\"")
    } else {
        let is_lower = lines.len() >= MANY && has(char::is_lowercase) && !has(char::is_uppercase);
        (is_lower && case != Case::Lower).then_some("it has no capitals; set case = \"lower\"")
    }
}

/// Tokenisers differ in details, so this goes only by the last word, where they all split off a full stop.
fn looks_untokenised(lines: &[String], preparer: &Preparer) -> bool {
    is_common(lines, |line| words(line).last().is_some_and(|it| preparer.tokens(it).contains(' ')))
}

fn looks_uncased(lines: &[String], preparer: &Preparer) -> bool {
    is_common(lines, |line| preparer.cased(line) != line)
}

fn is_common(lines: &[String], test: impl Fn(&str) -> bool) -> bool {
    4 * lines.iter().filter(|line| test(line)).count() > lines.len()
}
