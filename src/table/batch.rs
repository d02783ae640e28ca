//! Turns the stored counts of a table into rules.
//!
//! A rule's key has several counts, one for each of its *details*: each alignment and each
//! labelling that it was seen with. Reading adds the alignments up into the rule's count, and keeps
//! only the most frequent alignment and labelling.
//!
//! What runs once for each rule is forced inline: here and in `scan`, `unpack` and `score`
//! together, leaving it to the compiler made a Moses export take 8% more instructions.

use std::cmp::Ordering;

use anyhow::{Result, ensure};

use super::Vocabulary;
use super::notes::{Figures, Notes};
use super::soundness::{Malformed, Soundness, check_key};
use super::winner::{Winner, compare_alignments, compare_labellings};
use crate::counts::{Count, Merge, PagedCursor, Weight};
use crate::extract::Grammar;
use crate::extract::labelled::{FRAGMENTS, Fields};
use crate::extract::rule::{self, END, FIGURES, GAP, LABELLING, PROVENANCE};
use crate::support::bytes::{Buffer, ByteWriter, Piece};

/// A rule as it is stored, with its most frequent alignment and labelling.
#[derive(Clone, Copy)]
pub struct StoredRule<'a> {
    pub key: &'a [u8],
    /// In a hierarchical grammar, the fields other than the two sides are empty.
    pub fields: Fields<'a>,
    pub alignment: &'a [u8],
    /// A `fuzzy` rule's labelling, or an `exact` rule's fragments if they were asked for.
    pub detail: &'a [u8],
    pub notes: Notes<'a>,
    pub count: Weight,
    /// Of the rules that the table has. A scored table's figures also count those that it has dropped.
    pub source_total: Weight,
    /// That of its batch.
    pub soundness: &'a Soundness,
}

impl StoredRule<'_> {
    /// Its smoothing and its totals. `target_total` is not used if it has figures of its own.
    #[inline]
    pub fn figures(&self, target_total: Weight) -> Figures {
        let counted = Figures { smoothing: 1.0, source_total: self.source_total, target_total };
        self.notes.figures().unwrap_or(counted)
    }
}

/// Where the parts of a rule are in the bytes of its batch. Each ends where the next starts.
#[derive(Clone, Copy)]
struct Offsets {
    key: u32,
    /// The key's field after the source side. In a hierarchical grammar it is the target side.
    second_field: u32,
    alignment: u32,
    detail: u32,
    notes: u32,
    end: u32,
}

/// A rule of a batch.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    offsets: Offsets,
    pub count: Weight,
    pub source_total: Weight,
}

/// Some rules, packed end to end in one buffer.
#[derive(Default)]
pub struct RuleBatch {
    is_hierarchical: bool,
    /// How many corpora its rules can name.
    corpora: usize,
    pub soundness: Soundness,
    bytes: Vec<u8>,
    pub(super) entries: Vec<Entry>,
}

impl RuleBatch {
    pub(super) fn new(grammar: &Grammar, vocabulary: &Vocabulary) -> Self {
        let (is_hierarchical, soundness) =
            (grammar.kind.is_hierarchical(), Soundness::new(vocabulary));
        let corpora = grammar.corpora.iter().filter(|corpus| corpus.name.is_some()).count();
        Self { is_hierarchical, corpora, soundness, ..Self::default() }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = StoredRule<'_>> {
        self.entries.iter().map(|entry| self.read(entry))
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> StoredRule<'_> {
        self.read(&self.entries[index])
    }

