//! Files each probability and backoff under its n-gram, in the shard of that n-gram's table.
//!
//! For a randomised store the key is the n-gram's id. For an exact one it is the words, last first, so
//! that an n-gram comes after the one without its first word, whose slot it needs to know.

use anyhow::Result;

use super::codebook::Tally;
use super::{Plan, Survey};
use crate::corpus::WordId;
use crate::counts::put_record;
use crate::counts::weight::UNIT;
use crate::lm::{Distribution, exact, key, randomised};
use crate::support::bytes::{ByteWriter, Sink, Unpacker};

/// One of an n-gram's two numbers, as the detail of a record. A probability sorts before a backoff.
#[derive(Clone, Copy)]
pub(super) struct Number {
    /// Of the n-gram.
    pub length: usize,
    pub is_backoff: bool,
    pub extends_left: bool,
    pub value: f32,
}

impl Number {
    fn pack(self) -> [u8; 5] {
        let flags = u8::from(self.is_backoff) << 1 | u8::from(self.extends_left);
        let [a, b, c, d] = self.value.to_le_bytes();
        [(self.length as u8) << 2 | flags, a, b, c, d]
    }

    pub fn unpack(detail: &[u8]) -> Self {
        let [first, value @ ..] = Unpacker(detail).array::<5>();
        let (length, value) = (usize::from(first >> 2), f32::from_le_bytes(value));
        Self { length, is_backoff: first & 2 != 0, extends_left: first & 1 != 0, value }
    }
}

/// A record on its way to a shard.
pub struct Routed<'a> {
    pub shard: usize,
    /// The n-gram's last word, and the others from the nearest on.
    words: (WordId, &'a [WordId]),
    id: Option<u64>,
    number: Number,
}

impl Routed<'_> {
    #[inline]
    pub fn pack(&self, writer: &mut ByteWriter) {
        let (last, others) = self.words;
        put_record(
            writer,
            |out| match self.id {
                Some(id) => out.put_all(&id.to_be_bytes()),
                None => key::put(out, [last].into_iter().chain(others.iter().copied())),
            },
            // This weight takes no room.
            |details| details.push_with(UNIT, |out| out.put_all(&self.number.pack())),
        );
    }
}

pub struct Router {
    survey: Survey,
    /// For each level of a randomised store: its probabilities, and its backoffs.
    tallies: Vec<[Tally; 2]>,
}

impl Router {
    pub fn new(plan: Plan, words: usize) -> Self {
        let levels = plan.fingerprint_bits.map_or(0, |_| plan.tables.len());
        Self { tallies: vec![Default::default(); levels], survey: Survey::new(plan, words) }
    }

    /// The context must have a word.
    pub fn add(
        &mut self,
        Distribution { context, backoff, followers }: &Distribution,
        mut send: impl FnMut(Routed) -> Result<()>,
    ) -> Result<()> {
        let length = context.len();
        if let [word] = context[..] {
            self.survey.note_bigrams(word, *backoff, followers);
        } else {
            let number = Number { length, is_backoff: true, extends_left: false, value: *backoff };
            send(self.route(context[0], &context[1..], number))?;
        }
        for follower in followers {
            let (extends_left, value) = (follower.extends_left, follower.probability);
            let number = Number { length: length + 1, is_backoff: false, extends_left, value };
            send(self.route(follower.word, context, number))?;
        }
        Ok(())
    }

    #[inline]
    fn route<'a>(&mut self, last: WordId, others: &'a [WordId], number: Number) -> Routed<'a> {
        let Survey { plan, sizes, .. } = &mut self.survey;
        let id = plan.fingerprint_bits.map(|_| randomised::id_of(last, others));
        let table = if let Some(id) = id {
            let level = number.length - 2;
            self.tallies[level][usize::from(number.is_backoff)].add(number.value);
            (level, randomised::table_of(id, plan.tables[level]))
        } else {
            let index = exact::table_of(last.0.into(), others[0], sizes.len());
            sizes[index] += usize::from(!number.is_backoff);
            (0, index)
        };
        Routed { shard: plan.shard(table), words: (last, others), id, number }
    }

    pub fn finish(mut self) -> Survey {
        self.survey.histograms = self.tallies.into_iter().map(|it| it.map(Tally::finish)).collect();
        self.survey
    }
}
