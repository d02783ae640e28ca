//! The pairs that a classifier learns from, shuffled on disk, with some held out.

use std::sync::Arc;

use anyhow::Result;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::corpus::{
    Checked, CorpusFiles, InputLimits, Interner, Names, PairParser, SentencePair, TreeUse,
};
use crate::counts::{Appender, Extent, Records, Sorter, Store, Workspace};
use crate::extract::{TierSet, VocabularyInfo};
use crate::support::bytes::{Strings, Unpacker, put_sized};
use crate::support::resources::Resources;

/// The most pairs in a unit of parallel work.
const CHUNK: usize = 16;

/// A tenth of the pairs is held out, up to this many.
const MAX_HELD_OUT: usize = 2000;

/// What a classifier is trained on.
pub struct Training<'a> {
    pub corpora: Vec<(&'a CorpusFiles, TierSet)>,
    pub input: InputLimits,
    pub resources: &'a Resources,
}

pub struct Sample {
    store: Arc<Store>,
    pub training: Vec<Extent>,
    pub held_out: Vec<Extent>,
    pub names: Names<Strings>,
    /// The source words of the whole corpus.
    pub words: usize,
}

impl Sample {
    /// `known` names keep their numbers. Ordering by a hash of the text mixes the corpora, keeps the
    /// copies of a pair on one side of the split, and owes nothing to how a table numbered its words.
    pub fn read(
        training: &Training,
        uses: [TreeUse; 2],
        known: &Names<Strings>,
        max_pairs: usize,
    ) -> Result<Self> {
        let Training { corpora, input, resources } = training;
        let (scratch, mut parser) =
            (resources.scratch_or_temporary(), PairParser::new(*input, uses));
        parser.names = Names(known.0.each_ref().map(Interner::of));
        let mut sorter = Sorter::new(1, resources.memory() / 2, &scratch);
        let (mut records, mut packed, mut pairs) = (Records::default(), Vec::new(), 0);
        let mut words = 0;
        for (files, tiers) in corpora {
            let checked = Checked::read(files, &mut parser, u64::MAX, |_, raw, pair| {
                packed.clear();
                packed.push(tiers.0);
                pair.pack(&mut packed);
                records.clear();
                let mix = |seed, text: &str| xxh3_64_with_seed(text.as_bytes(), seed);
                let hash = raw.columns.into_iter().flatten().fold(0, mix);
                records.push(&hash.to_le_bytes(), &packed, 1);
                (pairs, words) = (pairs + 1, words + pair.lengths()[0]);
                records.iter().try_for_each(|record| sorter.push(0, record)).map(|()| None)
            })?;
            checked.skipped.check(checked.pairs, input.max_bad)?;
        }
        let pairs = max_pairs.min(pairs);
        let (size, file) = ((pairs / 10).clamp(1, CHUNK), Appender::scratch(&scratch)?);
        let (mut chunks, store) = write_chunks(&mut sorter, pairs, size, file)?;
        let held_out = (pairs / 10).clamp(1, MAX_HELD_OUT).div_ceil(size).min(chunks.len() / 2);
        if held_out == 0 {
            crate::support::progress::warn(
                "too few pairs to hold any out, so the held-out figures are 0",
            );
        }
        let training = chunks.split_off(held_out);
        Ok(Self {
            store,
            training,
            held_out: chunks,
            names: VocabularyInfo::with_atoms(parser.names),
            words,
        })
    }

    pub fn for_each_pair(
        &self,
        chunk: Extent,
        mut visit: impl FnMut(&SentencePair, TierSet) -> Result<()>,
    ) -> Result<()> {
        let (mut bytes, mut pair) = (Vec::new(), SentencePair::default());
        self.store.read(chunk, &mut bytes)?;
        let mut from = Unpacker(&bytes);
        while !from.is_empty() {
            let mut packed = Unpacker(from.sized());
            let tiers = TierSet(packed.byte());
            pair.unpack(packed);
            visit(&pair, tiers)?;
        }
        Ok(())
    }
}

fn write_chunks(
    sorter: &mut Sorter,
    pairs: usize,
    size: usize,
    mut file: Appender,
) -> Result<(Vec<Extent>, Arc<Store>)> {
    let (mut chunks, mut chunk, mut in_chunk, mut left) = (Vec::new(), Vec::new(), 0, pairs);
    sorter.take(0, &mut Workspace::default())?.for_each(|pair| {
        let copies = left.min(pair.weight as usize);
        (0..copies).for_each(|_| put_sized(&mut chunk, &pair.detail));
        (in_chunk, left) = (in_chunk + copies, left - copies);
        if in_chunk >= size || (left == 0 && in_chunk > 0) {
            chunks.push(file.append(&std::mem::take(&mut chunk))?);
            in_chunk = 0;
        }
        Ok(())
    })?;
    Ok((chunks, file.flush()?.clone()))
}
