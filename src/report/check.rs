//! Validates a corpus, and estimates an extraction from a sample of it.

use std::fmt;
use std::time::{Duration, Instant};

use anyhow::Result;
use hashbrown::HashSet;
use indicatif::{HumanBytes, HumanCount, HumanDuration};
use serde::Serialize;

use crate::corpus::{Checked, CorpusFiles, InputLimits, PairParser, SentencePair, Tally};
use crate::counts::{Appender, RunWriter, Sorter, Workspace};
use crate::extract::{Domain, Extractor, Grammar, VocabularyInfo, rule};
use crate::support::resources::Resources;
use crate::table::Vocabulary;
use crate::table::totals::put_name;

const SAMPLE: usize = 2000;

#[derive(Serialize)]
pub struct Check {
    pairs: u64,
    skipped: Tally,
    /// Trees that the grammar would read, but that have no parse.
    failed_parses: u64,
    /// By side, in the pairs that can be used.
    words: [u64; 2],
    links: u64,
    estimate: Estimate,
}

#[derive(Default, Serialize)]
struct Estimate {
    rules: u64,
    seconds: f64,
    table_bytes: u64,
    /// What would not fit in memory, on top of the table.
    scratch_bytes: u64,
    /// The pairs that have too many rules.
    #[serde(skip)]
    too_large: u64,
}

/// What some pairs gave.
#[derive(Default)]
struct Trial {
    rules: f64,
    table_bytes: f64,
    record_bytes: f64,
    seconds: f64,
    too_large: usize,
}

impl Check {
    pub fn run(
        files: &CorpusFiles,
        limits: InputLimits,
        grammar: &Grammar,
        resources: &Resources,
    ) -> Result<Self> {
        grammar.check_has_trees(files)?;
        let (mut parser, mut rng, started) = (
            PairParser::new(limits, grammar.tree_uses()),
            fastrand::Rng::with_seed(1),
            Instant::now(),
        );
        let (mut sample, mut used, mut words, mut links) = (Vec::new(), 0, [0; 2], 0);
        let checked = Checked::read(files, &mut parser, u64::MAX, |_, _, pair| {
            used += 1;
            words = [0, 1].map(|side| words[side] + pair.lengths()[side] as u64);
            links += pair.links.len() as u64;
            if sample.len() < SAMPLE {
                sample.push(pair.clone());
            } else if let Some(kept) = sample.get_mut(rng.usize(..used)) {
                kept.clone_from(pair);
            }
            Ok(None)
        })?;
        checked.judge(files, limits.max_bad)?;
        checked.skipped.check(checked.pairs, limits.max_bad)?;
        let (reading, names) = (started.elapsed(), VocabularyInfo::with_atoms(parser.names));
        rng.shuffle(&mut sample);
        let estimate = if used == 0 {
            Estimate::default()
        } else {
            estimate(&sample, used, reading, grammar, &names, resources)?
        };
        let skipped = checked.skipped.total() + estimate.too_large;
        if Tally::is_most(skipped, checked.pairs, limits.max_bad) {
            crate::support::progress::warn(
                "most pairs would then be skipped, which stops an extraction",
            );
        }
        let failed_parses = checked.clues.failed_parses();
        Ok(Self {
            pairs: checked.pairs,
            skipped: checked.skipped,
            failed_parses,
            words,
            links,
            estimate,
        })
    }
}

