//! Gives a model that has just been trained the numbers that it would have after a trip through ARPA,
//! so that its store is the same either way.

use crate::corpus::WordId;
use crate::lm::arpa::as_written;
use crate::lm::entry::Entry;
use crate::lm::unigrams::rank;
use crate::lm::{Distribution, Follower, Unigrams};
use crate::support::bytes::Strings;

#[derive(Default)]
pub struct Renumberer {
    /// The store's number for each word that has not been pruned.
    numbers: Vec<WordId>,
    renumbered: Distribution,
    text: Vec<u8>,
}

fn ranked(unigrams: &Distribution, words: &Strings) -> Vec<(WordId, Entry)> {
    let mut text = Vec::new();
    let entry = |&Follower { word, probability, .. }: &Follower| {
        (word, Entry { probability: as_written(probability, &mut text), ..Entry::default() })
    };
    let mut ranked = Vec::from_iter(unigrams.followers.iter().map(entry));
    rank(&mut ranked, words);
    ranked
}

impl Renumberer {
    /// `unigrams` is the distribution of the empty context.
    pub fn new(unigrams: &Distribution, words: &Strings) -> Self {
        let mut numbers = vec![WordId(0); words.len()];
        for (number, (word, _)) in (0..).zip(ranked(unigrams, words)) {
            numbers[word.index()] = WordId(number);
        }
        Self { numbers, renumbered: Distribution::default(), text: Vec::new() }
    }

    /// The store's words, for the same arguments. Their backoffs come with their distributions.
    pub fn unigrams(unigrams: &Distribution, words: &Strings) -> Unigrams {
        Unigrams::new(&ranked(unigrams, words), words)
    }

    pub fn apply(&mut self, trained: &Distribution) -> &Distribution {
        let Self { numbers, renumbered, text } = self;
        renumbered.context.clear();
        renumbered.context.extend(trained.context.iter().map(|word| numbers[word.index()]));
        renumbered.backoff = as_written(trained.backoff, text);
        renumbered.followers.clear();
        renumbered.followers.extend(trained.followers.iter().map(|follower| Follower {
            word: numbers[follower.word.index()],
            probability: as_written(follower.probability, text),
            ..*follower
        }));
        renumbered
    }
}
