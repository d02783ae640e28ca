//! Gathers an ARPA file's n-grams by context, and adds those that it only implies.
//!
//! A store finds each n-gram from the one without its first word, which a pruned file may lack. Such an
//! n-gram is given the probability of backing off. N-grams are sorted as they are for estimation, so all
//! that this needs is in the shorter forms of the current context.
//!
//! A file may also lack an n-gram's context, which belongs to another shard. That is rare, so it is only
//! counted, and the file is then read again with a placeholder for every start of every n-gram.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, bail};
use serde::{Deserialize, Serialize};

use crate::corpus::WordId;
use crate::counts::weight::UNIT;
use crate::counts::{Count, Records};
use crate::lm::arpa::Line;
use crate::lm::unigrams::listed_twice;
use crate::lm::{Distribution, Follower, Unigrams, key};
use crate::support::bytes::{Sink, Unpacker};

/// The first byte of a detail. The context's own backoff follows, as an `f32`.
const BACKOFF: u8 = 0;
/// A word follows, and then its n-gram's line number and probability.
const LISTED: u8 = 1;
/// Only a word follows.
const PLACEHOLDER: u8 = 2;

/// The bytes of a line number.
const LINE_BYTES: usize = 5;

/// Files n-grams under their contexts.
pub struct NgramPacker {
    unigrams: Arc<Unigrams>,
    order: usize,
    has_placeholders: bool,
    words: Vec<WordId>,
}

impl NgramPacker {
    pub fn new(unigrams: Arc<Unigrams>, order: usize, has_placeholders: bool) -> Self {
        Self { unigrams, order, has_placeholders, words: Vec::new() }
    }

    /// Adds the records of an n-gram of two words or more, which is on the line with this `number`.
    pub fn push(&mut self, number: u64, line: Line, records: &mut Records) -> Result<()> {
        self.unigrams.number(line.words, &mut self.words)?;
        let (words, last) = (&self.words, self.words.len() - 1);
        let mut push = |length: usize, kind, pieces: &[&[u8]]| {
            records.push_with(
                |out| key::put(out, words[..length].iter().rev().copied()),
                |details| {
                    details.push_with(UNIT, |out| {
                        out.push(kind);
                        pieces.iter().for_each(|piece| out.extend_from_slice(piece));
                    })
                },
            )
        };
        let number = &number.to_be_bytes()[8 - LINE_BYTES..];
        push(last, LISTED, &[&key::detail(words[last]), number, &line.probability.to_le_bytes()]);
        if words.len() < self.order {
            push(words.len(), BACKOFF, &[&line.backoff.to_le_bytes()]);
        }
        if self.has_placeholders {
            (1..last).for_each(|end| push(end, PLACEHOLDER, &[&key::detail(words[end])]));
        }
        Ok(())
    }
}

/// What is wrong with a file's n-grams, as far as one worker or all have seen.
#[derive(Default, Serialize, Deserialize)]
pub struct Findings {
    /// How many are listed without their contexts.
    pub orphans: u64,
    /// The first line that repeats an earlier one's n-gram, and that n-gram.
    repeat: Option<(u64, String)>,
}

impl Findings {
    pub fn plus(self, other: Self) -> Self {
        let repeat = self.repeat.into_iter().chain(other.repeat).min();
        Self { orphans: self.orphans + other.orphans, repeat }
    }

    pub fn check(&self, path: &Path) -> Result<()> {
        let Some((line, ngram)) = &self.repeat else { return Ok(()) };
        bail!("{}:{line}: {}", path.display(), listed_twice(ngram))
    }
}

/// One form of the current context.
#[derive(Default)]
struct Level {
    /// Its followers are those that the file lists, in order of word.
    listed: Distribution,
    implied: BTreeMap<WordId, Follower>,
    /// Whether the file lists the context as an n-gram.
    is_listed: bool,
    /// Whether a longer form has a follower or a backoff.
    has_longer: bool,
}

/// Turns the sums of those records, in order, into the distribution of each context that extends right.
pub struct Completer {
    unigrams: Arc<Unigrams>,
    /// The current context, nearest word first.
    context: Vec<WordId>,
    /// For each length of it from 1.
    levels: Vec<Level>,
    pub findings: Findings,
}

