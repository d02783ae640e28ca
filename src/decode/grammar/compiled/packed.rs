//! A text rule as bytes. Its words, labels and features are numbers, which count from 0 in order of first use.
//!
//! All numbers are varints. A *key* is a source side: [`GAP`] for a gap, and otherwise [`FIRST_WORD`] plus the
//! word's number. A *rule* is its line number, the two labels of its root and of each gap, and three lists, each
//! after its length: its target symbols, its links, and its features with their values as `f32`.

use std::hash::Hash;

use hashbrown::HashMap;

use crate::corpus::{Interner, Link};
use crate::decode::feature::Feature;
use crate::decode::grammar::Line;
use crate::decode::name::{Labels, Name};
use crate::decode::rule::Token;
use crate::support::bytes::{Unpacker, put_varint};

/// No symbol is 0, so that byte can end a key.
const GAP: u64 = 1;
const FIRST_WORD: u64 = 2;

/// A source symbol is a word's number, or `None` for a gap.
pub fn put_symbol(key: &mut Vec<u8>, symbol: Option<u32>) {
    put_varint(key, symbol.map_or(GAP, |word| FIRST_WORD + u64::from(word)));
}

/// Gives `None` if the key is malformed.
pub fn symbols_of(key: &[u8]) -> Option<Vec<Option<u32>>> {
    let (mut rest, mut symbols) = (Unpacker(key), Vec::new());
    while !rest.is_empty() {
        symbols.push(rest.try_varint()?.checked_sub(FIRST_WORD).map(|word| word as u32));
    }
    Some(symbols)
}

pub struct Numbering<T> {
    pub items: Vec<T>,
    numbers: HashMap<T, u64>,
}

impl<T> Default for Numbering<T> {
    fn default() -> Self {
        Self { items: Vec::new(), numbers: HashMap::new() }
    }
}

impl<T: Copy + Eq + Hash> Numbering<T> {
    fn of(&mut self, item: T) -> u64 {
        *self.numbers.entry(item).or_insert_with(|| {
            self.items.push(item);
            self.items.len() as u64 - 1
        })
    }
}

#[derive(Default)]
pub struct Packer {
    pub source_words: Interner,
    pub target_words: Numbering<Name>,
    pub labels: Numbering<Name>,
    pub features: Numbering<Feature>,
}

impl Packer {
    pub fn put_key(&mut self, line: &Line, key: &mut Vec<u8>) {
        for word in &line.source {
            put_symbol(key, (!word.is_empty()).then(|| self.source_words.intern(word.as_bytes())));
        }
    }

    pub fn put_rule(&mut self, number: u64, line: &Line, out: &mut Vec<u8>) {
        put_varint(out, number);
        line.labels.as_flattened().iter().for_each(|&label| put_varint(out, self.labels.of(label)));
        put_varint(out, line.target.len() as u64);
        for token in &line.target {
            // The gaps come first among the numbers of a target symbol.
            match *token {
                Token::Gap(gap) => put_varint(out, gap.into()),
                Token::Word(word) => {
                    put_varint(out, line.gaps() as u64 + self.target_words.of(word))
                }
            }
        }
        put_varint(out, line.links.len() as u64);
        line.links
            .iter()
            .flat_map(|it| [it.source, it.target])
            .for_each(|at| put_varint(out, at.into()));
        put_varint(out, line.features.len() as u64);
        for &(feature, value) in &line.features {
            put_varint(out, self.features.of(feature));
            out.extend(value.to_le_bytes());
        }
    }
}

/// What the numbers in a rule stand for.
#[derive(Clone, Copy)]
pub struct Meanings<'a> {
    pub target_words: usize,
    pub labels: &'a [Name],
    pub features: &'a [Feature],
}

pub struct CompiledRule {
    pub line: u64,
    pub target: Vec<Token<usize>>,
    pub links: Vec<Link>,
    pub labels: Vec<Labels>,
    pub features: Vec<(Feature, f32)>,
}

fn take_list<T>(
    from: &mut Unpacker,
    mut take: impl FnMut(&mut Unpacker) -> Option<T>,
) -> Option<Vec<T>> {
    let len = from.try_size().filter(|&len| len <= from.0.len())?;
    // One more leaves room for the feature that counts a grammar's rules.
    let mut items = Vec::with_capacity(len + 1);
    (0..len).try_for_each(|_| take(from).map(|item| items.push(item))).map(|()| items)
}

impl CompiledRule {
    /// Takes a rule of the source side that has gaps where `is_gap` says. Gives `None` if it is malformed.
    pub fn take(from: &mut Unpacker, is_gap: &[bool], meanings: Meanings) -> Option<Self> {
        let (line, gaps) = (from.try_varint()?, is_gap.iter().filter(|&&it| it).count());
        let mut label = || meanings.labels.get(from.try_size()?).copied();
        let labels = (0..=gaps).map(|_| Some([label()?, label()?])).collect::<Option<_>>()?;
        let target = take_list(from, |from| {
            let number = from.try_size().filter(|&it| it < gaps + meanings.target_words)?;
            Some(number.checked_sub(gaps).map_or(Token::Gap(number as u32), Token::Word))
        })?;
        let links = take_list(from, |from| {
            let (i, j) = (from.try_size()?, from.try_size()?);
            let joins_words = !*is_gap.get(i)? && target.get(j)?.gap().is_none();
            joins_words.then_some(Link { source: i as u16, target: j as u16 })
        })?;
        let features = take_list(from, |from| {
            let feature = *meanings.features.get(from.try_size()?)?;
            Some((feature, from.try_array().map(f32::from_le_bytes).filter(|it| it.abs() <= 1e9)?))
        })?;
        let uses = |gap| target.iter().filter(|token| token.gap() == Some(gap)).count();
        (0..gaps).all(|gap| uses(gap) == 1).then_some(Self {
            line,
            target,
            links,
            labels,
            features,
        })
    }
}