    /// The target side of each rule, by which its target total is looked up.
    pub fn targets(&self) -> impl Iterator<Item = Piece<'_>> {
        self.entries.iter().map(|entry| {
            let (second, end) =
                (entry.offsets.second_field as usize, entry.offsets.alignment as usize);
            match self.is_hierarchical {
                true => Piece::new(&self.bytes[second..], end - 1 - second),
                false => self.read(entry).fields.target,
            }
        })
    }

    #[inline(always)]
    pub(super) fn read(&self, entry: &Entry) -> StoredRule<'_> {
        let Offsets { key, second_field, alignment, detail, notes, end } = entry.offsets;
        let (key, second, alignment) = (key as usize, second_field as usize, alignment as usize);
        let (detail, notes, end) = (detail as usize, notes as usize, end as usize);
        let fields = match self.is_hierarchical {
            true => Fields {
                source: &self.bytes[key..second - 1],
                gap_labels: &[],
                target: Piece::new(&self.bytes[second..], alignment - 1 - second),
                rest: &[],
            },
            false => Fields::of(Piece::new(&self.bytes[key..], alignment - key)),
        };
        StoredRule {
            key: &self.bytes[key..alignment],
            fields,
            alignment: &self.bytes[alignment..detail],
            detail: &self.bytes[detail..notes],
            notes: Notes(&self.bytes[notes..end]),
            count: entry.count,
            source_total: entry.source_total,
            soundness: &self.soundness,
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes.len()
    }

    /// Makes room for the rules of most source sides.
    pub(super) fn reserve_few(&mut self) {
        self.bytes.reserve(1024);
        self.entries.reserve(24);
    }

    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        self.entries.clear();
    }

    /// Adds a rule, as its key, its alignment and its detail.
    #[inline(always)]
    fn push(&mut self, [key, alignment, detail]: [Piece; 3], source_len: usize, count: Weight) {
        let start = self.bytes.len() as u32;
        let key_end = start + key.len() as u32;
        let second_field = start + source_len as u32 + 1;
        ByteWriter::on(
            &mut self.bytes,
            #[inline(always)]
            |writer| {
                key.put::<32>(writer);
                alignment.put::<16>(writer);
                if !detail.is_empty() {
                    detail.put::<32>(writer);
                }
            },
        );
        let offsets = Offsets {
            key: start,
            second_field,
            alignment: key_end,
            detail: key_end + alignment.len() as u32,
            notes: self.bytes.len() as u32,
            end: self.bytes.len() as u32,
        };
        self.entries.push(Entry { offsets, count, source_total: 0 });
    }

    /// Gives notes to the rule that was just added.
    fn annotate(&mut self, notes: &[u8]) {
        self.bytes.extend_from_slice(notes);
        self.entries.last_mut().expect("it was just added").offsets.end = self.bytes.len() as u32;
    }

    /// Adds a rule of another batch.
    pub(super) fn push_copy(&mut self, rule: StoredRule) {
        let pieces = [rule.key, rule.alignment, rule.detail].map(Piece::from);
        self.push(pieces, rule::source_len(pieces[0]), rule.count);
        self.annotate(rule.notes.0);
        self.entries.last_mut().expect("it was just added").source_total = rule.source_total;
    }

    /// Removes the last rule, moves its key to `key`, offers its alignment, and returns its count.
    fn pop_into(&mut self, key: &mut Buffer<u8>, alignment: &mut Winner) -> Weight {
        let entry = self.entries.pop().expect("a rule was just added");
        let Offsets { key: start, alignment: key_end, detail: end, .. } = entry.offsets;
        let (start, key_end, end) = (start as usize, key_end as usize, end as usize);
        key.set(Piece::new(&self.bytes[start..], key_end - start));
        alignment.offer(
            Piece::new(&self.bytes[key_end..], end - key_end),
            entry.count,
            compare_alignments,
        );
        self.bytes.truncate(start);
        entry.count
    }
}

/// A source of counts, in order of key and then of detail.
pub(super) trait Counts {
    fn peek(&self) -> Option<Count<'_>>;
    fn advance(&mut self) -> Result<()>;
}

impl Counts for Merge {
    #[inline(always)]
    fn peek(&self) -> Option<Count<'_>> {
        self.peek()
    }

    #[inline(always)]
    fn advance(&mut self) -> Result<()> {
        self.advance()
    }
}

impl Counts for PagedCursor<'_> {
    #[inline]
    fn peek(&self) -> Option<Count<'_>> {
        self.peek()
    }

    #[inline]
    fn advance(&mut self) -> Result<()> {
        self.advance()
    }
}

/// Reads counts into a batch, one key at a time.
pub(super) struct RuleReader<'a> {
    vocabulary: &'a Vocabulary,
    /// Whether `exact` rules that differ only in their fragments are kept apart.
    keeps_fragments: bool,
    key: Buffer<u8>,
    alignment: Winner,
    labelling: Winner,
    notes: Vec<u8>,
    /// Buffers for [`compare_labellings`].
    texts: [Vec<u8>; 2],
}

