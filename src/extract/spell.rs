//! Packs the rules of one sentence pair, with their alignments and labellings.

use std::borrow::Borrow;

use super::PhrasePair;
use super::combine::Combined;
use super::rule::{self, END, GAP, LABELLING, MAX_GAPS};
use crate::bytes::Strings;
use crate::corpus::{Link, SentencePair};
use crate::counts::{Details, Records, Short};
use crate::syntax::{CategoryCodes, Labeller, Span};

#[derive(Default)]
pub struct Speller {
    pub labellers: [Labeller; 2],
    has_labels: bool,
    /// The packed words of each side, so that a stretch of them is copied in one move.
    pub(super) words: [Strings; 2],
    /// The positions of a rule's gaps, in target order.
    pub(super) order: Vec<usize>,
    links: Vec<Link>,
    /// For each source position, the first of `links` that starts there or later.
    first_link: Vec<u32>,
    /// The source and target label of each phrase pair.
    labels: Strings,
    /// The same where they are short, as nearly all are. A long one has the length 16.
    short_labels: Vec<Short>,
}

impl Speller {
    pub fn new(has_labels: bool, categories: [CategoryCodes; 2]) -> Self {
        Self { has_labels, labellers: categories.map(Labeller::new), ..Self::default() }
    }

    pub fn load_trees(&mut self, pair: &SentencePair) {
        (0..2).for_each(|side| self.labellers[side].load(&pair.sides[side].tree));
    }

    pub fn load(&mut self, pair: &SentencePair) {
        for (side, sentence) in pair.sides.iter().enumerate() {
            let words = &mut self.words[side];
            words.clear();
            sentence
                .words
                .iter()
                .for_each(|&word| words.push_with(|out| rule::put_word(out, word)));
            words.pad();
        }
        self.links.clone_from(&pair.links);
        self.first_link.clear();
        for (index, link) in pair.links.iter().enumerate() {
            self.first_link.resize(usize::from(link.source) + 1, index as u32);
        }
        self.first_link.resize(pair.lengths()[0] + 1, pair.links.len() as u32);
    }

    /// Labels the phrase pairs that the coming rules are made of.
    pub fn label(&mut self, phrases: &[PhrasePair]) {
        if !self.has_labels {
            return;
        }
        self.labels.clear();
        for phrase in phrases {
            self.labels.push_with(|out| {
                self.labellers[0].write_label(phrase.source, out);
                self.labellers[1].write_label(phrase.target, out);
            });
        }
        self.labels.pad();
        self.short_labels.clear();
        self.short_labels.resize(phrases.len(), Short::default());
        for (index, short) in self.short_labels.iter_mut().enumerate() {
            let labels = self.labels.piece(index);
            *short = *labels.padded().unwrap_or(&[0; 16]);
            short[15] = labels.len().min(16) as u8;
        }
    }

    #[inline]
    pub fn spell(&self, phrases: &[PhrasePair], rule: Combined, out: &mut Records) {
        let (members, _) = rule.choices().next().expect("a rule has a choice");
        let root = &phrases[members[0] as usize];
        let phrase = |i: usize| phrases[members[i + 1] as usize];
        // A fixed number of gaps lets the compiler unroll the loops over them.
        match rule.gaps {
            0 => self.spell_with(root, &[], &[], rule, out),
            1 => self.spell_with(root, &[phrase(0)], &[(phrase(0).target, 1)], rule, out),
            2 => {
                let gaps = [phrase(0), phrase(1)];
                let (first, second) = ((gaps[0].target, 1), (gaps[1].target, 2));
                let in_order = first.0.start < second.0.start;
                let by_target = if in_order { [first, second] } else { [second, first] };
                self.spell_with(root, &gaps, &by_target, rule, out);
            }
            count => {
                let gaps: [_; MAX_GAPS] = std::array::from_fn(|i| phrase(i.min(count - 1)));
                let mut by_target: [_; MAX_GAPS] =
                    std::array::from_fn(|i| (gaps[i].target, i as u8 + 1));
                by_target[..count].sort_unstable();
                self.spell_with(root, &gaps[..count], &by_target[..count], rule, out);
            }
        }
    }

    /// `by_target` has the target span and number of each gap, in target order.
    #[inline(always)]
    fn spell_with(
        &self,
        root: &PhrasePair,
        gaps: &[PhrasePair],
        by_target: &[(Span, u8)],
        rule: Combined,
        out: &mut Records,
    ) {
        out.push_with(
            |key| {
                put_side(key, &self.words[0], root.source, gaps.iter().map(|g| (g.source, GAP)));
                put_side(key, &self.words[1], root.target, by_target.iter().copied());
            },
            |details| {
                details.push_with(rule.weight, |out| self.put_alignment(out, root, gaps));
                if self.has_labels {
                    match gaps.len() {
                        0 => self.put_labellings::<1>(details, rule),
                        1 => self.put_labellings::<2>(details, rule),
                        _ => self.put_labellings::<3>(details, rule),
                    }
                }
            },
        );
    }

    #[inline(always)]
    pub(super) fn put_alignment(
        &self,
        out: &mut Vec<u8>,
        root: &PhrasePair,
        gaps: &[impl Borrow<PhrasePair>],
    ) {
        let gap = |i: usize| gaps.get(i).map(Borrow::borrow);
        // A word's position as a symbol is its position in the sentence, less what is hidden.
        let mut hidden = root.source.start();
        let mut start = root.source.start();
        for i in 0..=gaps.len() {
            let end = gap(i).map_or(root.source.end(), |gap| gap.source.start());
            for link in &self.links[self.first_link[start] as usize..self.first_link[end] as usize]
            {
                let hides = |gap: &PhrasePair| {
                    usize::from(gap.target.start < link.target) * (gap.target.width() - 1)
                };
                let hidden_target =
                    root.target.start() + gaps.iter().map(Borrow::borrow).map(hides).sum::<usize>();
                rule::put_link(
                    out,
                    usize::from(link.source) - hidden,
                    usize::from(link.target) - hidden_target,
                );
            }
            if let Some(gap) = gap(i) {
                hidden += gap.source.width() - 1;
                start = gap.source.end();
            }
        }
    }

    /// `N` is the likely number of phrase pairs in each choice.
    #[inline(always)]
    fn put_labellings<const N: usize>(&self, details: &mut Details, rule: Combined) {
        for (members, weight) in rule.choices() {
            if let Ok(members) = <&[u32; N]>::try_from(members) {
                let labels = members.map(|phrase| &self.short_labels[phrase as usize]);
                if labels.iter().fold(0, |lengths, short| lengths | short[15]) < 16 {
                    details.push_short(weight, LABELLING, labels);
                    continue;
                }
            }
            details.push_with(weight, |out| {
                out.push(LABELLING);
                members.iter().for_each(|&p| self.labels.piece(p as usize).put::<32>(out));
            });
        }
    }
}

#[inline(always)]
pub(super) fn put_side(
    out: &mut Vec<u8>,
    words: &Strings,
    whole: Span,
    gaps: impl Iterator<Item = (Span, u8)>,
) {
    let mut start = whole.start();
    for (gap, symbol) in gaps {
        words.copy(start, gap.start(), out);
        out.push(symbol);
        start = gap.end();
    }
    words.copy(start, whole.end(), out);
    out.push(END);
}
