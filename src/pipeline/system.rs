//! A system that a pipeline tunes and tests, but does not build.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::decode::{Config, Decoder, SourceReader};
use crate::learn::TreeStyle;

pub struct GivenSystem {
    pub path: PathBuf,
    /// Its paths are absolute, since a copy of it goes into the work folder.
    pub config: Config,
    pub style: TreeStyle,
    pub reader: SourceReader,
}

impl GivenSystem {
    /// `weights` replace the system's own of the same names.
    pub fn open(path: &Path, weights: &BTreeMap<String, f64>) -> Result<Self> {
        let mut config = Config::read(&std::path::absolute(path)?)?;
        ensure!(
            config.prepare.is_none(),
            "{} takes raw text, so only its own pipeline can prepare a set for it; tune it there",
            path.display()
        );
        config.weights.extend(weights.clone());
        let shape = Decoder::load(&config, 0)?.tree_shape();
        let (style, reader) =
            (shape.map(|it| (it, config.decoder.label_style())), SourceReader::new(&config)?);
        Ok(Self { path: path.into(), config, style, reader })
    }
}
