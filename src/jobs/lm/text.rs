//! From batches of text to counts of n-grams.
//!
//! Words are numbered in the order that they first occur, which is known only once all the text has
//! been read. So each worker first uses numbers of its own, and keeps its sentences on disk meanwhile.

use std::cell::{Cell, RefCell};
use std::cmp::Reverse;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;

use crate::corpus::{Batch, Interner, Side, WordId};
use crate::counts::Records;
use crate::engine::{Block, Context, Flow, Fold, Late, Next, Outbox, Replay, Round, Spool, Value};
use crate::jobs::input::Input;
use crate::jobs::vocabulary::{self, Ranking, Sighting};
use crate::lm::{self, Classes, MarkerCount, key};
use crate::support::bytes::{Strings, Unpacker, put_varint};
use crate::support::progress::Stage;
use crate::syntax::TreeParser;

/// Ends a packed sentence. A word is packed as one more than its number.
const SENTENCE_END: u64 = 0;

pub struct Vocabulary {
    pub words: Strings,
    /// The model's number for each of this worker's own.
    numbers: Vec<WordId>,
}

/// Returns each worker's sentences in its own numbers, and the model's vocabulary. What this worker's
/// text has of markers is added to `markers`. With `classes`, each word is read as its class.
pub fn number_words(
    text: Input<'_>,
    markers: Rc<Cell<MarkerCount>>,
    classes: Option<Arc<Classes>>,
) -> (Flow<'_, Block>, Value<'_, Vocabulary>) {
    let (context, own) = (text.batches.graph().context.clone(), Rc::<RefCell<Interner>>::default());
    let mut operator = text.batches.unary("number words").after(&text.sizes.known);
    let ((packed, sentences), (new_words, sightings)) = (operator.outbox(), operator.outbox());
    let (first_places, parser) = Default::default();
    operator.fold(Numberer {
        context,
        own: own.clone(),
        first_places,
        markers,
        classes,
        parser,
        packed,
        new_words,
    });
    let vocabulary =
        vocabulary::rank(sightings).receive("vocabulary").collect(move |rankings: Vec<Ranking>| {
            let (own, mut words) = (own.take(), lm::new_vocabulary().names);
            let mut numbers = vec![WordId(0); own.names.len()];
            for (_, word) in rankings.iter().flat_map(Ranking::iter) {
                own.find(word)
                    .into_iter()
                    .for_each(|own| numbers[own as usize] = WordId(words.len() as u32));
                words.push(word);
            }
            Ok(Vocabulary { words, numbers })
        });
    (sentences, vocabulary)
}

struct Numberer {
    context: Rc<Context>,
    own: Rc<RefCell<Interner>>,
    /// For each own number, its word's first place so far.
    first_places: Vec<u128>,
    markers: Rc<Cell<MarkerCount>>,
    classes: Option<Arc<Classes>>,
    parser: TreeParser,
    packed: Outbox,
    new_words: Outbox,
}

/// A number that grows through the text: by file, then by sentence, and then by word.
fn place(file: usize, sentence: u64, word: usize) -> u128 {
    (file as u128) << 96 | u128::from(sentence) << 32 | word as u128
}

impl Fold<Vec<(usize, Batch)>> for Numberer {
    fn add(&mut self, batches: Vec<(usize, Batch)>) -> Result<()> {
        let (own, mut packed) = (&mut *self.own.borrow_mut(), Vec::new());
        let mut markers = self.markers.get();
        for (file, batch) in batches {
            for (sentence, raw) in batch.pairs() {
                raw.with_words(Side::Target, &mut self.parser, |words| {
                    let mut position = 0;
                    markers.read(words, |word| {
                        let word = self.classes.as_ref().map_or(word, |classes| classes.of(word));
                        let (number, place) =
                            (own.intern(word.as_bytes()), place(file, sentence, position));
                        position += 1;
                        match self.first_places.get_mut(number as usize) {
                            Some(first) => *first = place.min(*first),
                            None => self.first_places.push(place),
                        }
                        put_varint(&mut packed, u64::from(number) + 1);
                    });
                    put_varint(&mut packed, SENTENCE_END);
                });
            }
            self.packed.send(0, &packed, &[], 1)?;
            self.context.meter.expect(Stage::Count, 1);
            packed.clear();
        }
        self.markers.set(markers);
        Ok(())
    }

    fn end_epoch(&mut self, _: bool) -> Result<()> {
        let (own, mut key) = (self.own.borrow(), Vec::new());
        own.names.iter().zip(std::mem::take(&mut self.first_places)).try_for_each(
            |(name, first_place)| {
                Sighting { kind: 0, first_place, frequency: Reverse(1), name }
                    .send(&self.new_words, &mut key)
            },
        )
    }
}

/// Sends what is counted of each sentence.
pub trait Counter: 'static {
    fn add(&mut self, words: impl Iterator<Item = WordId>, to: &Outbox) -> Result<()>;

    /// Sends what it has held back.
    fn end_batch(&mut self, _to: &Outbox) -> Result<()> {
        Ok(())
    }
}

/// Gives a count for each word, under its longest context.
#[derive(Default)]
pub struct Ngrams {
    order: usize,
    records: Records,
    counter: lm::NgramCounter,
}

impl Ngrams {
    pub fn of_order(order: usize) -> Self {
        Self { order, ..Self::default() }
    }
}

impl Counter for Ngrams {
    fn add(&mut self, words: impl Iterator<Item = WordId>, _: &Outbox) -> Result<()> {
        self.counter.push(words, self.order, &mut self.records);
        Ok(())
    }

    fn end_batch(&mut self, to: &Outbox) -> Result<()> {
        to.send_all(&self.records, key::context_shard).map(|()| self.records.clear())
    }
}

/// Gives the counter each sentence in the model's numbers, once those are known.
pub fn count<'s>(
    sentences: Flow<'s, Block>,
    vocabulary: &Value<'s, Vocabulary>,
    name: &str,
    counter: impl Counter,
) -> Flow<'s, Block> {
    let context = sentences.graph().context.clone();
    let mut operator = sentences.replay(name).after(&vocabulary.known);
    let (outbox, counts) = operator.outbox();
    operator.give(Renumber { context, vocabulary: vocabulary.value.clone(), counter, outbox });
    counts
}

struct Renumber<C> {
    context: Rc<Context>,
    vocabulary: Late<Vocabulary>,
    counter: C,
    outbox: Outbox,
}

impl<C: Counter> Replay for Renumber<C> {
    fn give(&mut self, blocks: &mut Spool, round: &Round) -> Result<Next> {
        if round.number == 0 {
            self.context.begin(Stage::Count);
        }
        while !round.is_full() {
            let Some(block) = blocks.pop()? else { return Ok(Next::Done) };
            block.records().try_for_each(|batch| self.send(Unpacker(batch.key)))?;
        }
        Ok(Next::Round)
    }
}

impl<C: Counter> Renumber<C> {
    fn send(&mut self, mut batch: Unpacker) -> Result<()> {
        let numbers = &self.vocabulary.numbers[..];
        while !batch.is_empty() {
            let packed =
                std::iter::repeat_with(|| batch.varint()).take_while(|&it| it != SENTENCE_END);
            self.counter.add(packed.map(|own| numbers[own as usize - 1]), &self.outbox)?;
        }
        self.context.meter.add(Stage::Count, 1);
        self.counter.end_batch(&self.outbox)
    }
}
