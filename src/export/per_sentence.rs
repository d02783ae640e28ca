//! A grammar for each sentence of a text, and the marked-up input that points cdec to them.
//!
//! Each rule's line is copied for every sentence that it fits, behind that sentence's number. Sorting
//! the copies brings each grammar together.

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};

use super::{ExportOptions, Rendered, WriteChunk, escape_line, lines};
use crate::corpus::LineReader;
use crate::support::output::{CHUNK, Output};

const DIGITS: usize = 10;

/// Replaces the line that starts at `start` by its numbered copies.
pub fn copy_line(text: &mut Vec<u8>, start: usize, sentences: impl Iterator<Item = u32>) {
    let line = text.split_off(start);
    for sentence in sentences {
        write!(text, "{sentence:0DIGITS$}").expect("a Vec takes any write");
        text.extend(&line);
    }
}

/// `render` must give the numbered copies in order, uncompressed.
pub fn write(
    render: impl FnOnce(WriteChunk) -> Result<Rendered>,
    folder: &Path,
    options: &ExportOptions,
    input: &mut Output,
) -> Result<Rendered> {
    std::fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    let folder = std::path::absolute(folder)?;
    let filter = options.filter.as_ref().expect("the options were checked");
    let (mut sentences, mut open) =
        (LineReader::open(filter, options.text_options())?, None::<(Output, Vec<u8>)>);
    // Ends the open grammar, and opens each until there are `count`.
    let mut advance = |open: &mut Option<(Output, Vec<u8>)>, count: u64| {
        while let id = sentences.count.all
            && id < count
        {
            if let Some((mut output, mut text)) = open.take() {
                output.write(&mut text)?;
                output.finish()?;
            }
            let Some(sentence) = sentences.next_line()? else { break };
            let (path, words) = (
                folder.join(format!("grammar.{id}.gz")),
                escape_line(options.format, &sentence, false)?,
            );
            input.write(
                &mut format!("<seg grammar=\"{}\" id=\"{id}\"> {words} </seg>\n", path.display())
                    .into(),
            )?;
            *open = Some((Output::create(Some(&path))?, Vec::new()));
        }
        anyhow::Ok(())
    };
    let mut add = |line: &[u8]| {
        let (number, rule) = line.split_at(DIGITS);
        advance(&mut open, std::str::from_utf8(number)?.parse::<u64>()? + 1)?;
        let (output, text) =
            open.as_mut().with_context(|| format!("{} has changed", filter.display()))?;
        text.extend(rule);
        if text.len() >= CHUNK { output.write(text) } else { Ok(()) }
    };
    let rendered = render(&mut |text| lines(text).try_for_each(&mut add))?;
    advance(&mut open, u64::MAX).map(|()| rendered)
}
