//! The labels that a `ghkm` table learns for unknown words and for whole sentences.

use std::collections::BTreeMap;

use anyhow::Result;

use super::lexicon::{NULL, read_record};
use super::soundness::Malformed;
use super::{Collection, Table, Vocabulary};
use crate::corpus::{NameKind, SentencePair, Side, WordId};
use crate::counts::{Records, Weight};
use crate::syntax::Category;

/// A rarer label is not offered for unknown words, as in Moses.
const MIN_SHARE: f64 = 0.03;

/// Counts each target word under the topmost node that has it alone, and [`NULL`] under the root.
pub fn push_records(records: &mut Records, pair: &SentencePair, copies: Weight) {
    let target = &pair.sides[1];
    let mut push = |word: WordId, label: Category| {
        records.push(&word.0.to_be_bytes(), &label.0.to_be_bytes(), copies);
    };
    if !pair.links.is_empty() {
        push(NULL, target.tree.nodes[0].category);
        let tags = target.tree.constituents().filter(|node| node.span.width() == 1);
        tags.for_each(|node| push(target.words[node.span.start()], node.category));
    }
}

/// Both are in order of text, and empty in a table of another grammar.
#[derive(Default)]
pub struct WordLabels {
    pub roots: Vec<String>,
    /// The labels of the words that occur once, with their shares of them.
    pub unknown: Vec<(String, f64)>,
}

impl WordLabels {
    pub fn load(table: &Table, vocabulary: &Vocabulary) -> Result<Self> {
        let (mut labels, mut singletons) = (Self::default(), BTreeMap::<_, f64>::new());
        let text = |label: u32| {
            String::from_utf8_lossy(
                vocabulary[NameKind::Category(Side::Target)].get(label as usize),
            )
        };
        let categories = vocabulary[NameKind::Category(Side::Target)].len();
        for shard in 0..table.shards(Collection::WordLabels) {
            let mut counts = Vec::new();
            table.counts(Collection::WordLabels, shard)?.for_each(|count| {
                let record = read_record(count).filter(|&[_, label]| (label as usize) < categories);
                let [word, label] = record.ok_or(Malformed("word label"))?;
                counts.push((WordId(word), label, count.weight));
                Ok(())
            })?;
            for of_word in counts.chunk_by(|a, b| a.0 == b.0) {
                match *of_word {
                    [(NULL, ..), ..] => {
                        labels.roots.extend(of_word.iter().map(|root| text(root.1).into()))
                    }
                    [(_, label, 1)] => *singletons.entry(text(label)).or_default() += 1.0,
                    _ => {}
                }
            }
        }
        let total: f64 = singletons.values().sum();
        let shares = singletons.into_iter().map(|(label, count)| (label.into(), count / total));
        labels.unknown = shares.filter(|label| label.1 >= MIN_SHARE).collect();
        labels.roots.sort();
        Ok(labels)
    }
}
