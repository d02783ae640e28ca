//! Shares the reading of some files among the workers.
//!
//! A *section* is what one worker reads: a range of a plain file, or the whole of any other. The
//! sentences of a section can be numbered only once those before it in its column have been counted.

use std::collections::HashMap;
use std::ops::Range;

use anyhow::Result;

use crate::corpus::{Cutter, FileId, Form, Offset, Part};

/// Small enough that the sections of one round of reading belong to many workers.
const RANGE_BYTES: u64 = 256 << 10;

pub struct Section {
    pub part: usize,
    pub file: FileId,
    /// Absent for a whole file.
    pub range: Option<Range<u64>>,
    /// Whether it ends its column, so that nothing waits for its count.
    pub is_last: bool,
}

/// Every section, in order of part, column and position. Worker `n` of `peers` reads every
/// `peers`-th, from the `n`-th.
pub fn divide(parts: &[Part], peers: usize) -> Vec<Section> {
    let mut sections = Vec::new();
    for (part, columns) in parts.iter().map(|part| &part.columns).enumerate() {
        for (column, files) in columns.iter().map(|column| &column.files).enumerate() {
            for (file, input) in files.iter().enumerate() {
                let section =
                    |range| Section { part, file: FileId { column, file }, range, is_last: false };
                match input.plain_size.filter(|&size| size > RANGE_BYTES && peers > 1) {
                    Some(size) => sections.extend(ranges(size).map(|range| section(Some(range)))),
                    None => sections.push(section(None)),
                }
            }
            sections.last_mut().expect("a column has a file").is_last = true;
        }
    }
    sections
}

fn ranges(size: u64) -> impl Iterator<Item = Range<u64>> {
    (0..size).step_by(RANGE_BYTES as usize).map(move |start| start..size.min(start + RANGE_BYTES))
}

/// What comes before each section, given how many lines and sentences each has.
pub fn starts(sections: &[Section], counts: &[Offset]) -> Vec<Offset> {
    let (mut next, mut starts) = (Offset::default(), Vec::new());
    for (section, count) in sections.iter().zip(counts) {
        if section.range.as_ref().is_none_or(|range| range.start == 0) {
            next.lines = 0;
        }
        starts.push(next);
        next.lines += count.lines;
        next.sentences = if section.is_last { 0 } else { next.sentences + count.sentences };
    }
    starts
}

/// Opens sections, and reads the start of each file only once to tell its form.
#[derive(Default)]
pub struct Opener(HashMap<(usize, FileId), Form>);

impl Opener {
    pub fn open(&mut self, parts: &[Part], section: &Section, start: Offset) -> Result<Cutter> {
        let (part, file) = (&parts[section.part], section.file);
        let Some(range) = section.range.clone() else {
            return Cutter::open(part, file, start.sentences);
        };
        let form = match self.0.get(&(section.part, file)) {
            Some(form) => form.clone(),
            None => Form::of(part, file)?,
        };
        self.0.insert((section.part, file), form.clone());
        Cutter::open_range(part, file, form, range, start)
    }
}
