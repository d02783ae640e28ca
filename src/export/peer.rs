//! What the formats of other decoders have in common: escapes, glue and a configuration.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use super::spelling::{Escape, put_joined};
use crate::decode::DecoderSettings;
use crate::support::number::{Number, put_index};
use crate::table::{COUNT_BINS, ScoredRule, Scores};

/// What a decoder needs besides its rules.
pub struct Peer {
    /// How a word is written in its input and its language model.
    pub escape: Escape,
    pub unescape: fn(&str) -> String,
    /// Whether a line starts with its root's label, which then does not count for its order.
    pub starts_with_root: bool,
    pub glue: fn(&Roots) -> String,
    /// Its configuration, and the file of weights that goes with that, if any.
    pub configure: fn(&System) -> (String, String),
}

/// The labels that glue must take, as they are written.
pub struct Roots {
    /// The source and target label of each rule's root, and those of an unknown word.
    pub rules: BTreeSet<[String; 2]>,
    /// The target labels that a whole sentence may have without glue.
    pub sentences: Vec<String>,
}

impl Roots {
    /// The label of glued spans: `S` if there are no others, or else the shortest of `Q`, `QQ`, … that is free.
    pub fn top(&self, sides: std::ops::Range<usize>) -> String {
        let labels: BTreeSet<_> = self.rules.iter().flat_map(|both| &both[sides.clone()]).collect();
        let mut top =
            String::from(if labels.iter().all(|&label| label == "X") { "S" } else { "Q" });
        while labels.contains(&top) {
            top.push('Q');
        }
        top
    }
}

/// A whole system, with absolute paths.
pub struct System<'a> {
    pub rules: PathBuf,
    pub glue: PathBuf,
    pub unknown_labels: Option<PathBuf>,
    pub weights_file: PathBuf,
    /// Each ARPA file, with its order.
    pub lms: Vec<(PathBuf, usize)>,
    pub roots: &'a Roots,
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

    pub fn bin_weights(&self) -> impl Iterator<Item = (&str, f64)> {
        COUNT_BINS.iter().map(|bin| (bin.1, self.weight(bin.1)))
    }

    /// Each model's number, path, order and weight.
    pub fn models(&self) -> impl Iterator<Item = (usize, std::path::Display<'_>, usize, f64)> {
        self.lms.iter().enumerate().map(|(index, (path, order))| {
            (index, path.display(), *order, self.weight(&format!("lm{index}")))
        })
    }
}

/// Writes a word that a format would misread with its first character as `&#N;`. So is one that starts
/// like that escape, which makes it reversible.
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

/// Names the characters that some decoder's labels cannot have, as Thrax names the comma.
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
