//! Translates a line of any length.

use anyhow::Result;

use super::{Decoder, Derivation, FeatureVector, Usage};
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
    /// The same without their spans.
    pub parses: String,
    pub usage: Usage,
}

impl Translation {
    /// Appends the translation of a piece that starts at source position `offset`.
    fn append(&mut self, score: f32, derivation: &Derivation, offset: usize) {
        let (words, length) = (derivation.words(), self.words.len());
        derivation
            .features(&words)
            .values
            .into_iter()
            .for_each(|(feature, value)| self.features.add(feature, value));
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
    /// Up to `k` translations, best first. An empty line, or one in pieces, has one.
    pub fn translate(&self, source: &Source, k: usize) -> Result<Vec<Translation>> {
        let words = source.words();
        let k = if words.len() > MAX_PIECE { 1 } else { k };
        let (mut translations, mut offset) = (vec![Translation::default()], 0);
        while offset < words.len() {
            let piece = first_piece(&words[offset..]);
            let part = (piece.len() < words.len()).then(|| Source::plain(piece.join(" ")));
            let forest = self.search(part.as_ref().unwrap_or(source), None)?;
            let best = forest.best(k);
            translations.resize_with(best.len(), Translation::default);
            for (translation, (score, derivation)) in translations.iter_mut().zip(&best) {
                translation.append(*score, derivation, offset);
            }
            offset += piece.len();
        }
        Ok(translations)
    }
}

/// All the words if they fit, or else up to the last punctuation that does.
fn first_piece<'a>(words: &'a [&'a str]) -> &'a [&'a str] {
    let Some(fitting) = words.get(..MAX_PIECE).filter(|_| words.len() > MAX_PIECE) else {
        return words;
    };
    &words[..fitting
        .iter()
        .rposition(|word| is_punctuation(word.as_bytes()))
        .map_or(MAX_PIECE, |last| last + 1)]
}
