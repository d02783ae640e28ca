//! The decoder that a process keeps between jobs.

use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::decode::{Config, Decoder, Feature, Weights};
use crate::engine::{Job, Packed, Process, Worker};
use crate::extract::GrammarKind;
use crate::support::machine::return_freed_memory;

/// All that a process needs to load the decoder, since any job may be its first.
#[derive(Clone, Serialize, Deserialize)]
pub struct System {
    /// Random. The same paths may hold other models by the next time that they are loaded.
    id: u64,
    #[serde(with = "as_toml")]
    config: Arc<Config>,
    /// How many times the configuration's weights have been replaced, and by what last.
    version: u64,
    /// With any that shortlist the rules.
    weights: Packed<(Weights, Option<Weights>)>,
}

pub struct Loaded {
    pub decoder: Decoder,
    id: u64,
    version: u64,
}

impl System {
    pub fn new(config: Config) -> Self {
        let weights = Packed::new(Default::default());
        Self { id: fastrand::u64(..), config: config.into(), version: 0, weights }
    }

    pub fn set_weights(&mut self, weights: Weights, shortlisting: Option<Weights>) {
        (self.version, self.weights) = (self.version + 1, Packed::new((weights, shortlisting)));
    }

    pub fn load(&self, process: &Process) -> Result<Arc<Loaded>> {
        process.kept.update(|kept: Option<Loaded>| {
            let mut loaded = match kept.filter(|kept| kept.id == self.id) {
                Some(kept) => kept,
                None => {
                    return_freed_memory();
                    let decoder = Decoder::load_within(&self.config, process.resources.memory())?;
                    Loaded { decoder, id: self.id, version: 0 }
                }
            };
            if std::mem::replace(&mut loaded.version, self.version) != self.version {
                let (weights, shortlisting) = (*self.weights).clone();
                loaded.decoder.set_weights(weights, shortlisting, process.resources.threads())?;
            }
            Ok(loaded)
        })
    }
}

/// Has every process load the decoder, and say what the launcher needs to know of it.
#[derive(Serialize, Deserialize)]
pub struct LoadJob(pub System);

impl Job for LoadJob {
    const NAME: &str = "load the decoder";
    const KEEPS: bool = true;
    type Shared = Arc<Loaded>;
    type Event = ();
    /// Its kind of grammar, and its dense features.
    type Output = (GrammarKind, Vec<Feature>);

    fn useful_workers(&self) -> usize {
        1
    }

    fn prepare(&self, process: &Process) -> Result<Arc<Loaded>> {
        self.0.load(process)
    }

    fn run(&self, loaded: &Arc<Arc<Loaded>>, _: &mut Worker) -> Result<Self::Output> {
        Ok((loaded.decoder.kind(), loaded.decoder.dense_features()))
    }
}

/// A configuration travels as the text of its file, since JSON has no way to write a `beam` of `inf`.
mod as_toml {
    use serde::{Deserializer, Serializer, de, ser};

    use super::*;

    pub fn serialize<S: Serializer>(config: &Config, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&toml::to_string(config).map_err(ser::Error::custom)?)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Arc<Config>, D::Error> {
        toml::from_str(&String::deserialize(from)?).map(Arc::new).map_err(de::Error::custom)
    }
}
