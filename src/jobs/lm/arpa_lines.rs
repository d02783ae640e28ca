//! The workers' side of writing a model as ARPA.

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;

use super::arpa_file::Written;
use super::text::Vocabulary;
use super::{Event, TrainJob};
use crate::counts::Count;
use crate::engine::{Block, Context, Flow, Late, Reduce};
use crate::jobs::output_parts::{PartFile, Stretch};
use crate::lm::{Totals, arpa, key};
use crate::support::output::{CHUNK, Compression};
use crate::support::progress::Stage;

/// Appends each shard's lines to this process' file, and tells the launcher where they are.
pub fn write_lines(
    numbers: Flow<Block>,
    vocabulary: &Late<Vocabulary>,
    totals: &Late<Totals>,
    job: &TrainJob,
    part: Arc<PartFile>,
) {
    let (context, shards) = (numbers.graph().context.clone(), job.training.order * key::SHARDS);
    let (unreported, (lines, stretches)) =
        (context.own_shards(shards).collect(), Default::default());
    let (vocabulary, totals) = (vocabulary.clone(), totals.clone());
    let compression = job.compression.expect("there is to be an ARPA file");
    let logic =
        WriteLines { context, vocabulary, totals, unreported, compression, part, lines, stretches };
    numbers.sum_by_key("write ARPA", shards).reduce(logic);
}

struct WriteLines {
    context: Rc<Context>,
    vocabulary: Late<Vocabulary>,
    totals: Late<Totals>,
    /// This worker's shards that the launcher has not been told of.
    unreported: VecDeque<usize>,
    compression: Compression,
    part: Arc<PartFile>,
    lines: Vec<u8>,
    /// Those of the current shard.
    stretches: Vec<Stretch>,
}

impl WriteLines {
    /// Reports this worker's shards up to `last`. Any before that one had no records.
    fn report_through(&mut self, last: usize) -> Result<()> {
        while let Some(shard) = self.unreported.pop_front_if(|shard| *shard <= last) {
            let stretches =
                if shard == last { std::mem::take(&mut self.stretches) } else { Vec::new() };
            self.context.report(&Event::Arpa(Written::Shard(shard, stretches)))?;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        if !self.lines.is_empty() {
            self.compression.apply(&mut self.lines)?;
            self.stretches.push(self.part.append(&self.lines)?);
            self.lines.clear();
        }
        Ok(())
    }
}

impl Reduce for WriteLines {
    fn begin(&mut self, shards: usize) -> Result<()> {
        self.context.begin(Stage::Write);
        self.context.meter.expect(Stage::Write, shards as u64);
        if self.context.is_first() {
            self.context.report(&Event::Arpa(Written::Orders(self.totals.orders())))
        } else {
            Ok(())
        }
    }

    #[inline]
    fn add(&mut self, number: Count) -> Result<()> {
        if number.opens_key && self.lines.len() >= CHUNK {
            self.flush()?;
        }
        arpa::put_number(number, &self.vocabulary.words, &mut self.lines);
        Ok(())
    }

    fn end_shard(&mut self, shard: usize) -> Result<()> {
        self.flush()?;
        self.context.meter.add(Stage::Write, 1);
        self.report_through(shard)
    }

    fn end_epoch(&mut self) -> Result<()> {
        self.report_through(usize::MAX)
    }
}
