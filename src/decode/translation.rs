//! Translates a line of any length. One that is too long to search whole is cut into chunks.

use std::ops::Range;

use anyhow::Result;

use super::decoder::Decoder;
use super::derivation::Derivation;
use super::feature::FeatureVector;
use super::features_reader::FeaturesReader;
use super::forest::Forest;
use super::tree::{self, Branch};
use super::usage::Usage;
use crate::corpus::{ForcedTarget, Given, MAX_PIECE, Source, is_punctuation};

/// A derivation's results, which outlive the search.
#[derive(Default)]
pub struct Translation {
    /// As the system writes it.
    pub text: String,
    pub words: Vec<String>,
    pub score: f32,
    pub features: FeatureVector,
    /// Source and target positions.
    pub links: Vec<(usize, usize)>,
    /// The trees of the glued spans.
    pub tree: Vec<Branch>,
    pub usage: Usage,
}

impl Translation {
    /// Appends the translation of a chunk that starts at source position `offset`.
    fn append(
        &mut self,
        (score, derivation): &(f32, Derivation),
        reader: &mut FeaturesReader,
        offset: usize,
        mark: Option<&str>,
    ) {
        let ((words, features), length) = (reader.read(derivation), self.words.len());
        for &(feature, value) in &features.values {
            self.features.add(feature, value);
        }
        self.links
            .extend(derivation.alignment().into_iter().map(|(i, j)| (offset + i, length + j)));
        derivation.add_to_tree(offset, &mut self.tree);
        self.usage.add(derivation);
        match mark {
            Some(mark) => self.words.extend(derivation.marked_words(mark)),
            None => self.words.extend(words.into_iter().map(String::from)),
        }
        self.score += score;
    }

    /// The derivation in brackets, with each rule's source span.
    pub fn derivation(&self) -> String {
        tree::bracketed("GLUE", &self.tree, true)
    }

    /// The target's parse, in Penn Treebank brackets.
    pub fn parse(&self) -> String {
        tree::bracketed("ROOT", &self.tree, false)
    }
}

impl Decoder {
    /// Up to `k` translations, best first. An empty line, or one that is cut up, has only one. Only a
    /// sentence with a forced target can have none.
    pub fn translate(&self, source: &Source, k: usize) -> Result<Vec<Translation>> {
        self.translate_with(source, k, |_| ())
    }

    /// The same, and shows `visit` the forest of each chunk.
    pub fn translate_with(
        &self,
        source: &Source,
        k: usize,
        mut visit: impl FnMut(&Forest),
    ) -> Result<Vec<Translation>> {
        let (words, forced) = (source.words(), source.steering.target.as_ref());
        let is_whole = source.is_one_piece();
        let is_empty_pair = |target: &ForcedTarget| words.is_empty() && target.tokens.is_empty();
        if !is_whole && !forced.is_none_or(is_empty_pair) {
            return Ok(Vec::new());
        }
        let (mut translations, mut offset) = (vec![Translation::default()], 0);
        while offset < words.len() {
            let end = if is_whole { words.len() } else { end_of_chunk(source, &words, offset) };
            let part = (!is_whole).then(|| chunk(source, &words, offset..end));
            let Some(forest) = self.try_search(part.as_ref().unwrap_or(source), None)? else {
                return Ok(Vec::new());
            };
            visit(&forest);
            let best = self.choose(&forest, if is_whole { k } else { 1 });
            translations.resize_with(best.len(), Translation::default);
            let mut reader = FeaturesReader::new(&forest);
            for (translation, scored) in translations.iter_mut().zip(&best) {
                translation.append(scored, &mut reader, offset, self.settings.mark());
            }
            offset = end;
        }
        for Translation { text, words, .. } in &mut translations {
            *text =
                forced.map_or_else(|| self.text_of(words.join(" ")), |target| target.text.clone());
        }
        self.check().map(|()| translations)
    }
}

/// The given translations whose spans start within some positions.
fn given_in(source: &Source, span: Range<usize>) -> &[Given] {
    let all = &source.steering.given;
    let [first, end] =
        [span.start, span.end].map(|at| all.partition_point(|it| it.span.start < at));
    &all[first..end]
}

/// A chunk has as many words as can be searched at once, cut back to the last punctuation mark among them.
/// It never ends inside a span whose translations are given.
fn end_of_chunk(source: &Source, words: &[&str], start: usize) -> usize {
    if words.len() - start <= MAX_PIECE {
        return words.len();
    }
    let last_mark =
        words[start..][..MAX_PIECE].iter().rposition(|it| is_punctuation(it.as_bytes()));
    let end = start + last_mark.map_or(MAX_PIECE, |last| last + 1);
    match given_in(source, start..end).last().filter(|given| given.span.end > end) {
        Some(given) if given.span.start > start => given.span.start,
        Some(given) => given.span.end,
        None => end,
    }
}

fn chunk(source: &Source, words: &[&str], span: Range<usize>) -> Source {
    let mut part = Source::plain(words[span.clone()].join(" "));
    let moved = |it: &Given| Given {
        span: it.span.start - span.start..it.span.end - span.start,
        ..it.clone()
    };
    part.steering.given = given_in(source, span.clone()).iter().map(moved).collect();
    part.steering.grammars.clone_from(&source.steering.grammars);
    part
}
