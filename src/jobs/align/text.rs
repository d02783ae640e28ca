//! Reads the corpus once, and leaves each worker its share on disk, with words as numbers of its own.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::tape::{Tape, TapeWriter};
use super::{AlignJob, Shared};
use crate::align::store::PairHash;
use crate::align::{MAX_LENGTH, Token, Vocabulary, fold_case};
use crate::corpus::{Batch, Interner, Part, Places, RawPair, Side, check_fields};
use crate::counts::Weight;
use crate::engine::{Fold, Mailbox, Next, Round, Summable, Worker};
use crate::jobs::input;
use crate::jobs::vocabulary::{self, Ranking, Sighting};
use crate::support::bytes::{Unpacker, put_varint};
use crate::syntax::TreeParser;

/// Why a pair gets no links.
#[derive(Clone, Copy)]
pub enum Skip {
    EmptySide,
    TooLong,
    Malformed,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Skipped {
    pub count: u64,
    /// The first one's corpus, and its place there.
    pub first: Option<(usize, Places)>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Tally {
    /// The pairs that are aligned, and those of them that the stored model was not trained on.
    pub pairs: u64,
    pub new: u64,
    /// By [`Skip`].
    pub skipped: [Skipped; 3],
}

impl Tally {
    pub fn percent_new(&self) -> f64 {
        100.0 * self.new as f64 / self.pairs.max(1) as f64
    }
}

impl Summable for Skipped {
    fn add(&mut self, other: Self) {
        self.count += other.count;
        self.first = self.first.into_iter().chain(other.first).min();
    }
}

impl Summable for Tally {
    fn add(&mut self, other: Self) {
        self.pairs += other.pairs;
        self.new += other.new;
        self.skipped.iter_mut().zip(other.skipped).for_each(|(sum, share)| sum.add(share));
    }
}

/// One side's words, as a worker has numbered them.
#[derive(Default)]
struct OwnWords {
    names: Interner,
    frequencies: Vec<Weight>,
}

/// Where a batch of pairs belongs.
#[derive(Clone, Copy)]
pub struct BatchPlace {
    pub corpus: usize,
    /// The position of its part, and the number of its first pair.
    pub order: (usize, u64),
}

/// One worker's share of the corpus.
pub struct Text {
    /// For each pair of each batch: its hash, and each side's length and words. A skipped pair has no words.
    tape: Tape,
    pub batches: Vec<BatchPlace>,
    words: [OwnWords; 2],
}

pub fn read(
    worker: &mut Worker,
    job: &AlignJob,
    shared: &Arc<Shared>,
) -> Result<(Rc<Text>, Tally)> {
    let (tape, text) = (TapeWriter::create(&worker.context.scratch)?, Rc::new(RefCell::new(None)));
    let tally = worker.run("read", |graph| {
        let mut number =
            input::read(graph, &job.parts, Part::count_pairs).batches.unary("number words");
        let (report, shares) = number.mailbox();
        let corpora = job.parts.iter().map(|part| part.corpus).collect();
        let (batches, packer) = (Vec::new(), Packer::default());
        let (shared, text) = (shared.clone(), text.clone());
        number.fold(Numberer { shared, corpora, tape, batches, packer, report, text });
        shares.total("tally").value
    })?;
    Ok((Rc::new(text.take().expect("the graph has ended")), Tally::clone(&tally)))
}

struct Numberer {
    shared: Arc<Shared>,
    /// The corpus of each part.
    corpora: Vec<usize>,
    tape: TapeWriter,
    batches: Vec<BatchPlace>,
    packer: Packer,
    report: Mailbox<Tally>,
    text: Rc<RefCell<Option<Text>>>,
}

impl Fold<Vec<(usize, Batch)>> for Numberer {
    fn add(&mut self, batches: Vec<(usize, Batch)>) -> Result<()> {
        for (part, batch) in batches {
            let (Some((first, _)), corpus) = (batch.pairs().next(), self.corpora[part]) else {
                continue;
            };
            let mut packed = Vec::new();
            for (_, raw) in batch.pairs() {
                self.packer.pack(raw, corpus, &self.shared, &mut packed);
            }
            self.tape.push(&packed)?;
            self.batches.push(BatchPlace { corpus, order: (part, first) });
        }
        Ok(())
    }

    fn end_epoch(&mut self, _: bool) -> Result<()> {
        let Packer { words, tally, .. } = std::mem::take(&mut self.packer);
        let (tape, batches) = (self.tape.finish()?, std::mem::take(&mut self.batches));
        self.text.replace(Some(Text { tape, batches, words }));
        self.report.send(0, &tally)
    }
}

#[derive(Default)]
struct Packer {
    words: [OwnWords; 2],
    tally: Tally,
    trees: TreeParser,
    /// The pair's words with a space after each, and a line end after each side.
    joined: Vec<u8>,
    /// By side, where each of those words is.
    spans: [Vec<std::ops::Range<usize>>; 2],
}

impl Packer {
    fn pack(&mut self, raw: RawPair, corpus: usize, shared: &Shared, out: &mut Vec<u8>) {
        if let Err(skip) = self.split(raw) {
            let skipped = Skipped { count: 1, first: Some((corpus, *raw.places)) };
            if !raw.is_blank() {
                self.tally.skipped[skip as usize].add(skipped);
            }
            return out.extend([0; size_of::<PairHash>() + 2]);
        }
        let hash = xxh3_128(&self.joined).to_be_bytes();
        let record = shared.stored.as_ref().and_then(|stored| stored.find(&hash));
        self.tally.pairs += 1;
        self.tally.new += u64::from(!record.is_some_and(|record| record.was_trained_on));
        out.extend(hash);
        for (OwnWords { names, frequencies }, spans) in self.words.iter_mut().zip(&self.spans) {
            put_varint(out, spans.len() as u64);
            for span in spans {
                let number = names.intern(&self.joined[span.clone()]) as usize;
                frequencies.resize(names.names.len(), 0);
                frequencies[number] += 1;
                put_varint(out, number as u64);
            }
        }
    }

    fn split(&mut self, raw: RawPair) -> Result<(), Skip> {
        check_fields(raw).map_err(|_| Skip::Malformed)?;
        self.joined.clear();
        for (side, spans) in Side::BOTH.into_iter().zip(&mut self.spans) {
            spans.clear();
            raw.with_words(side, &mut self.trees, |words| {
                for word in words.take(MAX_LENGTH + 1) {
                    spans.push(self.joined.len()..self.joined.len() + word.len());
                    self.joined.extend_from_slice(word.as_bytes());
                    self.joined.push(b' ');
                }
            });
            self.joined.push(b'\n');
            match spans.len() {
                0 => return Err(Skip::EmptySide),
                1..=MAX_LENGTH => {}
                _ => return Err(Skip::TooLong),
            }
        }
        Ok(())
    }
}

impl Text {
    fn words(&self, side: usize) -> impl Iterator<Item = &str> {
        self.words[side].names.names.iter().flat_map(std::str::from_utf8)
    }

    /// How many source words it has.
    pub fn size(&self) -> usize {
        self.words[0].frequencies.iter().sum::<Weight>() as usize
    }

    /// Gives every worker the words of the whole corpus, the commonest first. A word's kind is its side.
    pub fn rank_words(self: &Rc<Self>, worker: &mut Worker) -> Result<impl Fn(u8) -> Vocabulary> {
        let text = self.clone();
        let ranking = worker.run("vocabulary", |graph| {
            let mut source = graph.source("list words");
            let (outbox, sightings) = source.outbox();
            source.give(move |_: &Round| {
                let mut key = Vec::new();
                for (side, own) in text.words.iter().enumerate() {
                    for (word, &frequency) in text.words(side).zip(&own.frequencies) {
                        let (name, frequency) = (fold_case(word), Reverse(frequency));
                        Sighting {
                            kind: side as u8,
                            first_place: 0,
                            frequency,
                            name: name.as_bytes(),
                        }
                        .send(&outbox, &mut key)?;
                    }
                }
                Ok(Next::Done)
            });
            let ranking = vocabulary::rank(sightings).receive("vocabulary");
            ranking.collect(|mut one: Vec<Ranking>| Ok(one.remove(0))).value
        })?;
        Ok(move |side| {
            let own = ranking.with_frequencies().filter(|&(kind, ..)| kind == side);
            Vocabulary::new(
                own.flat_map(|(_, word, count)| Some((std::str::from_utf8(word).ok()?, count))),
            )
        })
    }

    /// By side, the token for each of this worker's own numbers.
    pub fn tokens(&self, vocabularies: &[Vocabulary; 2]) -> Rc<[Vec<Token>; 2]> {
        let tokens =
            |side: usize| self.words(side).map(|it| vocabularies[side].token(it)).collect();
        Rc::new([0, 1].map(tokens))
    }

    /// Visits each pair of a batch with its hash. A pair that is skipped has no tokens.
    pub fn for_each_pair(
        &self,
        batch: usize,
        tokens: &[Vec<Token>; 2],
        mut visit: impl FnMut(&PairHash, Option<[&[Token]; 2]>) -> Result<()>,
    ) -> Result<()> {
        let (mut bytes, mut pair) = (Vec::new(), [Vec::new(), Vec::new()]);
        self.tape.read(batch, &mut bytes)?;
        let mut from = Unpacker(&bytes);
        while !from.is_empty() {
            let hash = from.array();
            for (sentence, tokens) in pair.iter_mut().zip(tokens) {
                sentence.clear();
                sentence.extend((0..from.size()).map(|_| tokens[from.varint() as usize]));
            }
            visit(&hash, (!pair[0].is_empty()).then(|| pair.each_ref().map(Vec::as_slice)))?;
        }
        Ok(())
    }
}
