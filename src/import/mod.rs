//! Reads another decoder's configuration, and says what ours must have to translate as it does.
//!
//! Each decoder has a file here, which fills in a [`PeerSystem`]. `jobs::import` then compiles the grammars and
//! models that it names.

mod cdec;
mod file;
mod joshua;
mod moses;

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};

use crate::decode::{Config, Feature, GrammarFormat, MustMatch, Unnamed};
use crate::support::file_kind::FileKind;
use file::{Entry, PeerFile};

/// As a limit, this is as good as none.
const NO_LIMIT: NonZeroUsize = NonZeroUsize::new(1_000_000).expect("not zero");

pub struct PeerGrammar {
    pub path: PathBuf,
    pub unnamed: Unnamed,
    /// The feature that counts its rules.
    pub counter: Option<String>,
    pub is_glue: bool,
    /// The widest span that its rules may cover, if there is a limit.
    pub max_span: Option<NonZeroUsize>,
}

pub struct PeerLm {
    pub path: PathBuf,
    pub has_oov_feature: bool,
    /// The longest n-grams that the decoder uses, if it has such a limit.
    pub order: Option<usize>,
}

#[derive(Default)]
pub struct PeerSystem {
    /// The format of all its grammars.
    pub format: GrammarFormat,
    pub grammars: Vec<PeerGrammar>,
    /// The glue rules that the decoder has built in, in its format, with the features of their unnamed scores.
    pub built_in_glue: Option<(String, Vec<String>)>,
    pub lms: Vec<PeerLm>,
    /// Its settings and weights. It names no grammar or model yet.
    pub config: Config,
    /// What cannot be carried over, each after its file and line.
    pub losses: Vec<String>,
}

impl PeerSystem {
    /// `weights` is a file of weights, which cdec and Joshua take on their command lines.
    pub fn read(path: &Path, weights: Option<&Path>) -> Result<Self> {
        let file = PeerFile::read(path)?;
        let by_line = |entry: &Entry| FileKind::of_line(&entry.text.to_lowercase());
        let mut system = match file.entries.iter().find_map(by_line) {
            _ if file.entries.iter().any(|entry| entry.text == "[feature]") => {
                ensure!(weights.is_none(), "a moses.ini has its own weights; drop --weights");
                moses::read(&file)?
            }
            Some(FileKind::MosesIni) => bail!(
                "{} has no [feature] section; if it is in the form of Moses 1, convert it with Moses' convert-moses-ini-to-v2.perl",
                path.display()
            ),
            Some(FileKind::PeerConfig("cdec")) => cdec::read(&file, weights)?,
            Some(FileKind::PeerConfig("Joshua")) => joshua::read(&file, weights)?,
            _ => bail!(
                "{} has no [feature], `formalism =` or `tm =`; give the configuration of Moses, cdec or Joshua",
                path.display()
            ),
        };
        system.config.decoder.must_match = Some(MustMatch::Target);
        Ok(system)
    }

    fn lose(&mut self, entry: &Entry, why: &str) {
        self.losses.push(format!("{}: {why}", entry.place()));
    }

    /// Reports each option that is not in `known`, which lists them with spaces between.
    fn lose_options<'a>(
        &mut self,
        entry: &Entry,
        keys: impl Iterator<Item = &'a str>,
        known: &str,
    ) {
        for key in keys.filter(|&key| known.split(' ').all(|it| it != key)) {
            self.lose(entry, &format!("its option {key} has no counterpart"));
        }
    }

    /// Several of the peer's features may add up to one of ours.
    fn add_weight(&mut self, name: &str, weight: f64) {
        *self.config.weights.entry(Feature::foreign(name).to_string()).or_default() += weight;
    }

    /// Adds a language model, and returns the name of its feature.
    fn add_lm(
        &mut self,
        path: PathBuf,
        has_oov_feature: bool,
        order: Option<NonZeroUsize>,
    ) -> String {
        self.lms.push(PeerLm { path, has_oov_feature, order: order.map(usize::from) });
        format!("lm{}", self.lms.len() - 1)
    }

    /// Gives each weight of a file to the feature that `renamed` lists for it, times a factor, or else to the
    /// feature of the same name.
    fn add_weights(&mut self, entries: &[Entry], renamed: &Renamed) -> Result<()> {
        let mut last = BTreeMap::new();
        for entry in entries {
            let (name, weight) = entry.name_and_number()?;
            last.insert(name, weight);
        }
        for (name, weight) in last {
            match renamed.get(name) {
                Some(ours) => {
                    ours.iter().for_each(|(ours, factor)| self.add_weight(ours, weight * factor))
                }
                None => self.add_weight(name, weight),
            }
        }
        Ok(())
    }
}

/// By the name of one of the peer's features, those of ours that make it up, each with its factor.
type Renamed = BTreeMap<String, Vec<(String, f64)>>;

fn rename(renamed: &mut Renamed, theirs: &str, ours: &str, factor: f64) {
    renamed.entry(theirs.into()).or_default().push((ours.into(), factor));
}

/// Reads a file of labels and their probabilities.
fn read_label_shares(path: &Path) -> Result<Vec<(String, f64)>> {
    let lines = PeerFile::read_with_comments(path)?.entries;
    let shares = lines.iter().map(|line| label_shares(line, line.text.split_whitespace()));
    Ok(shares.collect::<Result<Vec<_>>>()?.concat())
}

/// Parses `LABEL PROBABILITY LABEL PROBABILITY …`.
fn label_shares<'a>(
    entry: &Entry,
    words: impl Iterator<Item = &'a str>,
) -> Result<Vec<(String, f64)>> {
    let words = Vec::from_iter(words);
    ensure!(words.len().is_multiple_of(2), entry.error("give each label a probability"));
    words.chunks(2).map(|pair| Ok((pair[0].to_owned(), entry.number(pair[1])?))).collect()
}
