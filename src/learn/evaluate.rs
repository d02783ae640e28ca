//! Scores files of translations against files of references.

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use serde::Serialize;

use super::bleu::{References, Statistics};
use super::significance;
use crate::corpus::{LineCount, LineReader, TextOptions, count_parallel_lines};

#[derive(clap::Args)]
pub struct BleuOptions {
    /// The translations, one a line; - reads stdin
    translations: PathBuf,
    /// A file of reference translations. Can be repeated
    #[arg(short, long = "reference", value_name = "FILE", required = true)]
    references: Vec<PathBuf>,
    /// Another system's translations, to compare with by paired bootstrap resampling
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
    /// How many test sets to resample
    #[arg(long, value_name = "N", default_value_t = 1000, requires = "baseline")]
    samples: u32,
    /// The seed for resampling
    #[arg(long, default_value_t = 1, requires = "baseline")]
    seed: u64,
    #[command(flatten)]
    text: TextOptions,
}

#[derive(Serialize)]
pub struct Score {
    bleu: f64,
    precisions: [f64; 4],
    brevity_penalty: f64,
    length: u64,
    reference_length: u64,
}

#[derive(Serialize)]
pub struct Evaluation {
    #[serde(flatten)]
    score: Score,
    #[serde(flatten)]
    comparison: Option<Comparison>,
}

#[derive(Serialize)]
struct Comparison {
    baseline: Score,
    p_value: f64,
}

impl Evaluation {
    pub fn new(options: &BleuOptions) -> Result<Self> {
        ensure!(options.samples > 0, "--samples is 0; give at least 1");
        let first = if options.translations == Path::new("-") {
            Path::new("/dev/stdin")
        } else {
            &options.translations
        };
        let paths: Vec<_> = [first].into_iter().chain(options.baseline.as_deref()).collect();
        let (systems, references) = read_parallel(&paths, &options.references, options.text)?;
        let by_sentence = |lines: &Vec<String>| -> Vec<_> {
            references.iter().zip(lines).map(|(r, line)| r.compare(line)).collect()
        };
        let systems: Vec<_> = systems.iter().map(by_sentence).collect();
        let comparison = systems.get(1).map(|baseline| Comparison {
            baseline: Score::new(baseline.iter().copied().sum()),
            p_value: significance::p_value([&systems[0], baseline], options.samples, options.seed),
        });
        Ok(Self { score: Score::new(systems[0].iter().copied().sum()), comparison })
    }
}

/// The lines of each of `files`, and the references for each line.
fn read_parallel(
    files: &[&Path],
    references: &[PathBuf],
    options: TextOptions,
) -> Result<(Vec<Vec<String>>, Vec<References>)> {
    let paths = || files.iter().copied().chain(references.iter().map(PathBuf::as_path));
    let (mut lines, lengths): (Vec<_>, Vec<_>) =
        paths().map(|path| read_lines(path, options)).collect::<Result<_>>()?;
    let sentences = count_parallel_lines(paths().map(Path::display).zip(lengths))? as usize;
    let references = lines.split_off(files.len());
    let for_line =
        |index: usize| References::new(references.iter().map(|file| file[index].as_str()));
    Ok((lines, (0..sentences).map(for_line).collect()))
}

pub(super) fn read_lines(path: &Path, options: TextOptions) -> Result<(Vec<String>, LineCount)> {
    let (mut reader, mut lines) = (LineReader::open(path, options)?, Vec::new());
    while let Some(line) = reader.next_line()? {
        lines.push(line.into_owned());
    }
    Ok((lines, reader.count))
}

impl Score {
    pub(super) fn new(all: Statistics) -> Self {
        Self {
            bleu: all.bleu(),
            precisions: all.precisions(),
            brevity_penalty: all.brevity_penalty(),
            length: all.length() as u64,
            reference_length: all.reference_length as u64,
        }
    }
}

impl fmt::Display for Score {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { bleu, brevity_penalty, length, reference_length, .. } = self;
        let precisions = self.precisions.map(|precision| format!("{precision:.1}")).join("/");
        write!(
            f,
            "BLEU {bleu:.2} ({precisions}, brevity penalty {brevity_penalty:.3}, {length} words for {reference_length})"
        )
    }
}

impl fmt::Display for Evaluation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "{}", self.score)?;
        let Some(Comparison { baseline, p_value }) = &self.comparison else { return Ok(()) };
        writeln!(f, "baseline {baseline}")?;
        writeln!(f, "difference {:+.2}, p = {p_value:.3}", self.score.bleu - baseline.bleu)
    }
}
