//! `[prepare]`: the stages that turn raw text into a corpus that extraction can read.
//!
//! ```text
//! raw text ─▶ tokenise ─▶ truecase ─▶ align ─▶ links
//!                 │           └──────────────▶ text
//!                 └─────▶ parse ─────────────▶ trees
//! ```
//!
//! `part` decides which of these each corpus needs, and names the files. The later stages read those
//! files as they would a user's.

mod align;
mod case;
mod likeness;
mod parse;
mod part;
mod set;
mod tokenise;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

pub use likeness::warn_of_raw_filter;
pub use tokenise::{FIGURES, NAME as TOKENISE, TextStage};

use super::stage::Stage;
use super::{PipelineOptions, Places};
use crate::align::AlignOptions;
use crate::corpus::{CorpusFiles, InputLimits, Side, TreeUse};
use crate::decode::Config;
use crate::extract::{Grammar, LabelUse};
use crate::prepare::{
    Case, Caser, Language, PairFilter, ParserCommand, Preparer, TOKENISER_VERSION, TextSettings,
    tokeniser_for,
};
use part::CorpusPart;

/// The folder of the prepared files, in the work folder.
pub const FOLDER: &str = "prepared";

const DEFAULT_MAX_RATIO: f64 = 4.0;

/// Starts from raw text, and makes a system that takes and gives raw text. A corpus that has its own links
/// or trees is taken as it stands.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PrepareSection {
    source_language: Language,
    target_language: Language,
    /// "true" gives each sentence's first word its usual case [default: "true"]
    #[serde(default)]
    case: Case,
    /// Skip a pair if one side has over this many times the other's words, and five more [default: 4]
    max_ratio: Option<f64>,
    /// A command that reads tokenised lines and writes a tree for each. It runs in this file's folder,
    /// with no shell.
    source_parser: Option<String>,
    /// The same for the target side.
    target_parser: Option<String>,
    /// How many seconds a parser may go without giving a tree [default: 120]
    parser_timeout: Option<u64>,
}

/// What a pipeline prepares, and where the results go.
pub struct Preparation {
    section: PrepareSection,
    /// By corpus.
    parts: Vec<Vec<CorpusPart>>,
    /// By side.
    parsers: [Option<ParserCommand>; 2],
    work: PathBuf,
}

impl Preparation {
    /// `corpora` must have had their patterns expanded.
    pub fn new(section: &PrepareSection, corpora: &[CorpusFiles], places: &Places) -> Result<Self> {
        ensure!(
            section.max_ratio.is_none_or(|ratio| ratio >= 1.0),
            "`max_ratio` is {}; give at least 1, or inf",
            section.max_ratio.unwrap_or_default()
        );
        let parsers = [&section.source_parser, &section.target_parser].map(|command| {
            let (folder, timeout) = (places.folder.clone(), section.parser_timeout);
            command.clone().map(|command| ParserCommand { command, folder, timeout })
        });
        parsers.iter().flatten().try_for_each(ParserCommand::check)?;
        let has_parser = parsers.each_ref().map(Option::is_some);
        if section.parser_timeout.is_some() && has_parser == [false; 2] {
            crate::support::progress::warn_ignored("`parser_timeout`", "there is no parser");
        }
        let divide = |(files, number): (&CorpusFiles, usize)| {
            let stem = places.work.join(FOLDER).join(format!("corpus{number}"));
            CorpusPart::divide(files, &stem, section.case, has_parser)
                .with_context(|| format!("in corpus {number}"))
        };
        let parts = corpora.iter().zip(1..).map(divide).collect::<Result<_>>()?;
        Ok(Self { section: section.clone(), parts, parsers, work: places.work.clone() })
    }

    /// Each corpus as extraction reads it.
    pub fn corpora(&self) -> Vec<CorpusFiles> {
        self.parts.iter().map(|parts| CorpusPart::join(parts)).collect()
    }

    /// Fails if the system needs trees that nothing will make.
    pub fn check_trees(&self, grammar: &Grammar, has_selection: bool) -> Result<()> {
        let (kind, uses) = (grammar.kind, grammar.tree_uses());
        let needs = Side::BOTH.into_iter().filter_map(|side| match uses[side as usize] {
            TreeUse::Required(_) | TreeUse::Binarised(_) => Some((side, kind.to_string())),
            _ => (side == Side::Source && has_selection).then(|| (side, "rule selection".into())),
        });
        for (side, what) in needs {
            for (number, parts) in (1..).zip(&self.parts) {
                ensure!(
                    parts.iter().all(|part| part.has_trees(side)),
                    "{what} needs {side} trees, and corpus {number} has none; give [prepare] a `{side}_parser`"
                );
            }
        }
        let has_trees = |part: &CorpusPart| Side::BOTH.into_iter().any(|side| part.has_trees(side));
        ensure!(
            kind.spec().labels != LabelUse::Soft || self.all_parts().any(has_trees),
            "{kind} takes its labels from trees, and there are none; give [prepare] a `source_parser`, a `target_parser` or both, or choose hiero"
        );
        Ok(())
    }

