//! Counts n-grams, and gives the shorter ones their Kneser-Ney counts.
//!
//! An n-gram of the full order, or one that starts a sentence, keeps its count. Any other counts
//! the distinct words that have come before it.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{BEGIN, CountOfCounts, END, MARKERS, Pruner, key};
use crate::corpus::WordId;
use crate::counts::{Count, Details, Records, Weight};
use crate::extract::rule::put_word;
use crate::support::bytes::{Framing, Sink, Strings};

/// Figures of the whole text, or one worker's share of them.
#[derive(Default, Serialize, Deserialize)]
pub struct Totals {
    /// The adjusted count of each word.
    pub unigrams: Vec<Weight>,
    /// How often each word occurs, or 0 if it is not allowed. This is empty if no word can be pruned.
    pub occurrences: Vec<Weight>,
    /// A word is pruned if it occurs no more often than this.
    pub threshold: Weight,
    /// By order, from 1. The first is empty, since it follows from the unigrams once those are whole.
    pub longer: Vec<CountOfCounts>,
}

impl Totals {
    /// By order, from 1.
    pub fn orders(&self) -> Vec<CountOfCounts> {
        let mut orders = self.longer.clone();
        for (word, &count) in (0..).map(WordId).zip(&self.unigrams) {
            orders[0].add(count, self.keeps(word));
        }
        orders
    }

    pub(super) fn keeps(&self, word: WordId) -> bool {
        word.index() < MARKERS.len()
            || self.occurrences.get(word.index()).is_none_or(|&times| times > self.threshold)
    }
}

/// The adjusted count of a word after some context.
#[derive(Clone, Copy)]
pub(super) struct Adjusted {
    pub word: WordId,
    pub count: Weight,
    /// Whether a longer n-gram that is kept ends with it.
    pub extends_left: bool,
}

impl Adjusted {
    /// The word is the detail, and the flag is the lowest bit of the weight.
    fn pack(self, details: &mut Details<impl Framing>) {
        let weight = self.count << 1 | Weight::from(self.extends_left);
        details.push_with(weight, |out| out.put_all(&key::detail(self.word)));
    }

    /// A count with no detail is the total of a context's pruned words, and gives `None`.
    pub fn unpack(Count { detail, weight, .. }: Count) -> Option<Self> {
        let word = (!detail.is_empty()).then(|| key::word_of(&detail))?;
        Some(Self { word, count: weight >> 1, extends_left: weight & 1 == 1 })
    }
}

/// Makes the counts of one sentence after another, keeping its buffers.
#[derive(Default)]
pub struct NgramCounter {
    /// The sentence and its markers, from the end backwards, as numbers and packed. A context, which is
    /// filed nearest word first, is then a stretch of the packed words that is copied in one move.
    words: Vec<WordId>,
    packed: Strings,
}

impl NgramCounter {
    /// Adds a count for each word of a sentence, and for its end, under the longest context that it has.
    pub fn push(
        &mut self,
        sentence: impl Iterator<Item = WordId>,
        order: usize,
        records: &mut Records,
    ) {
        let Self { words, packed } = self;
        words.clear();
        words.extend([BEGIN].into_iter().chain(sentence).chain([END]));
        words.reverse();
        packed.clear();
        words.iter().for_each(|&word| packed.push_with(|out| put_word(out, word)));
        packed.pad();
        for (position, &word) in words[..words.len() - 1].iter().enumerate() {
            records.push_with(
                |out| {
                    packed.copy(position + 1, words.len().min(position + order), out);
                    key::put(out, None);
                },
                |details| details.push_with(1, |out| out.put_all(&key::detail(word))),
            );
        }
    }
}

/// Turns the sums of those counts, in order, into the adjusted counts of bigrams and above.
///
/// The contexts form a tree, in which a context's parent lacks its furthest word. Key order walks that
/// tree, so each context is complete when it is left, and is then passed to its parent.
pub struct Adjuster {
    /// The current context, nearest word first.
    context: Vec<WordId>,
    /// For each length of it from 1, the words that follow it so far, each with how often it does.
    followers: Vec<Vec<(Adjusted, Weight)>>,
    pruner: Pruner,
    pub totals: Totals,
    records: Records,
}

