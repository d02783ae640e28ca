//! How well a model predicts a text.

use std::fmt;
use std::path::Path;

use anyhow::{Result, ensure};
use serde::Serialize;

use super::{Model, UNKNOWN};
use crate::corpus::{LineReader, TextOptions, words};

#[derive(Serialize)]
pub struct Perplexity {
    /// Unknown words included.
    perplexity: f64,
    perplexity_of_known: f64,
    /// The words, and one end of sentence for each line.
    tokens: u64,
    unknown: u64,
}

impl Perplexity {
    pub fn measure(model: &Model, text: &Path, options: TextOptions) -> Result<Self> {
        let mut reader = LineReader::open(text, options)?;
        // For known words and then unknown ones.
        let (mut sums, mut counts) = ([0.0; 2], [0; 2]);
        while let Some(line) = reader.next_line()? {
            for (word, score) in model.score_sentence(words(&line).map(|word| model.word(word))) {
                sums[usize::from(word == UNKNOWN)] += f64::from(score);
                counts[usize::from(word == UNKNOWN)] += 1;
            }
        }
        ensure!(counts[0] > 0, "{} is empty; check the path", text.display());
        let (tokens, of) =
            (counts[0] + counts[1], |sum: f64, count: u64| 10f64.powf(-sum / count as f64));
        Ok(Self {
            perplexity: of(sums[0] + sums[1], tokens),
            perplexity_of_known: of(sums[0], counts[0]),
            tokens,
            unknown: counts[1],
        })
    }
}

impl fmt::Display for Perplexity {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { perplexity, perplexity_of_known, tokens, unknown } = self;
        writeln!(
            f,
            "perplexity {perplexity:.4} over {tokens} tokens, or {perplexity_of_known:.4} without the {unknown} unknown words"
        )
    }
}