    /// The stages that have anything to do, in order.
    pub fn stages<'a>(
        &'a self,
        limits: InputLimits,
        align: Option<AlignOptions>,
        options: &PipelineOptions,
        places: &'a Places,
    ) -> Result<Vec<Box<dyn Stage + 'a>>> {
        let (mut stages, has_raw) = (Vec::<Box<dyn Stage>>::new(), self.raw_parts().count() > 0);
        if has_raw {
            // JSON has no infinity.
            let max_ratio = self.section.max_ratio.unwrap_or(DEFAULT_MAX_RATIO).min(f64::MAX);
            let filter = PairFilter { limits, max_ratio };
            stages.push(Box::new(tokenise::TokeniseStage { preparation: self, filter, places }));
        }
        if self.section.case == Case::True || (self.section.case == Case::Lower && has_raw) {
            let must_learn = options.forces(case::TRUECASE);
            stages.push(Box::new(case::CaseStage { preparation: self, must_learn, places }));
        }
        for side in Side::BOTH {
            stages.extend(parse::ParseStage::new(self, side, places)?.map(|it| Box::new(it) as _));
        }
        let aligner = align::AlignStage::new(self, align, options.forces(align::NAME), places)?;
        stages.extend(aligner.map(|it| Box::new(it) as _));
        Ok(stages)
    }

    /// For decoder.toml. The parser is left out of a system that reads no trees.
    pub fn for_decoder(&self, reads_trees: bool) -> Result<TextSettings> {
        let PrepareSection { source_language, target_language, case, .. } = self.section.clone();
        let parser = self.parsers[Side::Source as usize].as_ref().filter(|_| reads_trees);
        let absolute = |parser: &ParserCommand| Path::new(".").join(&parser.folder).canonicalize();
        Ok(TextSettings {
            source_language,
            target_language,
            case,
            truecaser: (case == Case::True).then(|| case::truecaser(Side::Source)),
            source_parser: parser.map(|parser| parser.command.clone()),
            parser_folder: parser.map(absolute).transpose()?,
            parser_timeout: parser.and_then(|parser| parser.timeout),
            tokeniser_version: Some(TOKENISER_VERSION),
        })
    }

    /// What tuning and the test depend on. The parser's folder is left out, so that it can be moved.
    pub fn decoder_settings(&self, config: &Config) -> Result<Value> {
        let parser = config.prepare.as_ref().and_then(TextSettings::parser);
        let parser = parser.map(|it| it.identity().map(|identity| (identity, it.timeout)));
        Ok(json!([Side::BOTH.map(|side| self.settings(side)), parser.transpose()?]))
    }

    /// What the preparing of one side's sentences depends on, besides [`Self::reads`].
    pub fn settings(&self, side: Side) -> Value {
        json!([self.language(side), self.section.case, TOKENISER_VERSION])
    }

    /// The file that the preparing of one side's sentences reads, with what messages call it.
    pub fn reads(&self, side: Side) -> Option<(String, PathBuf)> {
        self.truecaser(side).map(|path| (format!("the {side} truecaser"), path))
    }

    /// It can be made only once the truecaser has been learnt.
    pub fn preparer(&self, side: Side) -> Result<Preparer> {
        let caser = Caser::open(self.section.case, self.truecaser(side).as_deref())?;
        Ok(Preparer { tokeniser: tokeniser_for(side, self.language(side)), caser })
    }

    /// Where a prepared file goes.
    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.work.join(FOLDER).join(name)
    }

    fn language(&self, side: Side) -> &Language {
        [&self.section.source_language, &self.section.target_language][side as usize]
    }

    fn truecaser(&self, side: Side) -> Option<PathBuf> {
        (self.section.case == Case::True).then(|| self.work.join(case::truecaser(side)))
    }

    fn all_parts(&self) -> impl Iterator<Item = &CorpusPart> {
        self.parts.iter().flatten()
    }

    fn raw_parts(&self) -> impl Iterator<Item = &CorpusPart> {
        self.all_parts().filter(|part| part.is_raw)
    }
}

/// Names each file of some corpora, for a stage's stamp.
fn corpus_files<'a>(corpora: impl IntoIterator<Item = &'a CorpusFiles>) -> Vec<(String, PathBuf)> {
    let paths = corpora.into_iter().flat_map(CorpusFiles::paths);
    (1..)
        .zip(paths)
        .map(|(number, file)| (format!("corpus file {number}"), file.1.into()))
        .collect()
}

/// What makes the same files other corpora: their options, and which of them are read together.
fn corpus_settings<'a>(corpora: impl IntoIterator<Item = &'a CorpusFiles>) -> Value {
    let describe = |files: &CorpusFiles| {
        json!([files.text_options(), Vec::from_iter(files.paths().map(|file| file.0.index()))])
    };
    corpora.into_iter().map(describe).collect()
}
