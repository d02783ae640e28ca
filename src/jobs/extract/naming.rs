//! Gives the words and categories that each worker has met their numbers in the table.
//!
//! No worker builds an index of the whole vocabulary. Each goes through every name once, in order of
//! number, and looks it up among its own.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::rc::Rc;

use anyhow::Result;

use super::state::UpdateState;
use crate::corpus::{Interner, NameKind, Names, SentencePair, Side};
use crate::counts::{Count, Weight};
use crate::engine::{Flow, Outbox, Signal, Value};
use crate::extract::{Extractor, VocabularyInfo};
use crate::jobs::vocabulary::{self, Ranking, Sighting};
use crate::syntax::atoms;
use crate::table::{Collection, for_each_name, name_key};

const UNKNOWN: u32 = u32::MAX;

/// The names in the pairs that one worker parsed, as it numbered them.
#[derive(Default)]
pub struct OwnNames {
    pub names: Names<Interner>,
    /// How often each occurs, where a pair with several copies counts once.
    pub frequencies: Names<Vec<Weight>>,
}

impl OwnNames {
    /// Adds a pair's names to the frequencies.
    pub fn count(pair: &SentencePair, frequencies: &mut Names<Vec<Weight>>) {
        let mut count = |kind, id: u32| {
            let counts: &mut Vec<Weight> = &mut frequencies[kind];
            if counts.len() <= id as usize {
                counts.resize(id as usize + 1, 0);
            }
            counts[id as usize] += 1;
        };
        for (side, sentence) in Side::BOTH.into_iter().zip(&pair.sides) {
            sentence.words.iter().for_each(|word| count(NameKind::Word(side), word.0));
            sentence
                .tree
                .nodes
                .iter()
                .for_each(|node| count(NameKind::Category(side), node.category.0));
        }
    }
}

/// What a worker has once every name has its number.
pub struct Numbering {
    /// The table's number for each of the worker's own.
    numbers: Names<Vec<u32>>,
    pub extractor: RefCell<Extractor>,
}

impl Numbering {
    pub fn renumber(&self, pair: &mut SentencePair) {
        for (side, sentence) in Side::BOTH.into_iter().zip(&mut pair.sides) {
            let (words, categories) =
                (&self.numbers[NameKind::Word(side)], &self.numbers[NameKind::Category(side)]);
            sentence.words.iter_mut().for_each(|word| word.0 = words[word.index()]);
            for node in &mut sentence.tree.nodes {
                node.category.0 = categories[node.category.0 as usize];
            }
        }
    }
}

/// Numbers the names that the table lacks, commonest first. The first worker writes them to its segment.
pub fn number<'s>(
    own: Flow<'s, Vec<OwnNames>>,
    is_sound: &Signal<'s>,
    state: &Rc<UpdateState>,
) -> Value<'s, Numbering> {
    let (mut operator, matcher) = (own.unary("new names"), Rc::<RefCell<Matcher>>::default());
    let (outbox, sightings) = operator.outbox();
    let (early_state, early_matcher) = (state.clone(), matcher.clone());
    operator.for_each(move |own| {
        let matcher = &mut *early_matcher.borrow_mut();
        *matcher = Matcher::new(own.into_iter().next().expect("a worker gives its names once"));
        for_each_name(&early_state.base, |kind, name| _ = matcher.add(kind, name))?;
        matcher.send_unknown(&outbox)
    });
    let state = state.clone();
    vocabulary::rank(sightings).receive("number names").after(is_sound).collect(
        move |rankings: Vec<Ranking>| {
            let mut matcher = matcher.take();
            let names = rankings.iter().flat_map(Ranking::iter).map(|(kind, name)| {
                let kind = NameKind::ALL[usize::from(kind)];
                (name_key(kind, matcher.add(kind, name)), name)
            });
            write_names(names, &state)?;
            let extractor = Extractor::new(&state.job.request.grammar, matcher.info).into();
            Ok(Numbering { numbers: matcher.numbers, extractor })
        },
    )
}

/// Every worker goes through the names, and the first writes them.
fn write_names<'a>(
    names: impl Iterator<Item = ([u8; 5], &'a [u8])>,
    state: &UpdateState,
) -> Result<()> {
    let mut names = names.peekable();
    if !state.context.is_first() || names.peek().is_none() {
        names.for_each(drop);
        return Ok(());
    }
    state.write(|segment| {
        names.try_for_each(|(key, name)| segment.push(Count::only(&key, name, 1)))?;
        segment.end_run(Collection::Names, 0)
    })
}

/// Matches the table's names with a worker's own.
#[derive(Default)]
struct Matcher {
    own: OwnNames,
    numbers: Names<Vec<u32>>,
    /// How many of the table's names it has been given.
    given: Names<u32>,
    info: VocabularyInfo,
}

impl Matcher {
    fn new(own: OwnNames) -> Self {
        let numbers = Names(own.names.0.each_ref().map(|own| vec![UNKNOWN; own.names.len()]));
        Self { own, numbers, ..Self::default() }
    }

    /// Takes in the table's next name of its kind, and returns its number.
    fn add(&mut self, kind: NameKind, name: &[u8]) -> u32 {
        let number = self.given[kind];
        self.given[kind] += 1;
        if let Some(own) = self.own.names[kind].find(name) {
            self.numbers[kind][own as usize] = number;
        }
        self.info.add(kind, name);
        number
    }

    /// Sends this worker's names that the table lacks, with the atoms of any such category. A name that
    /// was only in skipped pairs has no frequency, and is left out.
    fn send_unknown(&self, to: &Outbox) -> Result<()> {
        let mut key = Vec::new();
        for kind in NameKind::ALL {
            let named = self.own.names[kind]
                .names
                .iter()
                .zip(&self.numbers[kind])
                .zip(&self.own.frequencies[kind]);
            for ((name, _), &frequency) in named.filter(|&((_, &id), &n)| id == UNKNOWN && n > 0) {
                let sighting = Sighting {
                    kind: kind.index() as u8,
                    first_place: 0,
                    frequency: Reverse(frequency),
                    name,
                };
                sighting.send(to, &mut key)?;
                let NameKind::Category(side) = kind else { continue };
                for atom in
                    atoms(name).filter(|&atom| atom != name && !self.info.has_category(side, atom))
                {
                    Sighting { name: atom, ..sighting }.send(to, &mut key)?;
                }
            }
        }
        Ok(())
    }
}
