//! Finds the translations of a sentence that a tuner chooses among.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::bleu::Background;
use super::hope_fear::{self, Aim};
use super::list::JudgedList;
use super::tuning_set::Sentence;
use crate::decode::{Decoder, Weights};

/// The search for the hope and the fear is inexact, so this many of the best derivations compete
/// too.
const ONLINE_N_BEST: usize = 10;

#[derive(Serialize, Deserialize)]
pub enum Candidates {
    /// So many of the best, by the decoder's own weights.
    Best(usize),
    /// A few of the best by other weights, and then the hope and the fear.
    HopeAndFear(Weights, Background),
}

impl Candidates {
    pub fn find(&self, decoder: &Decoder, sentence: &Sentence) -> Result<JudgedList> {
        let (weights, n) = match self {
            Self::Best(n) => (None, *n),
            Self::HopeAndFear(weights, _) => (Some(weights), ONLINE_N_BEST),
        };
        let forest = decoder.search(&sentence.source, weights)?;
        let mut found: Vec<_> = forest.best(n).into_iter().map(|(_, it)| it).collect();
        if let Self::HopeAndFear(_, background) = self {
            let find = |aim| hope_fear::find(&forest, sentence, background, aim);
            found.extend([Aim::Hope, Aim::Fear].map(find));
        }
        Ok(JudgedList::new(&forest, &found, sentence, decoder))
    }
}
