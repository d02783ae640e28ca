//! Reads a corpus from start to end on one thread.

use anyhow::Result;

use super::{BATCH_SENTENCES, Batch, Chunk, CorpusFiles, Cutter, FileId, Part, Places, RawPair};

/// Reads up to `limit` pairs of a corpus, giving each with its number. Returns how many there were.
pub fn for_each_raw_pair(
    files: &CorpusFiles,
    limit: u64,
    mut visit: impl FnMut(u64, RawPair) -> Result<()>,
) -> Result<u64> {
    let mut pairs = 0;
    for part in files.parts(0) {
        if pairs < limit {
            pairs +=
                read_part(&part, limit - pairs, &mut |number, pair| visit(pairs + number, pair))?;
        }
    }
    Ok(pairs)
}

type Visit<'a> = &'a mut dyn FnMut(u64, RawPair) -> Result<()>;

fn read_part(part: &Part, limit: u64, visit: Visit) -> Result<u64> {
    let open = |column| ColumnReader::open(part, FileId { column, file: 0 }, 0);
    let mut columns = (0..part.columns.len()).map(open).collect::<Result<Vec<_>>>()?;
    let (mut lengths, mut blanks, mut index) = (part.no_lengths(), BlankPairs::default(), 0);
    loop {
        let (mut batch, last) = (Batch::new(part, index), (index + 1) * BATCH_SENTENCES);
        for column in &mut columns {
            while let Some(chunk) = column.cut(last)? {
                batch.add(part, &chunk, &mut lengths)?;
            }
        }
        for (number, pair) in batch.pairs().take_while(|&(number, _)| number <= limit) {
            if pair.is_blank() {
                blanks.add(number, pair);
            } else {
                blanks.visit_up_to(number, visit)?;
                visit(number, pair)?;
            }
        }
        let has_ended = columns.iter().all(|column| column.cutter.offset().sentences < last);
        if has_ended || last >= limit {
            let pairs = if has_ended { part.count_pairs(&lengths)?.min(limit) } else { limit };
            return blanks.visit_up_to(pairs, visit).map(|()| pairs);
        }
        index += 1;
    }
}

/// Reads the files of one column, one after another.
struct ColumnReader<'a> {
    part: &'a Part,
    file: FileId,
    cutter: Cutter,
}

impl<'a> ColumnReader<'a> {
    fn open(part: &'a Part, file: FileId, sentences: u64) -> Result<Self> {
        Ok(Self { part, file, cutter: Cutter::open(part, file, sentences)? })
    }

    /// Some of the sentences up to the one numbered `last`, if any are left.
    fn cut(&mut self, last: u64) -> Result<Option<Chunk>> {
        let files = self.part.columns[self.file.column].files.len();
        loop {
            let (chunk, sentences) = (self.cutter.cut(last)?, self.cutter.offset().sentences);
            if chunk.is_some() || sentences == last || self.file.file + 1 == files {
                return Ok(chunk);
            }
            *self =
                Self::open(self.part, FileId { file: self.file.file + 1, ..self.file }, sentences)?;
        }
    }
}

/// Blank pairs, which count only once something follows them. Those on successive lines are kept as
/// one run, so that any number take little memory.
#[derive(Default)]
struct BlankPairs(Vec<BlankRun>);

struct BlankRun {
    first: u64,
    count: u64,
    columns: [Option<&'static str>; 5],
    places: Places,
}

impl BlankPairs {
    fn add(&mut self, number: u64, pair: RawPair) {
        match self.0.last_mut() {
            Some(run) if run.places.down(run.count) == *pair.places => run.count += 1,
            _ => {
                let columns = pair.columns.map(|sentence| sentence.map(|_| ""));
                self.0.push(BlankRun { first: number, count: 1, columns, places: *pair.places });
            }
        }
    }

    /// Visits those that are numbered `last` or less, and forgets all.
    fn visit_up_to(&mut self, last: u64, visit: Visit) -> Result<()> {
        for BlankRun { first, count, columns, places } in self.0.drain(..) {
            for step in (0..count).take_while(|step| first + step <= last) {
                visit(first + step, RawPair { columns, places: &places.down(step) })?;
            }
        }
        Ok(())
    }
}
