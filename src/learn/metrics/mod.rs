//! BLEU, chrF and TER of a test set, as sacreBLEU computes them.
//!
//! Each metric is a function of statistics that add up over sentences. So a sentence is compared with
//! its references once, and any number of resampled test sets are scored by sums alone.

mod chrf;
mod edit_distance;
mod scores;
mod ter;
mod tokenise;

use std::borrow::Cow;

pub use scores::Scores;
pub use tokenise::Tokenise;

use super::bleu::{self, References};
use crate::support::parallel;
use crate::support::resources::Resources;

/// The metrics, in the order of [`Statistics::scores`].
pub const NAMES: [&str; 3] = ["BLEU", "chrF", "TER"];

/// How many sentences a thread takes at a time.
const BATCH: usize = 64;

/// What is done to text before it is scored.
#[derive(Clone, Copy, clap::Args)]
pub struct Preparation {
    /// How BLEU splits text into words. chrF and TER do not use it
    #[arg(long, alias = "tokenize", value_enum, default_value_t, value_name = "NAME")]
    pub tokenise: Tokenise,
    /// Ignore case in BLEU and chrF, as TER always does
    #[arg(long)]
    pub lowercase: bool,
}

/// What the three metrics need to know of some translations.
#[derive(Clone, Copy, Default)]
pub struct Statistics {
    bleu: bleu::Statistics,
    chrf: chrf::Statistics,
    ter: ter::Statistics,
}

impl Statistics {
    /// Those of each translation. `references` has the lines of each reference file.
    pub fn by_sentence(
        translations: &[String],
        references: &[Vec<String>],
        preparation: Preparation,
    ) -> Vec<Self> {
        let sentence = |i: usize| {
            Self::new(&translations[i], references.iter().map(|file| &*file[i]), preparation)
        };
        let batch = |start: usize| -> Vec<_> {
            (start..translations.len().min(start + BATCH)).map(sentence).collect()
        };
        map_on_all_cores((0..translations.len()).step_by(BATCH), batch).concat()
    }

    fn new<'a>(
        translation: &'a str,
        references: impl Iterator<Item = &'a str>,
        Preparation { tokenise, lowercase }: Preparation,
    ) -> Self {
        let cased =
            |line: &'a str| if lowercase { line.to_lowercase().into() } else { Cow::from(line) };
        let (translation, references): (_, Vec<_>) =
            (cased(translation), references.map(cased).collect());
        let tokenised: Vec<_> = references.iter().map(|line| tokenise.apply(line)).collect();
        let for_bleu = References::new(tokenised.iter().map(String::as_str));
        Self {
            bleu: for_bleu.compare(&tokenise.apply(&translation)),
            chrf: chrf::Statistics::new(&translation, &references),
            ter: ter::Statistics::new(&translation, &references),
        }
    }

    /// Those of a test set that has each sentence the given number of times.
    pub fn sum(sentences: &[Self], times: impl Iterator<Item = u32>) -> Self {
        let mut sum = Self::default();
        for (sentence, times) in sentences.iter().zip(times.map(f64::from)) {
            sum.add(sentence, times);
        }
        sum
    }

    #[inline]
    pub fn add(&mut self, other: &Self, times: f64) {
        self.bleu = self.bleu + other.bleu * times;
        self.chrf.add(&other.chrf, times);
        self.ter.add(&other.ter, times);
    }

    pub fn scores(&self) -> [f64; 3] {
        [self.bleu.bleu(), self.chrf.chrf(), self.ter.ter()]
    }
}

/// Only the start of a thread can fail, and then this thread does the work.
pub fn map_on_all_cores<Task, Item: Send>(
    tasks: impl Iterator<Item = Task> + Clone + Send,
    work: impl Fn(Task) -> Item + Sync,
) -> Vec<Item> {
    parallel::map(tasks.clone(), Resources::default().threads(), |task| Ok(work(task)))
        .unwrap_or_else(|_| tasks.map(work).collect())
}
