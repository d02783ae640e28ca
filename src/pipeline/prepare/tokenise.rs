//! The stages that read raw text: the corpora's, and a language model's own.

use std::path::PathBuf;

use anyhow::Result;
use indicatif::HumanCount;
use serde_json::{Value, json};

use super::part::CorpusPart;
use super::{Preparation, corpus_files, corpus_settings};
use crate::corpus::{CorpusFiles, Side, TextFile, TextOptions};
use crate::jobs::prepare::{self, Figures, Request, Steps};
use crate::pipeline::Places;
use crate::pipeline::stage::{Stage, numbered};
use crate::pipeline::stamps::Inputs;
use crate::prepare::{Case, PairFilter, TOKENISER_VERSION};
use crate::report::PrepareReport;
use crate::support::output::Output;
use crate::support::progress;

pub const NAME: &str = "tokenise";

/// In the work folder, for the report.
pub const FIGURES: &str = "tokenise.json";

const SKIPPED: &str = "skipped.txt";

pub struct TokeniseStage<'a> {
    pub preparation: &'a Preparation,
    pub filter: PairFilter,
    pub places: &'a Places,
}

impl TokeniseStage<'_> {
    fn corpora(&self) -> impl Iterator<Item = &CorpusFiles> {
        self.preparation.raw_parts().map(|part| &part.given)
    }

    fn languages(&self) -> [String; 2] {
        Side::BOTH.map(|side| self.preparation.language(side).to_string())
    }

    fn show(&self, Figures { pairs, words, skipped }: &Figures) {
        skipped.0.values().for_each(|(_, first)| progress::warn(first));
        let ([source, target], list) = (words.map(HumanCount), self.preparation.path(SKIPPED));
        progress::note(format_args!("pairs read     {}", HumanCount(*pairs)));
        progress::note(match HumanCount(skipped.total()) {
            HumanCount(0) => "pairs skipped  0".into(),
            count => format!(
                "pairs skipped  {count} ({skipped}), listed in {}; later stages see them as empty",
                list.display()
            ),
        });
        progress::note(format_args!("words          {source} and {target}"));
    }
}

impl Stage for TokeniseStage<'_> {
    fn name(&self) -> String {
        NAME.into()
    }

    fn reads(&self) -> Vec<(String, PathBuf)> {
        corpus_files(self.corpora())
    }

    fn settings(&self) -> Value {
        json!({
            "the languages": self.languages(),
            "the tokeniser": TOKENISER_VERSION,
            "max_ratio": self.filter.max_ratio.to_string(),
            "[input]": self.filter.limits,
            "the corpora's options": corpus_settings(self.corpora()),
        })
    }

    fn writes(&self) -> Vec<PathBuf> {
        let parts = self.preparation.raw_parts();
        let texts = parts.flat_map(|part| Side::BOTH.map(|side| part.tokens(side)));
        texts.chain([self.preparation.path(SKIPPED), self.places.work.join(FIGURES)]).collect()
    }

    fn run(&self, _: &Inputs) -> Result<()> {
        let Places { work, resources, .. } = self.places;
        let text =
            |part: &CorpusPart| (part.given.clone(), Side::BOTH.map(|it| part.tokens(it)).into());
        let steps = |side| {
            let language = Some(self.preparation.language(side).clone());
            Steps { side, language, case: Case::Keep, truecaser: None }
        };
        let request = Request {
            texts: self.preparation.raw_parts().map(text).collect(),
            sides: Side::BOTH.map(steps).into(),
            filter: Some((self.filter, self.preparation.path(SKIPPED))),
        };
        let figures = prepare::run(request, resources, work)?;
        self.show(&figures);
        self.preparation
            .raw_parts()
            .try_for_each(|part| self.preparation.warn_if_tokenised(part))?;
        let Figures { pairs, words, skipped } = figures;
        let report = PrepareReport::new(self.languages(), pairs, words, &skipped);
        Output::save(Some(&work.join(FIGURES)), serde_json::to_vec(&report)?)
    }
}

/// Tokenises and cases a language model's own text. That may dwarf the corpora, so it has a stage to
/// itself, and is stored compressed.
pub struct TextStage<'a> {
    preparation: &'a Preparation,
    /// The model's, as in `lm0`.
    name: String,
    texts: Vec<CorpusFiles>,
    places: &'a Places,
}

impl<'a> TextStage<'a> {
    pub fn new(
        preparation: &'a Preparation,
        name: String,
        raw: &[TextFile],
        places: &'a Places,
    ) -> Self {
        let text = |file: &TextFile| {
            let TextOptions { encoding, unescape } = file.options;
            CorpusFiles {
                target: vec![file.path.clone()],
                encoding,
                unescape,
                ..Default::default()
            }
        };
        Self { preparation, name, texts: raw.iter().map(text).collect(), places }
    }
}

impl Stage for TextStage<'_> {
    fn name(&self) -> String {
        format!("{NAME}:{}", self.name)
    }

    fn reads(&self) -> Vec<(String, PathBuf)> {
        let texts = numbered("text", self.texts.iter().flat_map(|text| &text.target));
        texts.chain(self.preparation.reads(Side::Target)).collect()
    }

    fn settings(&self) -> Value {
        json!({
            "[prepare]": self.preparation.settings(Side::Target),
            "the text's options": corpus_settings(&self.texts),
        })
    }

    fn writes(&self) -> Vec<PathBuf> {
        let path = |number| self.preparation.path(format!("{}.file{number}.zst", self.name));
        (1..=self.texts.len()).map(path).collect()
    }

    fn run(&self, _: &Inputs) -> Result<()> {
        let (preparation, side) = (self.preparation, Side::Target);
        let steps = Steps {
            side,
            language: Some(preparation.language(side).clone()),
            case: preparation.section.case,
            truecaser: preparation.truecaser(side),
        };
        let outputs = self.writes().into_iter().map(|path| vec![path]);
        let texts = self.texts.iter().cloned().zip(outputs).collect();
        let request = Request { texts, sides: vec![steps], filter: None };
        prepare::run(request, &self.places.resources, &self.places.work).map(drop)
    }
}
