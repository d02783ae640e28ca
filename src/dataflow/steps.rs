//! The steps of an update, which every worker takes together.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result};

use super::counting::{self, Counter};
use super::crew::Crew;
use super::difference::{self, Changes};
use super::job::{Event, Job, Load, Outcome};
use super::rejects::RejectList;
use super::{Workers, compaction, ingest, naming};
use crate::corpus::Clues;
use crate::extract::Extractor;
use crate::support::progress::{Meter, Stage};
use crate::table::{CountedCorpus, Generation, Manifest, SegmentWriter, Shards, Table};

/// Runs a job on this process's workers. Only the first of all the workers has events.
pub fn run(
    workers: Workers,
    job: &Job,
    meter: &Arc<Meter>,
    on_event: impl FnMut(Event) -> Result<()>,
) -> Result<()> {
    let (job, meter, scratch) = (job.clone(), meter.clone(), workers.scratch().to_owned());
    let work = move |crew: Crew, report: &dyn Fn(Event) -> Result<()>| {
        Steps { crew, job: &job, scratch: &scratch, meter: &meter, report, begun: 0 }.run()
    };
    workers.run(work, on_event)
}

/// One worker's view of the job.
struct Steps<'a, 'w> {
    crew: Crew<'w>,
    job: &'a Job,
    scratch: &'a Path,
    meter: &'a Meter,
    report: &'a dyn Fn(Event) -> Result<()>,
    /// How many generations this run has begun.
    begun: usize,
}

impl Steps<'_, '_> {
    fn run(&mut self) -> Result<()> {
        let Job { request, base, .. } = self.job;
        self.crew.begin(self.meter, Stage::Read);
        let pair_shards = base.as_ref().map_or(Shards::PAIRS, |base| base.shards.pairs);
        let (lengths, failed_parses) =
            ingest::read(&mut self.crew, &request.corpora, pair_shards, self.meter)?;
        let pairs_read = lengths.iter().sum();

        self.crew.begin(self.meter, Stage::Parse);
        self.meter.expect(Stage::Parse, if self.crew.is_first() { pairs_read } else { 0 });
        let empty =
            || Manifest::empty(self.job.id, request.settings(), Shards::for_pairs(pairs_read));
        let mut manifest = Manifest { corpus: None, ..base.clone().unwrap_or_else(empty) };
        let table = Table::open_as(&request.table, &manifest)?;
        let changes =
            difference::find(&mut self.crew, request, &table, &lengths, self.scratch, self.meter)?;
        let mut rejects = RejectList::new(&request.table);
        rejects.collect(&mut self.crew)?;
        let must_stop = rejects.tally.check(pairs_read, request.input.max_bad).is_err();
        let warnings = self.weigh(&changes.clues, must_stop)?;
        rejects.check(pairs_read, request.input)?;

        let mut load = Load::default();
        if self.crew.share(&changes.len)?.iter().any(|&len| len > 0) {
            load = self.count(&table, changes, &mut manifest)?;
            rejects.collect(&mut self.crew)?;
        }
        rejects.save()?;
        drop(table);
        self.compact(&mut manifest)?;

        (load.bytes_sent, load.bytes_received) = (self.crew.bytes_sent, self.crew.bytes_received());
        load.failed_parses = failed_parses;
        let loads = self.crew.share(&load)?;
        manifest.corpus =
            Some(CountedCorpus { pairs: pairs_read, skipped: rejects.tally, files: None });
        self.report(|| Event::Finished(Outcome { manifest, loads, warnings }))
    }

    /// Fails if a corpus' options are plainly wrong, and otherwise returns any warnings.
    fn weigh(&mut self, clues: &Vec<Clues>, must_stop: bool) -> Result<Vec<String>> {
        let (shares, mut warnings) = (self.crew.share(clues)?, Vec::new());
        for (index, corpus) in self.job.request.corpora.iter().enumerate() {
            let mut all = Clues::default();
            shares.iter().for_each(|share| all.absorb(&share[index]));
            warnings.extend(all.check(&corpus.files, must_stop)?);
        }
        Ok(warnings)
    }

    /// Counts the changes, as one generation for each stretch between checkpoints.
    fn count(&mut self, table: &Table, changes: Changes, manifest: &mut Manifest) -> Result<Load> {
        let request = &self.job.request;
        let Changes { pairs, len, names, frequencies, .. } = changes;
        self.meter.expect(Stage::Extract, len);
        let mut segment = self.new_segment()?;
        let (renumbering, glossary) =
            naming::agree(&mut self.crew, table, &names, &frequencies, &mut segment)?;
        drop((names, frequencies));
        let mut counter = Counter {
            request,
            shards: manifest.shards,
            changes: pairs,
            renumbering,
            extractor: Extractor::new(&request.grammar, glossary),
            load: Load::default(),
            meter: self.meter,
        };
        loop {
            self.crew.begin(self.meter, Stage::Extract);
            counter.send(
                &mut self.crew,
                &mut segment,
                Instant::now().checked_add(request.options.checkpoint_every),
            )?;
            self.crew.begin(self.meter, Stage::Write);
            let rules = counting::write(
                &mut self.crew,
                request.grammar.kind,
                manifest.shards,
                &mut segment,
                self.meter,
            )?;
            manifest.generations.extend(self.finish_generation(segment, rules)?);
            if self.crew.share(&counter.changes.peek().is_none())?.iter().all(|&is_done| is_done) {
                return Ok(counter.load);
            }
            self.report(|| Event::Checkpoint(manifest.clone()))?;
            segment = self.new_segment()?;
        }
    }

    fn compact(&mut self, manifest: &mut Manifest) -> Result<()> {
        let Some(first) = compaction::due(&manifest.generations) else { return Ok(()) };
        self.report(|| Event::Checkpoint(manifest.clone()))?;
        self.crew.begin(self.meter, Stage::Compact);
        let generations = manifest.generations.split_off(first);
        let table =
            Table::open_as(&self.job.request.table, &Manifest { generations, ..manifest.clone() })?;
        let mut segment = self.new_segment()?;
        let rules = compaction::merge(&mut self.crew, &table, &mut segment, self.meter)?;
        manifest.generations.extend(self.finish_generation(segment, rules)?);
        Ok(())
    }

    fn new_segment(&mut self) -> Result<SegmentWriter> {
        self.begun += 1;
        SegmentWriter::create(&self.job.request.table, self.job.id, self.begun, self.crew.index())
            .context("every worker must be able to write to the table's folder")
    }

    /// Waits for every worker's segment to be on disk. A generation with no counts is none.
    fn finish_generation(
        &mut self,
        segment: SegmentWriter,
        rules: u64,
    ) -> Result<Option<Generation>> {
        let shares = self.crew.share(&(segment.finish()?, rules))?;
        let rules = shares.iter().map(|share| share.1).sum();
        let segments: Vec<_> = shares.into_iter().filter_map(|share| share.0).collect();
        Ok((!segments.is_empty()).then_some(Generation { rules, segments }))
    }

    fn report(&self, event: impl FnOnce() -> Event) -> Result<()> {
        if self.crew.is_first() { (self.report)(event()) } else { Ok(()) }
    }
}
