//! Scores files of translations against files of references.

use std::borrow::Cow;
use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::bleu;
use super::metrics::{Preparation, Scores, Statistics};
use super::significance::Bootstrap;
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
    #[command(flatten)]
    preparation: Preparation,
    #[command(flatten)]
    bootstrap: Bootstrap,
    #[command(flatten)]
    text: TextOptions,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Score {
    pub bleu: f64,
    precisions: [f64; 4],
    brevity_penalty: f64,
    length: u64,
    reference_length: u64,
}

#[derive(Serialize)]
pub struct Evaluation {
    #[serde(flatten)]
    scores: Scores,
    #[serde(flatten)]
    comparison: Option<Comparison>,
}

#[derive(Serialize)]
struct Comparison {
    baseline: Scores,
    /// BLEU's.
    p_value: f64,
    chrf_p_value: f64,
    ter_p_value: f64,
    /// Each metric's score less the baseline's.
    #[serde(skip)]
    differences: [f64; 3],
}

impl Evaluation {
    pub fn new(options: &BleuOptions) -> Result<Self> {
        ensure!(options.bootstrap.samples > 0, "--samples is 0; give at least 1");
        let first = if options.translations == Path::new("-") {
            Path::new("/dev/stdin")
        } else {
            &options.translations
        };
        let systems = [first].into_iter().chain(options.baseline.as_deref());
        let paths: Vec<_> =
            systems.chain(options.references.iter().map(PathBuf::as_path)).collect();
        let files = read_parallel(&paths, options.text)?;
        let (systems, references) = files.split_at(files.len() - options.references.len());
        let resample = |lines: &Vec<String>| {
            let sentences = Statistics::by_sentence(lines, references, options.preparation);
            options.bootstrap.resample(&sentences)
        };
        let systems: Vec<_> = systems.iter().map(resample).collect();
        let scores = |system| Scores::new(system, references.len(), options.preparation);
        let comparison = systems.get(1).map(|baseline| {
            let [p_value, chrf_p_value, ter_p_value] = systems[0].p_values(baseline);
            let (ours, theirs) = (systems[0].whole.scores(), baseline.whole.scores());
            let differences = std::array::from_fn(|metric| ours[metric] - theirs[metric]);
            Comparison {
                baseline: scores(baseline),
                p_value,
                chrf_p_value,
                ter_p_value,
                differences,
            }
        });
        Ok(Self { scores: scores(&systems[0]), comparison })
    }
}

/// The lines of each file, which must be as many.
fn read_parallel(paths: &[&Path], options: TextOptions) -> Result<Vec<Vec<String>>> {
    // A space at the start of a line can change how `intl` splits the first word.
    let read = |path: &&Path| read_with(path, options, LineReader::next_untrimmed);
    let (mut files, lengths): (Vec<_>, Vec<_>) = paths.iter().map(read).collect::<Result<_>>()?;
    let sentences = count_parallel_lines(paths.iter().map(|path| path.display()).zip(lengths))?;
    files.iter_mut().for_each(|lines| lines.truncate(sentences as usize));
    Ok(files)
}

pub(super) fn read_lines(path: &Path, options: TextOptions) -> Result<(Vec<String>, LineCount)> {
    read_with(path, options, LineReader::next_line)
}

fn read_with(
    path: &Path,
    options: TextOptions,
    next: impl Fn(&mut LineReader) -> Result<Option<Cow<'_, str>>>,
) -> Result<(Vec<String>, LineCount)> {
    let (mut reader, mut lines) = (LineReader::open(path, options)?, Vec::new());
    while let Some(line) = next(&mut reader)? {
        lines.push(line.into_owned());
    }
    Ok((lines, reader.count))
}

impl Score {
    pub(super) fn new(all: bleu::Statistics) -> Self {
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
        let Some(comparison) = &self.comparison else { return writeln!(f, "{}", self.scores) };
        let Comparison { baseline, p_value, chrf_p_value, ter_p_value, differences } = comparison;
        let (ours, theirs) = (self.scores.lines(), baseline.lines());
        for (metric, p_value) in [p_value, chrf_p_value, ter_p_value].into_iter().enumerate() {
            writeln!(f, "{}\nbaseline {}", ours[metric], theirs[metric])?;
            writeln!(f, "difference {:+.2}, p = {p_value:.3}", differences[metric])?;
        }
        writeln!(f, "{}", self.scores.notes())
    }
}
