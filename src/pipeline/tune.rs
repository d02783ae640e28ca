//! The stage that writes the decoder's configuration, with tuned weights if there is a tuning set.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use super::Places;
use super::set::{Set, TreeStyle, with_set};
use super::stage::{Stage, numbered};
use super::stamps::Inputs;
use crate::decode::{Config, Decoder};
use crate::learn::{self, Algorithm, TuneOptions, TuningSet};
use crate::report::TuneReport;
use crate::support::output::Output;

pub const CONFIG: &str = "decoder.toml";
pub const HISTORY: &str = "tune.json";
const STATE: &str = "tune.state";

const HEADER: &str =
    "# `treegraft run` rewrites this file. Change the pipeline, or edit a copy.\n\n";

with_set! {
    pub struct TuneSection {
        #[serde(default)]
        algorithm: Algorithm,
        /// [default: 1]
        seed: Option<u64>,
        /// The most times that the weights are improved [default: 10]
        iterations: Option<usize>,
        /// The translations of each sentence that an iteration adds to the pool [default: 100]
        n_best: Option<NonZeroUsize>,
    }
}

impl TuneSection {
    pub fn is_dense_only(&self) -> bool {
        self.algorithm == Algorithm::Mert
    }
}

pub struct TuneStage<'a> {
    /// With its paths relative to the work folder, and the starting weights.
    config: Config,
    section: Option<&'a TuneSection>,
    set: Option<Set>,
    places: &'a Places,
}

impl<'a> TuneStage<'a> {
    pub fn new(
        config: Config,
        section: Option<&'a TuneSection>,
        style: TreeStyle,
        places: &'a Places,
    ) -> Result<Self> {
        config.check()?;
        let has_sparse =
            config.decoder.syntax_features == Some(true) || config.decoder.word_features;
        ensure!(
            !has_sparse || !section.is_some_and(TuneSection::is_dense_only),
            "MERT cannot tune sparse features; choose \"batch-mira\", or turn off syntax_features and word_features"
        );
        // The extra grammars are tried now, since their mistakes would otherwise show hours later.
        if let [_, extra @ ..] = &config.grammar[..]
            && !extra.is_empty()
        {
            let (grammar, decoder) = (extra.to_vec(), config.decoder.clone());
            Decoder::load(&Config { grammar, decoder, ..Config::default() }, 0)?;
        }
        let set =
            section.map(|section| Set::read(section.files(), "tune", style, places)).transpose()?;
        Ok(Self { config, section, set, places })
    }

    fn tune(
        &self,
        section: &TuneSection,
        set: &TuningSet,
        inputs: &Inputs,
    ) -> Result<learn::Tuned> {
        let Places { work, resources, .. } = self.places;
        let options = TuneOptions {
            algorithm: section.algorithm,
            seed: section.seed.unwrap_or(1),
            iterations: section.iterations.unwrap_or(10),
            n_best: section.n_best.map_or(100, usize::from),
        };
        let mut decoder =
            Decoder::load(&self.config.clone().relative_to(work), resources.memory())?;
        let saved = (&*work.join(STATE), &*serde_json::to_vec(inputs)?);
        learn::tune(&self.config, &mut decoder, set, options, saved, resources.threads())
    }
}

/// The files that a configuration translates with.
pub fn models(config: &Config, places: &Places) -> Vec<(String, PathBuf)> {
    let Config { grammar, lm, selection, reordering, .. } =
        config.clone().relative_to(&places.work);
    let grammars = numbered("grammar", grammar.iter().map(|file| &file.path));
    grammars
        .chain(lm.into_iter().enumerate().map(|(index, file)| (format!("lm{index}"), file.path)))
        .chain(
            selection
                .into_iter()
                .chain(reordering)
                .map(|file| ("the classifier".into(), file.path)),
        )
        .collect()
}

impl Stage for TuneStage<'_> {
    fn name(&self) -> String {
        "tune".into()
    }

    fn reads(&self) -> Vec<(String, PathBuf)> {
        let set = self.set.iter().flat_map(|set| set.files.clone());
        models(&self.config, self.places).into_iter().chain(set).collect()
    }

    fn settings(&self) -> Value {
        let Config { grammar, lm, decoder, weights, .. } = &self.config;
        let models = [json!(grammar), json!(lm)];
        let settings = json!({ "[tune]": self.section, "[decoder]": decoder, "[weights]": weights, "the list of models": models });
        self.set.iter().fold(settings, |settings, set| set.add_options(settings))
    }

    fn writes(&self) -> Vec<PathBuf> {
        [CONFIG, HISTORY].map(|name| self.places.work.join(name)).into()
    }

    fn run(&self, inputs: &Inputs) -> Result<()> {
        let (mut config, mut history) = (self.config.clone(), None);
        if let Some((section, set)) = self.section.zip(self.set.as_ref()) {
            let learn::Tuned { iterations, best, weights } =
                self.tune(section, &set.sentences, inputs)?;
            history = Some(TuneReport { iterations, best, features: weights.len() });
            config.weights = weights;
        }
        Output::save(Some(&self.places.work.join(HISTORY)), serde_json::to_string(&history)?)?;
        Output::save(
            Some(&self.places.work.join(CONFIG)),
            HEADER.to_owned() + &toml::to_string(&config)?,
        )
    }
}
