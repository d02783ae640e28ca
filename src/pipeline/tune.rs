//! The stage that writes the decoder's configuration, with tuned weights if there is a tuning set.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Places;
use super::set::{Set, with_set};
use super::stage::{Stage, numbered};
use super::stamps::Inputs;
pub use crate::decode::CONFIG;
use crate::decode::{Config, Decoder, DecoderSettings, Feature, check_n_best};
use crate::jobs::translate::Decoders;
use crate::learn::{self, Algorithm, StateFiles, TreeStyle, TuneOptions, Workers};
use crate::report::TuneReport;
use crate::support::disk::read_if_present;
use crate::support::output::Output;
use crate::support::progress;

pub const HISTORY: &str = "tune.json";

/// The least that tuning lowers the pop limit to.
const NARROWEST: NonZeroUsize = NonZeroUsize::new(50).expect("not zero");

const HEADER: &str =
    "# `treegraft run` rewrites this file. Change the pipeline, or edit a copy.\n\n";

with_set! {
    pub struct TuneSection {
        #[serde(default)]
        algorithm: Algorithm,
        /// [default: 1]
        pub seed: Option<u64>,
        /// The most times that the weights are improved [default: 10]
        iterations: Option<usize>,
        /// The translations of each sentence that an iteration adds to the pool [default: 100]
        n_best: Option<NonZeroUsize>,
        /// What becomes of the last tuned weights when the stage is stale [default: "discard"]
        #[serde(skip_serializing_if = "Option::is_none")]
        last_weights: Option<LastWeights>,
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum LastWeights {
    /// Tune from the starting weights, so that the result depends on the pipeline alone
    Discard,
    /// Tune from them, and stop as soon as that gains little
    Refine,
    /// Use them as they are
    Keep,
}

impl TuneSection {
    pub fn seed(&self) -> u64 {
        self.seed.unwrap_or(1)
    }

    fn options(&self, is_warm: bool) -> TuneOptions {
        TuneOptions {
            algorithm: self.algorithm,
            seed: self.seed(),
            iterations: self.iterations.unwrap_or(10),
            n_best: self.n_best.map_or(100, usize::from),
            is_warm,
        }
    }

    /// The configuration with the limits of tuning. Batch MIRA finds as good weights with a narrow search, in
    /// half the time. Expected BLEU has fewer iterations to mend a poor list in, and loses about 0.3 BLEU.
    fn searched(&self, mut config: Config) -> Config {
        let pops = &mut config.decoder.pop_limit;
        if self.algorithm == Algorithm::BatchMira {
            *pops = NonZeroUsize::new(pops.get() / 4)
                .map_or(*pops, |quarter| quarter.max(NARROWEST).min(*pops));
        }
        self.limited(config)
    }

    /// Its keys, with the defaults filled in.
    pub fn describe(&self) -> Value {
        let (mut keys, TuneOptions { seed, iterations, n_best, .. }) =
            (json!(self), self.options(false));
        (keys["seed"], keys["iterations"], keys["n_best"]) =
            (seed.into(), iterations.into(), n_best.into());
        keys
    }

    pub fn is_dense_only(&self) -> bool {
        self.algorithm == Algorithm::Mert
    }

    fn check(&self) -> Result<()> {
        if self.algorithm == Algorithm::Mira && self.n_best.is_some() {
            progress::warn_ignored("n_best", "\"mira\" learns from forests, and keeps no lists");
        }
        self.n_best.map_or(Ok(()), |n| check_n_best("n_best", n.get()))
    }
}

pub struct TuneStage<'a> {
    /// With its paths relative to the work folder, and the starting weights.
    config: Config,
    section: Option<&'a TuneSection>,
    set: Option<Set<'a>>,
    /// What the preparing of raw input depends on, in a system that takes that.
    preparing: Option<Value>,
    style: TreeStyle,
    places: &'a Places,
    /// Forcing the stage tunes afresh, whatever `last_weights` says.
    pub is_forced: bool,
}

impl<'a> TuneStage<'a> {
    pub fn new(
        config: Config,
        section: Option<&'a TuneSection>,
        style: TreeStyle,
        places: &'a Places,
    ) -> Result<Self> {
        config.check()?;
        section
            .map_or(Ok(()), |it| it.check().and_then(|()| it.limited(config.clone()).check()))?;
        ensure!(
            !config.decoder.has_sparse_features()
                || !section.is_some_and(TuneSection::is_dense_only),
            "MERT cannot tune sparse features; choose \"expected-bleu\" or \"batch-mira\", or turn off syntax_features and word_features"
        );
        // The extra grammars are tried now, since their mistakes would otherwise show hours later.
        if let [_, extra @ ..] = &config.grammar[..]
            && !extra.is_empty()
            && places.system.is_none()
        {
            let (grammar, decoder) = (extra.to_vec(), config.decoder.clone());
            Decoder::load(&Config { grammar, decoder, ..Config::default() }, 0)?;
        }
        let read =
            |section: &TuneSection| Set::read(section.files(&places.folder), "tune", style, places);
        let preparing =
            places.prepared.as_ref().map(|it| it.decoder_settings(&config)).transpose()?;
        Ok(Self {
            config,
            section,
            preparing,
            set: section.map(read).transpose()?,
            style,
            places,
            is_forced: false,
        })
    }

    /// The configuration that tuning starts from.
    fn untuned(&self) -> Result<Config> {
        let mut config = self.config.clone();
        if self.places.system.is_some() {
            return Ok(config);
        }
        // The corpus' label style was passed on, but a system that reads no trees would warn of it.
        config.decoder.xpos.take_if(|_| self.style.is_none());
        config.decoder.drop_function_tags.take_if(|_| self.style.is_none());
        learn::add_text_weights(&mut config).map(|()| config)
    }

    /// Gives the configuration its weights, and returns how they were found.
    fn tune(
        &self,
        config: &mut Config,
        section: &TuneSection,
        set: &Set,
        inputs: &Inputs,
    ) -> Result<TuneReport> {
        let set = set.for_decoder(set.given()?)?;
        let Places { work, resources, .. } = self.places;
        let mut decoders =
            Decoders::load(section.searched(config.clone()).relative_to(work), resources, work)?;
        let reuses =
            !self.is_forced && section.last_weights.is_some_and(|it| it != LastWeights::Discard);
        let last = reuses.then(|| last_tuned(work)).transpose()?.flatten();
        let is_warm = last.is_some();
        if let Some((weights, history)) = last {
            take_over(weights, config, decoders.dense_features());
            if section.last_weights == Some(LastWeights::Keep) {
                progress::note("keeping the last weights");
                return Ok(history);
            }
            progress::note("starting from the last weights");
        }
        let files = StateFiles::new(work, &serde_json::to_vec(inputs)?);
        let learn::Tuned { iterations, best, weights } =
            learn::tune(config, &mut decoders, &set, section.options(is_warm), &files)?;
        config.weights = weights;
        Ok(TuneReport { iterations, best, features: config.weights.len() })
    }
}

/// The weights that the work folder has, with their history, if they were tuned.
fn last_tuned(work: &Path) -> Result<Option<(BTreeMap<String, f64>, TuneReport)>> {
    let history =
        read_if_present(&work.join(HISTORY))?.and_then(|json| serde_json::from_slice(&json).ok());
    let Some(history) = history.filter(|_| work.join(CONFIG).exists()) else { return Ok(None) };
    Ok(Some((Config::read(&work.join(CONFIG))?.weights, history)))
}

/// Gives a configuration the last weights of the features that it still has, and warns of any that are new.
fn take_over(last: BTreeMap<String, f64>, config: &mut Config, dense: &[Feature]) {
    let dense = Vec::from_iter(dense.iter().map(Feature::to_string));
    let is_new = |name: &&String| {
        !last.contains_key(*name) && config.weights.get(*name).is_some_and(|&weight| weight != 0.0)
    };
    for name in dense.iter().filter(is_new) {
        progress::warn(format_args!(
            "the last weights have none for {name}, so it gets its starting weight"
        ));
    }
    let DecoderSettings { word_features, syntax_features, .. } = config.decoder;
    let is_on = |name: &str| match name.split_once(':') {
        Some(("pair" | "insert", _)) => word_features,
        Some(_) => syntax_features == Some(true),
        None => dense.iter().any(|known| known == name),
    };
    config.weights.extend(last.into_iter().filter(|(name, _)| is_on(name)));
}

/// Copies a configuration that has tuned weights, before an untuned one replaces it. No earlier copy is
/// overwritten.
fn back_up_tuned(work: &Path) -> Result<()> {
    let is_untuned = read_if_present(&work.join(HISTORY))?.is_some_and(|text| text == b"null");
    let Some(tuned) = read_if_present(&work.join(CONFIG))?.filter(|_| !is_untuned) else {
        return Ok(());
    };
    let (mut backup, mut number) = (work.join("decoder.tuned.toml"), 1);
    while read_if_present(&backup)?.is_some_and(|earlier| earlier != tuned) {
        number += 1;
        backup = work.join(format!("decoder.tuned.{number}.toml"));
    }
    Output::save(Some(&backup), tuned)?;
    progress::warn(format_args!(
        "the pipeline has no [tune], so the weights are now untuned; the old {CONFIG} is kept as {}",
        backup.display()
    ));
    Ok(())
}

/// The files that a configuration translates with.
pub fn models(config: &Config, work: &Path) -> Vec<(String, PathBuf)> {
    let Config { grammar, lm, selection, reordering, input, .. } = config.clone().relative_to(work);
    let grammars = numbered("grammar", grammar.iter().map(|file| &file.path));
    let classes = numbered("word classes", lm.iter().flat_map(|file| &file.classes));
    grammars
        .chain(Vec::from_iter(classes))
        .chain(input.glossary.map(|path| ("the glossary".into(), path)))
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
        let set = self.set.iter().flat_map(Set::files);
        models(&self.config, &self.places.work).into_iter().chain(set).collect()
    }

    fn settings(&self) -> Value {
        let Config { grammar, lm, decoder, weights, input, .. } = &self.config;
        let models = [json!(grammar), json!(lm)];
        let mut settings = json!({ "[tune]": self.section, "[decoder]": decoder, "[weights]": weights, "the list of models": models });
        if let Some(preparing) = &self.preparing {
            settings["[prepare]"] = preparing.clone();
        }
        if !input.is_plain() {
            settings["[input]"] = json!(input);
        }
        self.set.iter().fold(settings, |settings, set| set.add_options(settings))
    }

    fn writes(&self) -> Vec<PathBuf> {
        [CONFIG, HISTORY].map(|name| self.places.work.join(name)).into()
    }

    fn run(&self, inputs: &Inputs) -> Result<()> {
        let (mut config, mut history) = (self.untuned()?, None);
        if let Some((section, set)) = self.section.zip(self.set.as_ref()) {
            history = Some(self.tune(&mut config, section, set, inputs)?);
        } else {
            back_up_tuned(&self.places.work)?;
        }
        Output::save(Some(&self.places.work.join(HISTORY)), serde_json::to_string(&history)?)?;
        Output::save(
            Some(&self.places.work.join(CONFIG)),
            HEADER.to_owned() + &toml::to_string(&config)?,
        )
    }
}
