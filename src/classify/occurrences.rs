//! The rule occurrences of a pair, packed to be sent to whoever reads their competitors.
//!
//! A pair gives one count for each group of competing rules that it uses. The key is the start that
//! those rules' keys share, and the detail is the pair's [`Role`] and its occurrences in the group.

use anyhow::Result;

use super::selection::SpanSyntax;
use crate::corpus::{Interner, NameKind, Names, SentencePair, Side, TreeUse};
use crate::counts::{Weight, weight};
use crate::extract::{Domain, Extractor, Grammar, GrammarKind, VocabularyInfo};
use crate::support::bytes::{Strings, Unpacker, put_sized, put_varint};
use crate::syntax::{Span, Tree};

/// What becomes of a pair's examples.
#[derive(Clone, Copy)]
pub struct Role {
    pub is_held_out: bool,
    /// Their place in the file of examples, if they are written to one.
    pub place: Option<u64>,
}

impl Role {
    fn pack(self, out: &mut Vec<u8>) {
        out.extend([self.is_held_out, self.place.is_some()].map(u8::from));
        self.place.iter().for_each(|place| out.extend(place.to_le_bytes()));
    }
}

pub(super) struct Occurrence<'a> {
    /// The rule's key, less the start that its competitors share.
    pub rest_of_key: &'a [u8],
    pub weight: Weight,
    pub syntax: SpanSyntax<'a>,
}

impl Occurrence<'_> {
    fn pack(&self, out: &mut Vec<u8>) {
        put_sized(out, self.rest_of_key);
        weight::put(out, self.weight);
        out.push(self.syntax.is_match.into());
        put_varint(out, self.syntax.width.into());
        put_sized(out, self.syntax.category);
    }
}

pub(super) fn unpack(detail: &[u8]) -> (Role, impl Iterator<Item = Occurrence<'_>>) {
    let mut from = Unpacker(detail);
    let (is_held_out, has_place) = (from.byte() == 1, from.byte() == 1);
    let role = Role { is_held_out, place: has_place.then(|| u64::from_le_bytes(from.array())) };
    let next = move || {
        (!from.is_empty()).then(|| Occurrence {
            rest_of_key: from.sized(),
            weight: weight::take(&mut from),
            syntax: SpanSyntax {
                is_match: from.byte() == 1,
                width: from.varint() as u16,
                category: from.sized(),
            },
        })
    };
    (role, std::iter::from_fn(next))
}

/// Finds the occurrences of one pair after another, keeping its buffers.
pub struct Occurrences {
    kind: GrammarKind,
    tree_uses: [TreeUse; 2],
    extractor: Extractor,
    /// The pair as the table counted it.
    counted: SentencePair,
    keys: Strings,
    /// Each occurrence's position in `keys`, span and weight.
    found: Vec<(usize, Span, Weight)>,
    detail: Vec<u8>,
}

impl Occurrences {
    pub fn new(grammar: &Grammar, vocabulary: &Names<Strings>) -> Self {
        let (extractor, (counted, keys, found, detail)) =
            (Extractor::new(grammar, VocabularyInfo::of(vocabulary)), Default::default());
        let (kind, tree_uses) = (grammar.kind, grammar.tree_uses());
        Self { kind, tree_uses, extractor, counted, keys, found, detail }
    }

    /// Gives the key and detail of each count. The pair is numbered by the first of `names`, and the
    /// table by the second.
    pub fn of(
        &mut self,
        (pair, domain, role): (&SentencePair, Domain, Role),
        names: [&Names<Interner>; 2],
        mut send: impl FnMut(&[u8], &[u8]) -> Result<()>,
    ) -> Result<()> {
        // A pair with names that the table lacks, or with too many rules, gave it none.
        if self.renumber(pair, names).is_none() {
            return Ok(());
        }
        let Self { kind, extractor, counted, keys, found, detail, .. } = self;
        keys.clear();
        found.clear();
        let _ = extractor.for_each_occurrence(counted, domain, |span, key, weight| {
            found.push((keys.len(), span, weight));
            keys.push(key);
        });
        keys.pad();
        found.sort_by(|a, b| keys.piece(a.0).compare(keys.piece(b.0)));
        let categories = &names[0][NameKind::Category(Side::Source)].names;
        let shared = |at: &(usize, Span, Weight)| kind.competitor_prefix(keys.get(at.0));
        for group in found.chunk_by(|a, b| shared(a) == shared(b)) {
            let start = shared(&group[0]);
            detail.clear();
            role.pack(detail);
            for &(key, span, weight) in group {
                let syntax =
                    SpanSyntax::of(&pair.sides[0].tree, span, |it| categories.get(it.0 as usize));
                Occurrence { rest_of_key: &keys.get(key)[start.len()..], weight, syntax }
                    .pack(detail);
            }
            send(start, detail)?;
        }
        Ok(())
    }

    fn renumber(&mut self, pair: &SentencePair, [own, table]: [&Names<Interner>; 2]) -> Option<()> {
        let number = |kind, own_number: u32| table[kind].find(own[kind].names.get(own_number as _));
        self.counted.clone_from(pair);
        for (side, sentence) in Side::BOTH.into_iter().zip(&mut self.counted.sides) {
            if self.tree_uses[side as usize] == TreeUse::Dropped {
                sentence.tree = Tree::default();
            }
            for word in &mut sentence.words {
                word.0 = number(NameKind::Word(side), word.0)?;
            }
            for node in &mut sentence.tree.nodes {
                node.category.0 = number(NameKind::Category(side), node.category.0)?;
            }
        }
        Some(())
    }
}
