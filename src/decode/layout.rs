//! Writes translations as lines of text.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::pruned_forest::PrunedForest;
use super::tree::Branch;
use super::{Decoder, Feature, Translation, check_n_best};
use crate::corpus::Source;
use crate::support::number::Number;

/// What is written for each sentence.
#[derive(Clone, Copy, clap::Args, Serialize, Deserialize)]
pub struct Layout {
    /// Write the N best distinct translations, with their features, in Moses' n-best format
    #[arg(long, value_name = "N")]
    n_best: Option<NonZeroUsize>,
    /// Add " ||| " and the word links, source first
    #[arg(long)]
    alignment: bool,
    /// Add " ||| " and the derivation tree
    #[arg(long)]
    tree: bool,
    /// Add " ||| " and the target parse in Penn Treebank brackets, with a node for each rule
    #[arg(long)]
    parse: bool,
    /// Write a line of JSON for each sentence, with its translations' features, links and trees
    #[arg(long, conflicts_with_all = ["alignment", "tree", "parse"])]
    json: bool,
    /// The same, with the forest of the derivations that are within BEAM nats of the best; inf for all
    #[arg(long, value_name = "BEAM", num_args = 0..=1, default_missing_value = "5")]
    #[arg(require_equals = true, conflicts_with_all = ["alignment", "tree", "parse"])]
    forest: Option<f32>,
}

/// A line of `--json`.
#[derive(Serialize)]
struct Answer<'a> {
    id: usize,
    translations: Vec<Shown<'a>>,
    /// Absent unless it is asked for, and null for a line that is not searched in one piece.
    #[serde(skip_serializing_if = "Option::is_none")]
    forest: Option<Option<PrunedForest>>,
}

#[derive(Serialize)]
struct Shown<'a> {
    text: &'a str,
    words: &'a [String],
    score: f32,
    features: BTreeMap<String, f32>,
    links: &'a [(usize, usize)],
    tree: &'a [Branch],
}

impl<'a> Shown<'a> {
    fn of(Translation { text, words, score, features, links, tree, .. }: &'a Translation) -> Self {
        Self { text, words, score: *score, features: features.named(), links, tree }
    }
}

impl Layout {
    pub fn check(&self) -> Result<()> {
        if let Some(beam) = self.forest {
            ensure!(beam >= 0.0, "--forest is {beam}; give a beam of 0 or more, or inf");
        }
        self.n_best.map_or(Ok(()), |n| check_n_best("--n-best", n.get()))
    }

    /// Whether it shows the positions of words.
    pub fn has_positions(&self) -> bool {
        self.alignment || self.tree
    }

    /// The lines for sentence `number`, from 0. `dense` is the decoder's dense features.
    pub fn translate(
        &self,
        decoder: &Decoder,
        dense: &[Feature],
        number: usize,
        source: &Source,
    ) -> Result<String> {
        let (n_best, mut forest) = (self.n_best.map_or(1, usize::from), None);
        let translations = decoder.translate_with(source, n_best, |found| {
            let beam = self.forest.filter(|_| source.is_one_piece());
            forest = beam.map(|beam| PrunedForest::of(found, beam * decoder.score_of_one_nat()));
        })?;
        if self.json || self.forest.is_some() {
            let (translations, forest) =
                (translations.iter().map(Shown::of).collect(), self.forest.map(|_| forest));
            return Ok(serde_json::to_string(&Answer { id: number, translations, forest })? + "\n");
        }
        if translations.is_empty() {
            return Ok("\n".into());
        }
        Ok(translations.iter().map(|it| self.format(number, it, dense)).collect())
    }

    fn format(&self, number: usize, translation: &Translation, dense: &[Feature]) -> String {
        let mut fields = vec![translation.text.clone()];
        if self.n_best.is_some() {
            let Translation { features, score, .. } = translation;
            let others =
                features.values.iter().map(|value| value.0).filter(|it| !dense.contains(it));
            let show =
                |feature: Feature| format!("{feature}= {}", Number(features.of(feature).into()));
            fields.insert(0, number.to_string());
            fields
                .push(dense.iter().copied().chain(others).map(show).collect::<Vec<_>>().join(" "));
            fields.push(Number((*score).into()).to_string());
        }
        if self.alignment {
            fields.push(
                translation
                    .links
                    .iter()
                    .map(|(i, j)| format!("{i}-{j}"))
                    .collect::<Vec<_>>()
                    .join(" "),
            );
        }
        if self.tree {
            fields.push(translation.derivation());
        }
        if self.parse {
            fields.push(translation.parse());
        }
        if fields.len() > 1 {
            fields.iter_mut().for_each(|field| *field = field.replace("|||", "&#124;&#124;&#124;"));
        }
        fields.join(" ||| ") + "\n"
    }
}