impl Completer {
    pub fn new(unigrams: Arc<Unigrams>, order: usize) -> Self {
        let levels = (1..order).map(|_| Level::default()).collect();
        Self { unigrams, context: Vec::new(), levels, findings: Findings::default() }
    }

    pub fn add(
        &mut self,
        count: Count,
        give: impl FnMut(&Distribution) -> Result<()>,
    ) -> Result<()> {
        if count.opens_key {
            let shared = key::shared_words(&count.key, &self.context);
            self.close(shared, give)?;
            self.context.extend(key::words(&count.key).skip(shared));
            if shared == 0 {
                let backoff = self.unigrams.entries[self.context[0].index()].backoff;
                (self.levels[0].listed.backoff, self.levels[0].is_listed) = (backoff, true);
            }
        }
        let (mut detail, length) = (Unpacker(&count.detail), self.context.len());
        match detail.byte() {
            BACKOFF => {
                let level = &mut self.levels[length - 1];
                (level.listed.backoff, level.is_listed) =
                    (f32::from_le_bytes(detail.array()), true);
            }
            LISTED => self.add_listed(detail),
            _ => _ = self.find_or_imply(length, key::word_of(detail.0), false),
        }
        Ok(())
    }

    fn add_listed(&mut self, mut detail: Unpacker) {
        let (word, line) = (key::word_of(detail.take(4)), detail.take(LINE_BYTES));
        let (probability, length) = (f32::from_le_bytes(detail.array()), self.context.len());
        let Level { listed, is_listed, .. } = &mut self.levels[length - 1];
        if listed.followers.last().is_some_and(|last| last.word == word) {
            let line = line.iter().fold(0, |number, &byte| number << 8 | u64::from(byte));
            return self.note_repeat(line, word);
        }
        self.findings.orphans += u64::from(!*is_listed);
        listed.followers.push(Follower { word, probability, extends_left: false });
        self.find_or_imply(length - 1, word, true);
    }

    #[cold]
    fn note_repeat(&mut self, line: u64, word: WordId) {
        if self.findings.repeat.as_ref().is_none_or(|first| line < first.0) {
            let words = self.context.iter().rev().chain([&word]);
            let words =
                Vec::from_iter(words.map(|word| self.unigrams.words.names.get(word.index())));
            self.findings.repeat = Some((line, String::from_utf8_lossy(&words.join(&b' ')).into()));
        }
    }

    /// The probability of a word after the nearest `length` words of the context. That n-gram is added if
    /// it is missing.
    fn find_or_imply(&mut self, length: usize, word: WordId, extends_left: bool) -> f32 {
        let Some(index) = length.checked_sub(1) else {
            return self.unigrams.entries[word.index()].probability;
        };
        let Level { listed, implied, .. } = &mut self.levels[index];
        let known = match listed.followers.binary_search_by_key(&word, |it| it.word) {
            Ok(at) => Some(&mut listed.followers[at]),
            Err(_) => implied.get_mut(&word),
        };
        if let Some(known) = known {
            known.extends_left |= extends_left;
            return known.probability;
        }
        let backoff = listed.backoff;
        let probability = (self.find_or_imply(index, word, true) + backoff).min(0.0);
        self.levels[index].implied.insert(word, Follower { word, probability, extends_left });
        probability
    }

    /// Leaves every context longer than `length`. Call it with 0 after the last sum.
    pub fn close(
        &mut self,
        length: usize,
        mut give: impl FnMut(&Distribution) -> Result<()>,
    ) -> Result<()> {
        while self.context.len() > length {
            let (shorter, rest) = self.levels.split_at_mut(self.context.len() - 1);
            let Level { listed, implied, is_listed, has_longer } = &mut rest[0];
            listed.followers.extend(std::mem::take(implied).into_values());
            if *has_longer || listed.backoff != 0.0 || !listed.followers.is_empty() {
                listed.context.clone_from(&self.context);
                give(listed)?;
                shorter.last_mut().into_iter().for_each(|parent| parent.has_longer = true);
            }
            listed.followers.clear();
            (listed.backoff, *is_listed, *has_longer) = (0.0, false, false);
            self.context.pop();
        }
        Ok(())
    }
}
