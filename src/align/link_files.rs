//! Symmetrises the two files of links that another aligner has written.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Seek, Write};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};

use super::{Symmetrisation, write_links};
use crate::corpus::{
    Clues, Column, CorpusFiles, InputLimits, LineCount, LineReader, Link, LinkStyle, PairParser,
    Reason, Reject, TreeUse, count_parallel_lines, for_each_raw_pair, is_giza_header, parse_links,
};
use crate::support::output::{CHUNK, Output, check_spares};

/// The lengths of a pair whose text is not known.
const ANY_LENGTHS: [usize; 2] = [u16::MAX as usize; 2];

/// Each direction is a corpus with one file of links, and perhaps the text. With the text, the links may have
/// any form that a corpus may, and are checked against it.
pub fn symmetrise(
    directions: &[CorpusFiles; 2],
    how: Symmetrisation,
    output: &Path,
    scratch: &Path,
) -> Result<()> {
    check_spares(output, directions.iter().flat_map(CorpusFiles::paths).map(|(_, path)| path))?;
    let mut output = Output::create(Some(output))?;
    let [forward, reverse] = directions;
    let [forward, reverse] = [Plain::copy(forward, scratch)?, Plain::copy(reverse, scratch)?];
    let names = directions.iter().map(|files| files.name_of(Column::Links));
    let lengths = [forward.length, reverse.length];
    // Both may have no link at all.
    if lengths.iter().any(|length| length.filled > 0 || length.all == 0) {
        count_parallel_lines(names.zip(lengths))?;
    }
    let mut text = Vec::new();
    for (forward, reverse) in forward.file.lines().zip(reverse.file.lines()) {
        let links = [parse_links(&forward?, ANY_LENGTHS)?, parse_links(&reverse?, ANY_LENGTHS)?];
        write_links(&super::symmetrise(links.each_ref().map(Vec::as_slice), how), &mut text);
        if text.len() >= CHUNK {
            output.write(&mut text)?;
        }
    }
    output.write(&mut text)?;
    output.finish()
}

/// One direction's links in a scratch file, a line for each pair, as we write them.
struct Plain {
    file: BufReader<File>,
    length: LineCount,
}

impl Plain {
    fn copy(files: &CorpusFiles, scratch: &Path) -> Result<Self> {
        let cannot_write = || {
            format!("cannot keep scratch files in {}; pass another --scratch", scratch.display())
        };
        let mut file = BufWriter::new(tempfile::tempfile_in(scratch).with_context(cannot_write)?);
        let (mut length, mut line) = (LineCount::default(), Vec::new());
        let mut copy = |links: &[Link]| {
            line.clear();
            write_links(links, &mut line);
            length.add(std::str::from_utf8(&line)?.trim_end());
            file.write_all(&line).with_context(cannot_write)
        };
        match files.paths().count() {
            1 => read_alone(files, &mut copy)?,
            _ => read_with_text(files, &mut copy)?,
        }
        let mut file = file.into_inner().with_context(cannot_write)?;
        file.rewind()?;
        Ok(Self { file: BufReader::new(file), length })
    }
}

type Visit<'a> = &'a mut dyn FnMut(&[Link]) -> Result<()>;

fn at_line(path: &Path, line: u64, reject: &Reject) -> anyhow::Error {
    anyhow!("{}:{line}: {}", path.display(), reject.problem)
}

fn read_alone(files: &CorpusFiles, visit: Visit) -> Result<()> {
    let (path, style) = (&files.align[0], LinkStyle::of(files));
    let (mut reader, mut links, mut number) =
        (LineReader::open(path, files.text_options())?, Vec::new(), 0);
    while let Some(line) = reader.next_line()? {
        number += 1;
        ensure!(
            !is_giza_header(&line),
            "{} is GIZA++'s, which does not say which side is which; give --source and --target too",
            path.display()
        );
        style.parse(&line, ANY_LENGTHS, &mut links).map_err(|it| at_line(path, number, &it))?;
        visit(&links)?;
    }
    Ok(())
}

fn read_with_text(files: &CorpusFiles, visit: Visit) -> Result<()> {
    files.check()?;
    let limits = InputLimits { max_length: u16::MAX, ..InputLimits::default() };
    let (mut parser, mut clues) =
        (PairParser::new(limits, [TreeUse::Dropped; 2]), Clues::default());
    let read =
        for_each_raw_pair(files, u64::MAX, |_, raw| match parser.parse(raw, files, &mut clues) {
            Ok(pair) => visit(&pair.links),
            Err(reject) if reject.reason == Reason::EmptySide => visit(&[]),
            Err(reject) => {
                let (path, line) = raw.places.find(files, reject.column);
                Err(at_line(path, line, &reject))
            }
        });
    read.map(drop)
}