impl<'a> RuleReader<'a> {
    pub fn new(vocabulary: &'a Vocabulary, keeps_fragments: bool) -> Self {
        let (key, alignment, labelling, notes, texts) = Default::default();
        Self { vocabulary, keeps_fragments, key, alignment, labelling, notes, texts }
    }

    /// Reads all the counts of the next key.
    #[inline(always)]
    pub fn read(&mut self, counts: &mut impl Counts, batch: &mut RuleBatch) -> Result<()> {
        // The first count is an alignment's, and in most grammars it is usually the only one. So
        // the rule is added at once, and taken back in the rare case that more counts follow.
        let first = counts.peek().expect("the caller checked");
        let source_len = check_key(first.key, batch.is_hierarchical)?;
        batch.push([first.key, first.detail, Piece::new(&[], 0)], source_len, first.weight);
        counts.advance()?;
        match counts.peek() {
            Some(next) if !next.opens_key => self.read_rest(counts, batch),
            _ => Ok(()),
        }
    }

    /// Reads the other counts of the batch's last rule.
    #[inline(never)]
    fn read_rest(&mut self, counts: &mut impl Counts, batch: &mut RuleBatch) -> Result<()> {
        self.alignment.clear();
        self.labelling.clear();
        self.notes.clear();
        let mut total = batch.pop_into(&mut self.key, &mut self.alignment);
        while let Some(Count { detail, weight, opens_key: false, .. }) = counts.peek() {
            match detail.first() {
                Some(&LABELLING) => {
                    let as_text = |a: &[u8], b: &[u8]| match [a, b]
                        .iter()
                        .all(|it| batch.soundness.count_sites(it).is_some())
                    {
                        true => compare_labellings([a, b], self.vocabulary, &mut self.texts),
                        false => Ordering::Equal,
                    };
                    self.labelling.offer(detail.slice(1, detail.len()), weight, as_text);
                }
                Some(&FRAGMENTS) if self.keeps_fragments => {
                    return self.read_fragments(counts, batch);
                }
                Some(&FRAGMENTS) => {}
                Some(&(FIGURES | PROVENANCE)) => {
                    Notes::push(&mut self.notes, &detail, batch.corpora)?
                }
                _ => {
                    total = total.wrapping_add(weight);
                    self.alignment.offer(detail, weight, compare_alignments);
                }
            }
            counts.advance()?;
        }
        if !self.labelling.detail.is_empty() {
            let gaps = rule::source(&self.key).iter().filter(|&&byte| byte == GAP).count();
            let sites = batch.soundness.count_sites(&self.labelling.detail);
            ensure!(batch.is_hierarchical && sites == Some(gaps + 1), Malformed("labelling"));
        }
        batch.push(
            [self.key.piece(), self.alignment.detail.piece(), self.labelling.detail.piece()],
            rule::source_len(self.key.piece()),
            total,
        );
        batch.annotate(&self.notes);
        Ok(())
    }

    /// Reads the rest of a key's counts, as one rule for each pair of fragments.
    fn read_fragments(&mut self, counts: &mut impl Counts, batch: &mut RuleBatch) -> Result<()> {
        let is_of_key = |count: &Count| !count.opens_key;
        while let Some(first) = counts.peek().filter(is_of_key) {
            let is_whole = first.detail.first() == Some(&FRAGMENTS) && first.detail.contains(&END);
            ensure!(is_whole && !batch.is_hierarchical, Malformed("tree fragment"));
            let fragments = rule::leading_fields(&first.detail, false).to_vec();
            let mut total: Weight = 0;
            self.alignment.clear();
            while let Some(Count { detail, weight, .. }) = counts.peek().filter(is_of_key)
                && detail.starts_with(&fragments)
            {
                total = total.wrapping_add(weight);
                self.alignment.offer(
                    detail.slice(fragments.len(), detail.len()),
                    weight,
                    compare_alignments,
                );
                counts.advance()?;
            }
            let packed = fragments[1..].strip_suffix(&[END]).expect("the group has its end");
            let (key, alignment) = (self.key.piece(), self.alignment.detail.piece());
            batch.push([key, alignment, packed.into()], rule::source_len(key), total);
            batch.annotate(&self.notes);
        }
        Ok(())
    }
}
