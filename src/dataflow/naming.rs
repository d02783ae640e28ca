//! Gives the names that each worker has met their numbers in the table.
//!
//! No worker builds an index of the whole vocabulary. Each hears every name once, in order, and
//! looks it up among its own.

use std::cmp::Reverse;

use anyhow::Result;
use differential_dataflow::consolidation::consolidate;

use super::crew::Crew;
use super::summing::Summing;
use crate::corpus::{Interner, NameKind, Names, SentencePair, Side};
use crate::counts::{Count, Weight};
use crate::extract::VocabularyInfo;
use crate::support::bytes::{Unpacker, put_sized, put_varint};
use crate::syntax::atoms;
use crate::table::{Collection, SegmentWriter, Table, for_each_name, name_key};

const UNKNOWN: u32 = u32::MAX;

/// The table's number for each of a worker's own.
pub struct Renumbering(Names<Vec<u32>>);

impl Renumbering {
    pub fn apply(&self, pair: &mut SentencePair) {
        for (side, sentence) in Side::BOTH.into_iter().zip(&mut pair.sides) {
            let (words, categories) =
                (&self.0[NameKind::Word(side)], &self.0[NameKind::Category(side)]);
            sentence.words.iter_mut().for_each(|word| word.0 = words[word.index()]);
            for node in &mut sentence.tree.nodes {
                node.category.0 = categories[node.category.0 as usize];
            }
        }
    }
}

struct Listener<'a> {
    own: &'a Names<Interner>,
    numbers: Names<Vec<u32>>,
    heard: Names<u32>,
    glossary: VocabularyInfo,
}

impl Listener<'_> {
    /// Takes in the next name of its kind, and returns its number.
    fn hear(&mut self, kind: NameKind, name: &[u8]) -> u32 {
        let number = self.heard[kind];
        self.heard[kind] += 1;
        if let Some(own) = self.own[kind].find(name) {
            self.numbers[kind][own as usize] = number;
        }
        self.glossary.add(kind, name);
        number
    }

    /// Adds this worker's names that the table lacks, with the atoms of any such category.
    fn propose(&self, frequencies: &Names<Vec<Weight>>, summing: &mut Summing<(u8, Vec<u8>)>) {
        for kind in NameKind::ALL {
            let named =
                self.own[kind].names.iter().zip(&self.numbers[kind]).zip(&frequencies[kind]);
            for ((name, _), &frequency) in named.filter(|&((_, &id), &n)| id == UNKNOWN && n > 0) {
                let mut add =
                    |name: &[u8]| summing.add((kind.index() as u8, name.to_vec()), frequency);
                add(name);
                if let NameKind::Category(side) = kind {
                    let is_new =
                        |&atom: &&[u8]| atom != name && !self.glossary.has_category(side, atom);
                    atoms(name).filter(is_new).for_each(add);
                }
            }
        }
    }
}

/// Numbers the new names, which the first worker writes to its `segment`.
pub fn agree(
    crew: &mut Crew,
    table: &Table,
    own: &Names<Interner>,
    frequencies: &Names<Vec<Weight>>,
    segment: &mut SegmentWriter,
) -> Result<(Renumbering, VocabularyInfo)> {
    let numbers = Names(own.0.each_ref().map(|own| vec![UNKNOWN; own.names.len()]));
    let (heard, glossary) = Default::default();
    let mut listener = Listener { own, numbers, heard, glossary };
    for_each_name(table, |kind, name| _ = listener.hear(kind, name))?;

    let mut summing = Summing::new(crew);
    listener.propose(frequencies, &mut summing);
    let sums = summing.finish(crew)?;
    let ranked = rank(crew, sums)?;

    let mut from = Unpacker(&ranked);
    while !from.is_empty() {
        let (kind, name) = (NameKind::ALL[usize::from(from.byte())], from.sized());
        let key = name_key(kind, listener.hear(kind, name));
        if crew.is_first() {
            segment.push(Count::only(&key, name, 1))?;
        }
    }
    segment.end_run(Collection::Names, 0)?;
    Ok((Renumbering(listener.numbers), listener.glossary))
}

/// Turns each worker's share of the frequencies into one list of names, commonest first.
fn rank(crew: &mut Crew, mut sums: Vec<((u8, Vec<u8>), Weight)>) -> Result<Vec<u8>> {
    consolidate(&mut sums);
    let mut share = Vec::new();
    for ((kind, name), frequency) in sums {
        share.push(kind);
        put_varint(&mut share, frequency as u64);
        put_sized(&mut share, &name);
    }
    crew.post(0, share);
    let shares = crew.barrier()?.concat();
    if crew.is_first() {
        let (mut from, mut names, mut ranked) = (Unpacker(&shares), Vec::new(), Vec::new());
        while !from.is_empty() {
            names.push((from.byte(), Reverse(from.varint()), from.sized()));
        }
        names.sort_unstable();
        for (kind, _, name) in names {
            ranked.push(kind);
            put_sized(&mut ranked, name);
        }
        (0..crew.peers()).for_each(|to| crew.post(to, ranked.clone()));
    }
    Ok(crew.barrier()?.concat())
}
