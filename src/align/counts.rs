//! What a pass over the corpus counts. All of it is in fixed point, so sums do not depend on their order.

use serde::{Deserialize, Serialize};

use super::hmm::JUMPS;
use super::{Level, MAX_LENGTH, Token, Vocabulary};
use crate::support::bytes::{Unpacker, put_varint};

/// The count of a link that is certain.
pub const CERTAIN: f32 = 255.0;

/// The count of a jump that is certain.
pub const CERTAIN_JUMP: f32 = 65536.0;

/// So many of a side's commonest words each have jumps of their own.
const JUMPING_WORDS: usize = 400;

/// The classes of what a jump leaves from: those words, any other word, and the start of the sentence.
pub const CLASSES: usize = JUMPING_WORDS + 2;

/// The class of a position of a sentence, where 0 is its start.
#[inline]
pub fn class_at(sentence: &[Token], position: usize) -> usize {
    match position.checked_sub(1) {
        Some(word) => JUMPING_WORDS.min(sentence[word].ids[Level::Word as usize] as usize),
        None => CLASSES - 1,
    }
}

/// The expected count of a link in one sentence pair.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Expected {
    /// The source position and the target position, from 0.
    pub positions: [u16; 2],
    pub count: u8,
}

impl Expected {
    /// A pair's positions are packed as one number, with the target's in so many low bits.
    const TARGET_BITS: u32 = MAX_LENGTH.next_power_of_two().ilog2();

    /// The numbers of the two prefixes, or words, that it links.
    #[inline]
    pub fn ids(self, pair: [&[Token]; 2], level: Level) -> [u32; 2] {
        [0, 1].map(|side| pair[side][usize::from(self.positions[side])].ids[level as usize])
    }

    /// Packs a pair's counts, which must be in order. Most take two bytes.
    pub fn pack_all(counts: &[Self], out: &mut Vec<u8>) {
        put_varint(out, counts.len() as u64);
        let mut last = 0;
        for &Self { positions: [source, target], count } in counts {
            let place = u64::from(source) << Self::TARGET_BITS | u64::from(target);
            put_varint(out, place - std::mem::replace(&mut last, place));
            out.push(count);
        }
    }

    pub fn unpack_all(from: &mut Unpacker, counts: &mut Vec<Self>) {
        let mut place = 0;
        counts.extend((0..from.size()).map(|_| {
            place += from.varint();
            let positions = [place >> Self::TARGET_BITS, place % (1 << Self::TARGET_BITS)];
            Self { positions: positions.map(|it| it as u16), count: from.byte() }
        }));
    }
}

/// The expected count of the links between two prefixes, or two words, in a whole corpus.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PairCount {
    pub ids: [u32; 2],
    pub count: u64,
}

/// The counts of one side, which are few enough for each worker to keep in full.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Totals {
    /// The links of each word.
    pub linked: Vec<u64>,
    /// The jumps between this side's positions, by the class that they leave from.
    pub jumps: Vec<[u64; JUMPS]>,
}

impl Totals {
    pub fn new(vocabulary: &Vocabulary) -> Self {
        Self { linked: vec![0; vocabulary.known(Level::Word)], jumps: vec![[0; JUMPS]; CLASSES] }
    }

    pub fn absorb(&mut self, other: &Self) {
        let add = |sums: &mut [u64], shares: &[u64]| {
            sums.iter_mut().zip(shares).for_each(|(sum, share)| *sum += share);
        };
        add(&mut self.linked, &other.linked);
        add(self.jumps.as_flattened_mut(), other.jumps.as_flattened());
    }
}

#[derive(Serialize, Deserialize)]
pub struct Counts {
    /// By level, in any order. There are none of words until a pass has counted them.
    pub pairs: [Vec<PairCount>; 2],
    /// By side.
    pub totals: [Totals; 2],
}

impl Counts {
    /// What the first pass starts from.
    pub fn none(vocabularies: &[Vocabulary; 2]) -> Self {
        Self { pairs: Default::default(), totals: vocabularies.each_ref().map(Totals::new) }
    }

    /// Whether every number in it is one of the vocabularies'.
    pub fn fits(&self, vocabularies: &[Vocabulary; 2]) -> bool {
        vocabularies.iter().enumerate().all(|(side, vocabulary)| {
            let Totals { linked, jumps } = &self.totals[side];
            let has_ids = |level: Level| {
                let mut pairs = self.pairs[level as usize].iter();
                pairs.all(|pair| (pair.ids[side] as usize) < vocabulary.known(level))
            };
            (linked.len(), jumps.len()) == (vocabulary.known(Level::Word), CLASSES)
                && Level::BOTH.into_iter().all(has_ids)
        })
    }
}
