//! What a sentence to translate may have besides its words and its tree.

use std::ops::Range;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Steering {
    /// In order. No two overlap.
    pub given: Vec<Given>,
    /// If the input is a lattice, an arc for each of its words. Otherwise empty.
    pub arcs: Vec<LatticeArc>,
    /// Text grammars for this sentence alone.
    pub grammars: Vec<PathBuf>,
    /// The only translation that it may have.
    pub target: Option<ForcedTarget>,
}

/// Some words that markup or a glossary gives translations for.
#[derive(Clone, Serialize, Deserialize)]
pub struct Given {
    pub span: Range<usize>,
    /// The tokens of each translation, and the logarithm of its probability.
    pub choices: Vec<(String, f32)>,
    /// If not, the grammars may translate the words too.
    pub is_required: bool,
}

/// Positions are numbered so that every arc leads forwards, and each arc is on a path from 0 to the last.
#[derive(Clone, Serialize, Deserialize)]
pub struct LatticeArc {
    pub span: Range<usize>,
    pub features: Vec<(String, f32)>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ForcedTarget {
    /// As the user wrote it.
    pub text: String,
    pub tokens: String,
}
