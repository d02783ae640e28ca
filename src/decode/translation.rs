//! Translates a line of any length. One that is too long to search whole is cut into chunks.

use anyhow::Result;

use super::decoder::Decoder;
use super::derivation::Derivation;
use super::feature::FeatureVector;
use super::usage::Usage;
use crate::corpus::{MAX_PIECE, Source, is_punctuation};

/// A derivation's results, which outlive the search.
#[derive(Default)]
pub struct Translation {
    pub words: Vec<String>,
    pub score: f32,
    pub features: FeatureVector,
    /// Source and target positions.
    pub links: Vec<(usize, usize)>,
    /// The trees of the glued spans, each after a space.
    pub trees: String,
    /// The same trees, without source positions.
    pub parses: String,
    pub usage: Usage,
}

impl Translation {
    /// Appends the translation of a chunk that starts at source position `offset`.
    fn append(&mut self, score: f32, derivation: &Derivation, offset: usize) {
        let (words, length) = (derivation.words(), self.words.len());
        for (feature, value) in derivation.features(&words).values {
            self.features.add(feature, value);
        }
        self.links
            .extend(derivation.alignment().into_iter().map(|(i, j)| (offset + i, length + j)));
        derivation.write_tree(Some(offset), &mut self.trees);
        derivation.write_tree(None, &mut self.parses);
        self.usage.add(derivation);
        self.words.extend(words);
        self.score += score;
    }
}

impl Decoder {
    /// Up to `k` translations, best first. An empty line, or one that is cut up, has only one.
    pub fn translate(&self, source: &Source, k: usize) -> Result<Vec<Translation>> {
        let words = source.words();
        let k = if words.len() > MAX_PIECE { 1 } else { k };
        let (mut translations, mut offset) = (vec![Translation::default()], 0);
        while offset < words.len() {
            let chunk = first_chunk(&words[offset..]);
            let part = (chunk.len() < words.len()).then(|| Source::plain(chunk.join(" ")));
            let forest = self.search(part.as_ref().unwrap_or(source), None)?;
            let best = self.choose(&forest, k);
            translations.resize_with(best.len(), Translation::default);
            for (translation, (score, derivation)) in translations.iter_mut().zip(&best) {
                translation.append(*score, derivation, offset);
            }
            offset += chunk.len();
        }
        self.check().map(|()| translations)
    }
}

/// All the words if they can be searched at once. Otherwise as many as can, cut back to the last
/// punctuation mark among them.
fn first_chunk<'a>(words: &'a [&'a str]) -> &'a [&'a str] {
    let Some(fitting) = words.get(..MAX_PIECE).filter(|_| words.len() > MAX_PIECE) else {
        return words;
    };
    &words[..fitting
        .iter()
        .rposition(|word| is_punctuation(word.as_bytes()))
        .map_or(MAX_PIECE, |last| last + 1)]
}
