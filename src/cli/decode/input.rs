//! The decoder's input, as it arrives.

use std::collections::VecDeque;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use crate::corpus::{LineReader, Source, entity_hint};
use crate::decode::InputPreparer;
use crate::support::progress;
use crate::syntax::entities;

/// The sentences to translate, each with its tree if the system reads those.
pub struct Input {
    lines: LineReader,
    /// The translation that each line must have, in forced decoding.
    targets: Option<LineReader>,
    preparer: InputPreparer,
    ready: VecDeque<Result<Source>>,
    has_ended: bool,
    /// Taken when the text is found to look escaped, so that the user is told once.
    name_for_hint: Option<PathBuf>,
}

impl Input {
    /// A parser is much quicker with many sentences at a time, and some must be started for each batch.
    const PARSER_BATCH: usize = 500;

    pub fn new(
        lines: LineReader,
        targets: Option<LineReader>,
        preparer: InputPreparer,
        name_for_hint: Option<PathBuf>,
    ) -> Self {
        Self { lines, targets, preparer, ready: VecDeque::new(), has_ended: false, name_for_hint }
    }

    fn fill(&mut self) {
        let (mut lines, first_line) = (Vec::new(), self.lines.count.all + 1);
        let read = self.read_batch(&mut lines);
        match self.preparer.complete(lines.clone()) {
            Ok(sources) => self.ready.extend(sources.into_iter().map(Ok)),
            Err(error) if self.preparer.runs_parser() => {
                self.parse_until_failure(&lines, first_line, error)
            }
            Err(error) => self.ready.push_back(Err(error)),
        }
        self.ready.extend(read.err().map(Err));
        if self.has_ended {
            self.preparer.finish();
        }
    }

    /// After the parser has failed on a batch, finds by halving the sentences that come before the fault, so
    /// that those are still translated.
    fn parse_until_failure(
        &mut self,
        mut lines: &[Source],
        mut line: u64,
        mut error: anyhow::Error,
    ) {
        while lines.len() > 1 {
            let (first, rest) = lines.split_at(lines.len() / 2);
            match self.preparer.complete(first.to_vec()) {
                Ok(sources) => {
                    self.ready.extend(sources.into_iter().map(Ok));
                    (lines, line) = (rest, line + first.len() as u64);
                }
                Err(again) => (lines, error) = (first, again),
            }
        }
        self.ready.push_back(Err(error.context(format!("{}:{line}", self.lines.path.display()))));
    }

    /// Never waits long for a second line, whose writer may itself be waiting for an answer.
    fn read_batch(&mut self, lines: &mut Vec<Source>) -> Result<()> {
        let most = if self.preparer.runs_parser() { Self::PARSER_BATCH } else { 1 };
        while lines.is_empty() || (lines.len() < most && !self.lines.has_paused()) {
            let Some(line) = self.lines.next_line()? else {
                self.has_ended = true;
                return self.check_targets_end();
            };
            if let Some(entity) = entities::first_in(&line)
                && let Some(name) = self.name_for_hint.take()
            {
                progress::warn(entity_hint(&name, entity));
            }
            let mut source = self.preparer.read(&line).with_context(|| place_in(&self.lines))?;
            self.force(&mut source)?;
            lines.push(source);
        }
        Ok(())
    }

    fn force(&mut self, source: &mut Source) -> Result<()> {
        let Some(targets) = &mut self.targets else { return Ok(()) };
        let target = targets.next_line()?.map(String::from).with_context(|| {
            let (path, count) = (targets.path.display(), targets.count.all);
            format!("{path} ends after {count} lines; give --force a line for each sentence")
        })?;
        self.preparer.reader.force(source, &target).with_context(|| place_in(targets))
    }

    fn check_targets_end(&mut self) -> Result<()> {
        let Some(targets) = &mut self.targets else { return Ok(()) };
        while targets.next_line()?.is_some() {}
        let (lines, sentences) = (targets.count.filled, self.lines.count.all);
        ensure!(
            lines <= sentences,
            "{} has {lines} lines for {sentences} sentences; give --force a line for each",
            targets.path.display()
        );
        Ok(())
    }
}

/// The file and the number of the line that was read last.
fn place_in(lines: &LineReader) -> String {
    format!("{}:{}", lines.path.display(), lines.count.all)
}

impl Iterator for Input {
    type Item = Result<Source>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.ready.is_empty() && !self.has_ended {
            self.fill();
        }
        self.ready.pop_front()
    }
}
