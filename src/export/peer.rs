//! What the export formats of other decoders, the *peers*, have in common: escapes, glue rules and
//! a configuration file.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use super::spelling::{Escape, put_joined};
use crate::corpus::Side;
use crate::decode::DecoderSettings;
use crate::support::number::{Number, put_index};
use crate::table::{COUNT_BINS, ScoredRule, Scores};

/// How to write what another decoder needs besides its rules.
pub struct Peer {
    /// How a word is written in its input and its language model.
    pub escape: Escape,
    pub unescape: fn(&str) -> String,
    /// Whether a line starts with its root's label, which sorting must then skip.
    pub starts_with_root: bool,
    /// Whether it can be told the labels that an unknown word may take.
    pub labels_unknown_words: bool,
    /// The characters at which it would split the path of a grammar in its configuration.
    pub splits_grammar_path: &'static str,
    /// The same for the path of a language model.
    pub splits_lm_path: &'static str,
    /// Writes its glue grammar.
    pub glue: fn(&Roots) -> String,
    pub configure: fn(&System) -> ConfigFiles,
}

/// The text of the files that configure a peer.
pub struct ConfigFiles {
    pub config: String,
    /// Empty if it needs no separate file of weights.
    pub weights: String,
}

/// The labels that glue rules must accept, as the format spells them.
pub struct Roots {
    /// The source and target label of each rule's root, and those of an unknown word.
    pub rules: BTreeSet<[String; 2]>,
    /// The target labels that a whole sentence may have without glue.
    pub sentences: Vec<String>,
}

impl Roots {
    /// A label for glued spans that no rule has on any of `sides`: `S` if every label there is `X`,
    /// and otherwise the first of `Q`, `QQ`, … that is free.
    pub fn glue_label(&self, sides: &[Side]) -> String {
        let on_side = |&side: &Side| self.rules.iter().map(move |both| &both[side as usize]);
        let labels: BTreeSet<_> = sides.iter().flat_map(on_side).collect();
        let mut top =
            String::from(if labels.iter().all(|&label| label == "X") { "S" } else { "Q" });
        while labels.contains(&top) {
            top.push('Q');
        }
        top
    }
}

/// A language model, as a configuration lists it.
pub struct LanguageModel<'a> {
    pub index: usize,
    pub path: std::path::Display<'a>,
    pub order: usize,
    pub weight: f64,
}

/// All that a configuration must describe. The paths are absolute.
pub struct System<'a> {
    pub rules: PathBuf,
    pub glue: PathBuf,
    pub unknown_labels: Option<PathBuf>,
    pub weights_file: PathBuf,
    /// Each ARPA file, with its order.
    pub lms: Vec<(PathBuf, usize)>,
    pub roots: &'a Roots,
    /// The features of the corpora.
    pub provenance: Vec<String>,
    pub weights: BTreeMap<String, f64>,
    pub settings: DecoderSettings,
}

impl System<'_> {
    pub fn weight(&self, name: &str) -> f64 {
        self.weights.get(name).copied().unwrap_or(0.0)
    }

    pub fn score_weights(&self) -> [f64; 4] {
        Scores::NAMES.map(|name| self.weight(name))
    }

    /// Those of the count bins, and of the corpora.
    pub fn indicator_weights(&self) -> impl Iterator<Item = (&str, f64)> {
        let bins = COUNT_BINS.iter().map(|bin| bin.1);
        bins.chain(self.provenance.iter().map(String::as_str)).map(|name| (name, self.weight(name)))
    }

    pub fn language_models(&self) -> impl Iterator<Item = LanguageModel<'_>> {
        self.lms.iter().enumerate().map(|(index, (path, order))| {
            let weight = self.weight(&format!("lm{index}"));
            LanguageModel { index, path: path.display(), order: *order, weight }
        })
    }
}

/// Writes a word, with its first character as `&#N;` if the format would misread it or take it for
/// a sentence marker. A word that already starts with `&#` is escaped too, so that this can be
/// undone.
pub fn escape_first(word: &[u8], is_misread: bool, out: &mut Vec<u8>) {
    let is_marker = matches!(word, b"<s>" | b"</s>" | b"<unk>");
    match word {
        [first, rest @ ..] if is_misread || is_marker || word.starts_with(b"&#") => {
            out.extend(format!("&#{first};").bytes());
            out.extend(rest);
        }
        _ => out.extend(word),
    }
}

/// Spells out the characters that some peer does not allow in a label, as Thrax does with `COMMA`.
pub fn escape_label(label: &[u8], out: &mut Vec<u8>) {
    for byte in label {
        out.extend_from_slice(match byte {
            b',' => b"COMMA",
            b':' => b"COLON",
            b'[' => b"LSB",
            b']' => b"RSB",
            b'|' => b"BAR",
            b'"' => b"QUOTE",
            b'@' => b"AT",
            _ => std::slice::from_ref(byte),
        });
    }
}

/// Appends the logarithms of the four scores times `scale`, each after its name and before a space.
pub fn put_logarithms(rule: &ScoredRule, names: [&str; 4], scale: f64, out: &mut Vec<u8>) {
    for (name, score) in names.iter().zip(rule.scores.values()) {
        out.extend(name.bytes());
        Number(f64::from((scale * score.ln().max(-100.0)) as f32)).put(out);
        out.push(b' ');
    }
}

/// Appends the links between words, as `0-0 2-1`.
pub fn put_links(rule: &ScoredRule, out: &mut Vec<u8>) {
    put_joined(out, rule.links, b' ', |link, out| {
        put_joined(out, [link.source, link.target], b'-', |i, out| put_index(out, i.into()));
    });
}