/// Distinct rules grow as a power of the corpus, which half the sample and all of it give.
fn estimate(
    sample: &[SentencePair],
    pairs: usize,
    reading: Duration,
    grammar: &Grammar,
    names: &Vocabulary,
    resources: &Resources,
) -> Result<Estimate> {
    let (half, all) = (
        try_out(&sample[..sample.len() / 2], grammar, names, resources)?,
        try_out(sample, grammar, names, resources)?,
    );
    if all.too_large > 0 {
        crate::support::progress::warn(format_args!(
            "{} of {} sampled pairs have too many rules, and would be skipped too; raise --max-rules",
            all.too_large,
            sample.len()
        ));
    }
    let scale = pairs as f64 / sample.len() as f64;
    let growth = scale.powf((all.rules.max(1.0) / half.rules.max(1.0)).log2().min(1.0));
    Ok(Estimate {
        rules: (all.rules * growth) as u64,
        seconds: (reading.as_secs_f64() + all.seconds * scale) / resources.threads() as f64,
        table_bytes: (all.table_bytes * growth) as u64,
        scratch_bytes: (all.record_bytes * scale - resources.memory() as f64).max(0.0) as u64,
        too_large: (all.too_large as f64 * scale) as u64,
    })
}

/// Extracts, sorts and compresses as a run does, on one thread.
fn try_out(
    pairs: &[SentencePair],
    grammar: &Grammar,
    names: &Vocabulary,
    resources: &Resources,
) -> Result<Trial> {
    const SLOTS: usize = 64;
    /// A target total's length, weight and share of a bucket.
    const ENTRY_BYTES: usize = 4;
    let (mut extractor, scratch) =
        (Extractor::new(grammar, VocabularyInfo::of(names)), resources.scratch_or_temporary());
    let (mut sorter, mut sorted) =
        (Sorter::new(SLOTS, resources.memory().min(1 << 30), &scratch), Ok(()));
    let (mut trial, started) = (Trial::default(), Instant::now());
    for pair in pairs {
        let extracted = extractor.extract(pair, Domain::ONLY, 1, &mut |records| {
            for record in records.iter() {
                trial.record_bytes += record.packed.len() as f64;
                sorted = std::mem::replace(&mut sorted, Ok(()))
                    .and_then(|()| sorter.push(rule::route(record.key) as usize % SLOTS, record));
            }
        });
        trial.too_large += usize::from(extracted.is_err());
    }
    sorted?;
    let (mut file, mut writer, mut workspace) =
        (Appender::scratch(&scratch)?, RunWriter::default(), Workspace::default());
    let (mut targets, mut target) = (HashSet::new(), Vec::new());
    for slot in 0..SLOTS {
        sorter.take(slot, &mut workspace)?.for_each(|count| {
            if count.opens_key {
                target.clear();
                put_name(&mut target, grammar.kind.target(count.key));
                trial.rules += 1.0;
                if targets.insert(xxhash_rust::xxh3::xxh3_64(&target)) {
                    trial.table_bytes += (target.len() + ENTRY_BYTES) as f64;
                }
            }
            writer.push(&mut file, count)
        })?;
        writer.finish(&mut file)?;
    }
    Ok(Trial {
        table_bytes: trial.table_bytes + file.len() as f64,
        seconds: started.elapsed().as_secs_f64(),
        ..trial
    })
}

impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Estimate { rules, seconds, table_bytes, scratch_bytes, .. } = self.estimate;
        let [source, target, links] = [self.words[0], self.words[1], self.links].map(HumanCount);
        writeln!(
            f,
            "pairs    {}, of which {} would be skipped",
            HumanCount(self.pairs),
            HumanCount(self.skipped.total())
        )?;
        if self.failed_parses > 0 {
            writeln!(f, "trees    {} have no parse", HumanCount(self.failed_parses))?;
        }
        writeln!(f, "words    {source} source and {target} target, with {links} links")?;
        let unit = 10u64.pow(rules.max(10).ilog10() - 1);
        writeln!(f, "rules    about {}", HumanCount((rules + unit / 2) / unit * unit))?;
        writeln!(f, "time     about {}", HumanDuration(Duration::from_secs_f64(seconds.max(1.0))))?;
        writeln!(
            f,
            "disk     about {} for the table, and up to {} of scratch",
            HumanBytes(table_bytes),
            HumanBytes(scratch_bytes)
        )
    }
}
