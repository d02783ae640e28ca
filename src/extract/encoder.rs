//! Packs the rules of one sentence pair, with their alignments and labellings.

use std::borrow::Borrow;

use super::PhrasePair;
use super::combine::Combined;
use super::labels::PhraseLabels;
use super::rule::{self, END, GAP, LABELLING, MAX_GAPS};
use super::short_rules::ShortRuleEncoder;
use crate::corpus::{Link, SentencePair};
use crate::counts::{Details, put_record};
use crate::support::bytes::{ByteWriter, Sink, Strings};
use crate::syntax::Span;

#[derive(Default)]
pub struct Encoder {
    has_labels: bool,
    /// The packed words of each side, so that a stretch of them is copied in one move.
    pub(super) words: [Strings; 2],
    /// The positions of a rule's gaps, in target order.
    pub(super) order: Vec<usize>,
    links: Vec<Link>,
    /// For each source position, the first of `links` that starts there or later.
    first_link: Vec<u32>,
    labels: PhraseLabels,
    short_rules: ShortRuleEncoder,
}

impl Encoder {
    pub fn new(has_labels: bool) -> Self {
        Self { has_labels, ..Self::default() }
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

    /// Takes in the phrase pairs that the coming rules are made of. It keeps their labels, and leaves
    /// the last ones in their place, to be filled again.
    pub fn load_phrases(&mut self, phrases: &[PhrasePair], labels: &mut PhraseLabels) {
        self.short_rules.load(&self.words, &self.links, &self.first_link, phrases);
        std::mem::swap(&mut self.labels, labels);
    }

    #[inline]
    pub fn encode(&self, phrases: &[PhrasePair], rule: Combined, writer: &mut ByteWriter) {
        // A fixed number of gaps lets the compiler unroll the loops over them.
        let is_done = match *rule.members() {
            [root] => self.short_rules.encode(root, [], rule.weight, writer, |details| {
                self.put_labellings::<1>(details, rule)
            }),
            [root, gap] => self.short_rules.encode(root, [gap], rule.weight, writer, |details| {
                self.put_labellings::<2>(details, rule)
            }),
            [root, first, second] => {
                self.short_rules.encode(root, [first, second], rule.weight, writer, |details| {
                    self.put_labellings::<3>(details, rule)
                })
            }
            _ => false,
        };
        if !is_done {
            writer.with_vec(|out| {
                ByteWriter::on(out, |writer| self.encode_any(phrases, rule, writer))
            });
        }
    }

    #[inline(never)]
    pub fn encode_any(&self, phrases: &[PhrasePair], rule: Combined, writer: &mut ByteWriter) {
        let members = rule.members();
        let root = &phrases[members[0] as usize];
        let gaps: [_; MAX_GAPS] =
            std::array::from_fn(|i| phrases[members[rule.gaps.min(i + 1)] as usize]);
        let mut by_target: [_; MAX_GAPS] = std::array::from_fn(|i| (gaps[i].target, i as u8 + 1));
        let (gaps, by_target) = (&gaps[..rule.gaps], &mut by_target[..rule.gaps]);
        by_target.sort_unstable();
        put_record(
            writer,
            |key| {
                put_side(key, &self.words[0], root.source, gaps.iter().map(|g| (g.source, GAP)));
                put_side(key, &self.words[1], root.target, by_target.iter().copied());
            },
            |details| {
                details.push_with(rule.weight, |out| self.put_alignment(out, root, gaps));
                self.put_labellings::<3>(details, rule);
            },
        );
    }

    // Always inlined, which saves `ghkm` extraction 2% of its instructions.
    #[inline(always)]
    pub(super) fn put_alignment(
        &self,
        out: &mut ByteWriter,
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
    // Always inlined, since a call for each rule costs `fuzzy` extraction 1% of its instructions.
    #[inline(always)]
    fn put_labellings<const N: usize>(&self, details: &mut Details<ByteWriter>, rule: Combined) {
        if !self.has_labels {
            return;
        }
        for (members, weight) in rule.choices() {
            if let Ok(members) = <&[u32; N]>::try_from(members) {
                let labels = members.map(|phrase| &self.labels.short[phrase as usize]);
                if labels.iter().fold(0, |lengths, short| lengths | short[15]) < 16 {
                    details.push_short(weight, LABELLING, labels);
                    continue;
                }
            }
            details.push_with(weight, |out| out.with_vec(|out| self.put_labelling(members, out)));
        }
    }

    #[inline(never)]
    fn put_labelling(&self, members: &[u32], out: &mut Vec<u8>) {
        out.push(LABELLING);
        members.iter().for_each(|&p| self.labels.packed.piece(p as usize).put::<32>(out));
    }
}

#[inline]
pub(super) fn put_side(
    out: &mut ByteWriter,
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
