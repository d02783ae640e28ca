//! A grammar for each sentence of a text, and the marked-up input that points cdec to them.
//!
//! Each rule's line is copied for every sentence that it fits, behind that sentence's number. Sorting
//! the copies brings each grammar together.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use anyhow::{Context, Result, anyhow};

use super::{ExportOptions, Rendered, WriteChunk, escape_line, lines};
use crate::corpus::LineReader;
use crate::support::output::{CHUNK, Output};
use crate::support::parallel::map_in_order;

/// The chunks of one grammar that may wait to be compressed. Most grammars have fewer.
const BACKLOG: usize = 8;

const DIGITS: usize = 10;

/// Replaces the line that starts at `start` by its numbered copies.
pub fn copy_line(text: &mut Vec<u8>, start: usize, sentences: impl Iterator<Item = u32>) {
    let line = text.split_off(start);
    for sentence in sentences {
        write!(text, "{sentence:0DIGITS$}").expect("a Vec takes any write");
        text.extend(&line);
    }
}

/// Some lines of a grammar. `None` says that it is whole.
type Chunk = Option<Vec<u8>>;

type Grammar = (PathBuf, Receiver<Chunk>);

/// `render` must give the numbered copies in order, uncompressed. Compressing them is most of the work, so
/// each of the `threads` takes a grammar of its own.
pub fn write(
    render: impl FnOnce(WriteChunk) -> Result<Rendered>,
    folder: &Path,
    options: &ExportOptions,
    threads: usize,
    input: &mut Output,
) -> Result<Rendered> {
    std::fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    let folder = std::path::absolute(folder)?;
    let filter = options.filter.as_ref().expect("the options were checked");
    let sentences = LineReader::open(filter, options.text_options())?;
    let (grammars, queue) = sync_channel(0);
    std::thread::scope(|scope| {
        let writers = scope.spawn(|| map_in_order(queue.into_iter(), threads, write_grammar, Ok));
        let mut splitter = Splitter { folder, options, sentences, input, grammars, open: None };
        let rendered = render(&mut |text| lines(text).try_for_each(|line| splitter.add(line)))
            .and_then(|rendered| splitter.advance(u64::MAX).map(|()| rendered));
        drop(splitter);
        // If a writer has failed, the splitter knows only that nobody listens.
        writers.join().map_err(|_| anyhow!("writing crashed, which is a bug in treegraft"))??;
        rendered
    })
}

/// A grammar whose text breaks off leaves no file.
fn write_grammar((path, chunks): Grammar) -> Result<()> {
    let mut output = Output::create(Some(&path))?;
    for chunk in chunks {
        let Some(mut text) = chunk else { return output.finish() };
        output.write(&mut text)?;
    }
    Ok(())
}

/// Cuts the sorted copies into grammars.
struct Splitter<'a> {
    folder: PathBuf,
    options: &'a ExportOptions,
    sentences: LineReader,
    input: &'a mut Output,
    grammars: SyncSender<Grammar>,
    /// The current grammar's writer, and the lines that it has yet to be sent.
    open: Option<(SyncSender<Chunk>, Vec<u8>)>,
}

impl Splitter<'_> {
    fn add(&mut self, line: &[u8]) -> Result<()> {
        let (number, rule) = line.split_at(DIGITS);
        self.advance(std::str::from_utf8(number)?.parse::<u64>()? + 1)?;
        let (writer, text) = self.open.as_mut().context("the file of --filter has changed")?;
        text.extend(rule);
        if text.len() >= CHUNK {
            writer.send(Some(std::mem::take(text)))?;
        }
        Ok(())
    }

    /// Ends the open grammar, and opens each until there are `count`.
    fn advance(&mut self, count: u64) -> Result<()> {
        while let id = self.sentences.count.all
            && id < count
        {
            if let Some((writer, text)) = self.open.take() {
                writer.send(Some(text)).and_then(|()| writer.send(None))?;
            }
            let Some(sentence) = self.sentences.next_line()? else { break };
            let path = self.folder.join(format!("grammar.{id}.gz"));
            let words = escape_line(self.options.format, &sentence, false)?;
            let line = format!("<seg grammar=\"{}\" id=\"{id}\"> {words} </seg>\n", path.display());
            self.input.write(&mut line.into())?;
            let (writer, chunks) = sync_channel(BACKLOG);
            self.grammars.send((path, chunks)).ok().context("the writers have stopped")?;
            self.open = Some((writer, Vec::new()));
        }
        Ok(())
    }
}
