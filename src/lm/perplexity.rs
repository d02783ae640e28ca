//! How well a model predicts a text.

use std::fmt;
use std::path::Path;

use anyhow::{Result, ensure};
use serde::Serialize;

use super::escaping::Mismatch;
use super::{MarkerCount, Model, UNKNOWN};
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

/// Some tokens, and the sum of their base-10 log probabilities.
#[derive(Default)]
struct Tally {
    tokens: u64,
    score: f64,
}

impl Tally {
    fn perplexity(&self) -> f64 {
        10f64.powf(-self.score / self.tokens as f64)
    }
}

impl Perplexity {
    pub fn measure(model: &Model, text: &Path, options: TextOptions) -> Result<Self> {
        let mut reader = LineReader::open(text, options)?;
        let (mut known, mut unknown) = (Tally::default(), Tally::default());
        let (mut markers, mut mismatch) = (MarkerCount::default(), None);
        let mut sentence = Vec::new();
        while let Some(line) = reader.next_line()? {
            markers.read(words(&line), |word| {
                if *sentence.push_mut(model.word(word)) == UNKNOWN && mismatch.is_none() {
                    mismatch = Mismatch::in_model(model, word.as_bytes());
                }
            });
            for (word, score) in model.score_sentence(sentence.drain(..)) {
                let tally = if word == UNKNOWN { &mut unknown } else { &mut known };
                tally.tokens += 1;
                tally.score += f64::from(score);
            }
        }
        model.check()?;
        markers.warn();
        mismatch.into_iter().for_each(|mismatch| mismatch.warn(model.path(), "the text"));
        ensure!(known.tokens > 0, "{} is empty; check the path", text.display());
        let all =
            Tally { tokens: known.tokens + unknown.tokens, score: known.score + unknown.score };
        Ok(Self {
            perplexity: all.perplexity(),
            perplexity_of_known: known.perplexity(),
            tokens: all.tokens,
            unknown: unknown.tokens,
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
