//! Learns word classes from text.
//!
//! ```text
//! text ─▶ number words ─▶ bigrams ═▶ keep the commonest ═▶ cluster
//! ```
//!
//! One worker clusters. It gets a bounded number of bigrams, so that takes bounded time and memory.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::shared_folder;
use super::text::{self, Counter, Vocabulary};
use super::train::count_sentences;
use crate::corpus::{Part, TextFile, WordId, check_readable};
use crate::counts::Count;
use crate::engine::{Job, Mailbox, Outbox, Placement, Process, Reduce, Worker, workers_for};
use crate::jobs::{ProfileOption, input};
use crate::lm::{self, Bigram, key};
use crate::support::bytes::Unpacker;
use crate::support::output::{Output, check_spares};
use crate::support::progress::{self, Display, Meter};
use crate::support::resources::Resources;
use crate::support::watch::Watch;
use crate::table::Shards;

/// Each shard keeps so many of its bigrams, which makes half a million in all.
const BIGRAMS_OF_A_SHARD: usize = 2048;

/// The counts of pairs of classes must fit in any budget.
const MAX_CLASSES: usize = 1000;

#[derive(Serialize, Deserialize)]
pub struct ClassesJob {
    /// One for each file of text.
    text: Vec<Part>,
    count: usize,
}

impl Job for ClassesJob {
    const NAME: &str = "word classes";
    type Shared = ();
    type Event = ();
    /// The first worker's has the lines of the file.
    type Output = String;

    fn useful_workers(&self) -> usize {
        workers_for(Part::text_bytes(&self.text))
    }

    fn prepare(&self, _: &Process) -> Result<()> {
        Ok(())
    }

    fn run(&self, _: &Arc<()>, worker: &mut Worker) -> Result<String> {
        let count = self.count;
        let lines = worker.run(Self::NAME, |graph| {
            let text = input::read(graph, &self.text, count_sentences);
            let (sentences, vocabulary) = text::number_words(text, Default::default(), None);
            let bigrams = text::count(sentences, &vocabulary, "bigrams", Bigrams);
            let mut sum = bigrams.sum_by_key("keep the commonest", key::SHARDS);
            let (mailbox, kept) = sum.mailbox();
            sum.reduce(Commonest { kept: BinaryHeap::new(), mailbox });
            let (operator, words) = (kept.receive("cluster"), vocabulary.value);
            let cluster = move |kept: Vec<Vec<Bigram>>| Ok(cluster(kept.concat(), &words, count));
            operator.after(&vocabulary.known).collect(cluster).value
        })?;
        Ok(String::clone(&lines))
    }
}

struct Bigrams;

impl Counter for Bigrams {
    /// No text has word 0, so that stands for the edges of the sentence.
    fn add(&mut self, words: impl Iterator<Item = WordId>, to: &Outbox) -> Result<()> {
        let mut last = 0;
        words.map(|word| word.0).chain([0]).try_for_each(|word| {
            let pair = [std::mem::replace(&mut last, word), word].map(u32::to_be_bytes);
            // The key starts with a hash, which spreads the keys over the sorter's buckets.
            let hash = xxh3_64(pair.as_flattened());
            let key = [(hash as u32).to_be_bytes(), pair[0], pair[1]];
            to.send(Shards::pick((hash >> 32) as u32, key::SHARDS), key.as_flattened(), &[], 1)
        })
    }
}

struct Commonest {
    /// The rarest is on top. Ties go by the hash, so as to favour no word.
    kept: BinaryHeap<Reverse<(u64, [u32; 3])>>,
    mailbox: Mailbox<Vec<Bigram>>,
}

impl Reduce for Commonest {
    fn add(&mut self, count: Count) -> Result<()> {
        let mut key = Unpacker(&count.key);
        let fields = [(); 3].map(|()| u32::from_be_bytes(key.array()));
        self.kept.push(Reverse((count.weight as u64, fields)));
        if self.kept.len() > BIGRAMS_OF_A_SHARD {
            self.kept.pop();
        }
        Ok(())
    }

    fn end_shard(&mut self, _: usize) -> Result<()> {
        let kept = self.kept.drain().map(|Reverse((times, [_, pair @ ..]))| (pair, times));
        self.mailbox.send(0, &kept.collect())
    }
}

/// A line for each word of the bigrams, by class.
fn cluster(mut bigrams: Vec<Bigram>, vocabulary: &Vocabulary, count: usize) -> String {
    bigrams.sort_unstable();
    let mut words = Vec::from_iter(bigrams.iter().flat_map(|bigram| bigram.0).chain([0]));
    words.sort_unstable();
    words.dedup();
    for word in bigrams.iter_mut().flat_map(|bigram| &mut bigram.0) {
        *word = words.partition_point(|other| other < word) as u32;
    }
    let classes = lm::cluster(&bigrams, words.len(), count);
    let mut listed = Vec::from_iter(classes.into_iter().zip(words).skip(1));
    listed.sort_unstable();
    let line = |(class, word): (usize, u32)| {
        format!("{}\t{}\n", String::from_utf8_lossy(vocabulary.words.get(word as usize)), class + 1)
    };
    listed.into_iter().map(line).collect()
}

pub fn check_class_count(count: usize) -> Result<()> {
    ensure!(
        (2..=MAX_CLASSES).contains(&count),
        "there cannot be {count} classes; give from 2 to {MAX_CLASSES}"
    );
    Ok(())
}

/// Writes each word with its class, from 1 to `count`. With no `output`, that goes to stdout.
pub fn learn_classes(
    sources: &[TextFile],
    count: usize,
    output: Option<&Path>,
    resources: &Resources,
    profile: &ProfileOption,
) -> Result<()> {
    check_class_count(count)?;
    let inputs = || sources.iter().map(|source| source.path.as_path());
    inputs().try_for_each(|it| check_readable(it).and_then(|()| resources.check_reaches(it)))?;
    output.map_or(Ok(()), |path| check_spares(path, inputs()))?;
    let (mut file, profile) = (Output::create(output)?, profile.create(inputs())?);
    let (placement, meter) = (Placement::new(resources)?, Arc::new(Meter::default()));
    let job = Arc::new(ClassesJob { text: sources.iter().map(TextFile::part).collect(), count });
    let display = Display::start(&meter);
    let run = || placement.run(&job, &shared_folder(output), &meter, Ok);
    let finished = Watch::start(inputs()).during(run)?;
    drop(display);
    let lines = &finished.outputs[0];
    file.write(&mut lines.as_bytes().into())?;
    file.finish()?;
    progress::note(format_args!("{} words in up to {count} classes", lines.lines().count()));
    profile.write(&finished.profile)
}