/// Sorts by word, and adds up what each word has.
fn consolidate(followers: &mut Vec<(Adjusted, Weight)>) {
    followers.sort_unstable_by_key(|follower| follower.0.word);
    followers.dedup_by(|(next, times), kept| {
        let is_same = next.word == kept.0.word;
        if is_same {
            kept.0.count += next.count;
            kept.0.extends_left |= next.extends_left;
            kept.1 += *times;
        }
        is_same
    });
}

impl Adjuster {
    /// `words` is the size of the vocabulary.
    pub fn new(order: usize, words: usize, pruner: Pruner) -> Self {
        let totals = Totals {
            unigrams: vec![0; words],
            occurrences: vec![0; if pruner.may_prune_words() { words } else { 0 }],
            threshold: pruner.threshold(1),
            longer: vec![CountOfCounts::default(); order],
        };
        let (context, records) = Default::default();
        Self { context, followers: vec![Vec::new(); order - 1], pruner, totals, records }
    }

    /// Takes in the next sum, and now and then gives `keep` the adjusted counts that are complete.
    pub fn add(&mut self, count: Count, keep: impl FnMut(&Records) -> Result<()>) -> Result<()> {
        if count.opens_key {
            let shared = key::shared_words(&count.key, &self.context);
            self.close(shared);
            self.context.extend(key::words(&count.key).skip(shared));
        }
        let (word, times) = (key::word_of(&count.detail), count.weight);
        self.credit(Adjusted { word, count: times, extends_left: false }, times);
        if self.records.is_batch() { self.hand_on(keep) } else { Ok(()) }
    }

    /// Adds to the count of a word after the current context, and to the `times` that it occurs there.
    fn credit(&mut self, adjusted: Adjusted, times: Weight) {
        let Some(level) = self.context.len().checked_sub(1) else {
            let (word, Totals { unigrams, occurrences, .. }) = (adjusted.word, &mut self.totals);
            unigrams[word.index()] += adjusted.count;
            if !occurrences.is_empty() && self.pruner.allows(word) {
                occurrences[word.index()] += times;
            }
            return;
        };
        let followers = &mut self.followers[level];
        // Summing before each growth keeps the list no longer than a few vocabularies.
        if followers.len() == followers.capacity() {
            consolidate(followers);
            followers.reserve(followers.len());
        }
        followers.push((adjusted, times));
    }

    /// Leaves every context longer than `length`.
    fn close(&mut self, length: usize) {
        while self.context.len() > length {
            let level = self.context.len() - 1;
            let mut followers = std::mem::take(&mut self.followers[level]);
            consolidate(&mut followers);
            let is_allowed = self.context.iter().all(|&word| self.pruner.allows(word));
            let threshold = if is_allowed { self.pruner.threshold(level + 2) } else { Weight::MAX };
            self.push_context(&followers, threshold);
            self.context.pop();
            for (Adjusted { word, count, .. }, times) in followers.drain(..) {
                let is_kept = times > threshold && self.pruner.allows(word);
                self.totals.longer[level + 1].add(count, is_kept);
                self.credit(Adjusted { word, count: 1, extends_left: is_kept }, times);
            }
            self.followers[level] = followers;
        }
    }

    /// Adds the record of the current context, unless all its followers are pruned.
    fn push_context(&mut self, followers: &[(Adjusted, Weight)], threshold: Weight) {
        let is_kept =
            |&(it, times): &(Adjusted, Weight)| times > threshold && self.pruner.allows(it.word);
        if !followers.iter().any(is_kept) {
            return;
        }
        self.records.push_with(
            |out| key::put(out, self.context.iter().copied()),
            |details| {
                let mut pruned = 0;
                for follower in followers {
                    match is_kept(follower) {
                        true => follower.0.pack(details),
                        false => pruned += follower.0.count,
                    }
                }
                if pruned > 0 {
                    details.push_with(pruned, |_| {});
                }
            },
        );
    }

    fn hand_on(&mut self, keep: impl FnOnce(&Records) -> Result<()>) -> Result<()> {
        keep(&self.records)?;
        self.records.clear();
        Ok(())
    }

    /// Completes the contexts that are open, at the end of a shard.
    pub fn end_shard(&mut self, keep: impl FnMut(&Records) -> Result<()>) -> Result<()> {
        self.close(0);
        self.hand_on(keep)
    }
}
