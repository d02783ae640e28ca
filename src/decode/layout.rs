//! Writes translations as lines of text.

use std::num::NonZeroUsize;

use anyhow::Result;
use serde::{Deserialize, Serialize};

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
}

impl Layout {
    pub fn check(&self) -> Result<()> {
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
        let translations = decoder.translate(source, self.n_best.map_or(1, usize::from))?;
        Ok(translations
            .iter()
            .map(|it| self.format(number, decoder.text_of(&it.words), it, dense))
            .collect())
    }

    fn format(
        &self,
        number: usize,
        text: String,
        translation: &Translation,
        dense: &[Feature],
    ) -> String {
        let mut fields = vec![text];
        if self.n_best.is_some() {
            let Translation { features, score, .. } = translation;
            let sparse =
                features.values.iter().map(|value| value.0).filter(|feature| feature.is_sparse());
            let show =
                |feature: Feature| format!("{feature}= {}", Number(features.of(feature).into()));
            fields.insert(0, number.to_string());
            fields
                .push(dense.iter().copied().chain(sparse).map(show).collect::<Vec<_>>().join(" "));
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
            fields.push(format!("(GLUE{})", translation.trees));
        }
        if self.parse {
            fields.push(format!("(ROOT{})", translation.parses));
        }
        if fields.len() > 1 {
            fields.iter_mut().for_each(|field| *field = field.replace("|||", "&#124;&#124;&#124;"));
        }
        fields.join(" ||| ") + "\n"
    }
}
