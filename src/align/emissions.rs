//! Scores how well each word of a sentence pair explains each word of the other side.
//!
//! With `c` for counts and `u` for a word's share of the text, word `e` generates word `f` with the score
//!
//! ```text
//! score(f | e) = (c(e, f) / u(f) + WORD_PRIOR * score(f' | e')) / (c(e) + WORD_PRIOR)
//! score(f' | e') = (c(e', f') / u(f') + prefix_prior) / (c(e') + prefix_prior)
//! ```
//!
//! where `e'` and `f'` are their prefixes. That is p(f | e) / u(f). Dividing by u(f) changes no posterior,
//! and keeps the scores near 1.

use super::counts::CERTAIN;
use super::lanes::{Matrix, padded};
use super::model::Model;
use super::{Expected, Level, Token};

/// The weight of the prefixes' score in that of the words, in links.
const WORD_PRIOR: f32 = 2.0;

/// Prefixes that are spelled alike count as linked so many times more.
const ALIKE: f32 = 2.0;

const UNSEEN: u16 = u16::MAX;

/// The distinct prefixes, or words, of a sentence. Each is looked up only once.
#[derive(Default)]
struct Types {
    ids: Vec<u32>,
    /// For each word of the sentence, its index in `ids`.
    of_word: Vec<u16>,
    /// By id, that index. It is [`UNSEEN`] between sentences.
    indices: Vec<u16>,
    /// The expected links of each, in the other sentence pairs.
    linked: Vec<f32>,
}

impl Types {
    fn read(&mut self, sentence: &[Token], level: Level, linked: &[f32]) {
        self.ids.clear();
        self.of_word.clear();
        self.indices.resize(linked.len(), UNSEEN);
        for id in sentence.iter().map(|token| token.ids[level as usize]) {
            let index = &mut self.indices[id as usize];
            if *index == UNSEEN {
                *index = self.ids.len() as u16;
                self.ids.push(id);
            }
            self.of_word.push(*index);
        }
        self.ids.iter().for_each(|&id| self.indices[id as usize] = UNSEEN);
        self.linked.clear();
        self.linked.extend(self.ids.iter().map(|&id| linked[id as usize]));
    }
}

/// What one level says of a sentence pair.
#[derive(Default)]
struct LevelCounts {
    /// By side.
    types: [Types; 2],
    /// The count of each source type with each target type.
    of_types: Vec<f32>,
    /// The count of one source word with each target position.
    row: Vec<f32>,
    /// By side and position: 1 / u, and 1 / (c + prior). Both are zero where there is no word.
    rarity: [Vec<f32>; 2],
    scale: [Vec<f32>; 2],
}

impl LevelCounts {
    /// Looks the pair up in the model, less its `own` counts.
    #[inline(always)]
    fn read(&mut self, model: &Model, level: Level, pair: [&[Token]; 2], own: &[Expected]) {
        for (side, types) in self.types.iter_mut().enumerate() {
            types.read(pair[side], level, &model.sides[side].linked[level as usize]);
        }
        let [source, target] = &mut self.types;
        let width = target.ids.len();
        self.of_types.resize(source.ids.len() * width, 0.0);
        for (&id, counts) in source.ids.iter().zip(self.of_types.chunks_exact_mut(width)) {
            model.pairs[level as usize].find(id, &target.ids, counts);
        }
        for &Expected { positions: [i, j], count } in own {
            let [i, j] = [source.of_word[i as usize], target.of_word[j as usize]].map(usize::from);
            let count = f32::from(count) * (1.0 / CERTAIN);
            self.of_types[i * width + j] -= count;
            source.linked[i] -= count;
            target.linked[j] -= count;
        }
        let prior = if level == Level::Prefix { model.prefix_prior } else { WORD_PRIOR };
        self.reset(pair, 0.0);
        for (side, types) in self.types.iter().enumerate() {
            for (word, index) in types.of_word.iter().map(|&it| usize::from(it)).enumerate() {
                let id = types.ids[index] as usize;
                self.rarity[side][word + 1] = model.sides[side].rarity[level as usize][id];
                self.scale[side][word + 1] = 1.0 / (types.linked[index].max(0.0) + prior);
            }
        }
    }

    /// Makes every count zero, and every word's scale this.
    fn reset(&mut self, pair: [&[Token]; 2], scale: f32) {
        let zero = |values: &mut Vec<f32>, sentence: &[Token]| {
            values.clear();
            values.resize(padded(sentence.len()), 0.0);
        };
        zero(&mut self.row, pair[1]);
        for (side, sentence) in pair.into_iter().enumerate() {
            zero(&mut self.rarity[side], sentence);
            zero(&mut self.scale[side], sentence);
            self.scale[side][1..=sentence.len()].fill(scale);
        }
    }

    #[inline(always)]
    fn read_row(&mut self, word: usize) {
        let [source, target] = &self.types;
        let counts = &self.of_types[usize::from(source.of_word[word]) * target.ids.len()..];
        for (count, &index) in self.row[1..].iter_mut().zip(&target.of_word) {
            *count = counts[usize::from(index)];
        }
    }
}

#[derive(Default)]
pub struct Emissions {
    /// By the side that generates: a row for each position of the other side, with a score for each of
    /// its own.
    pub scores: [Matrix; 2],
    /// By the side that is generated: each word's score for having no link.
    pub nulls: [Vec<f32>; 2],
    levels: [LevelCounts; 2],
    /// The source's scores, before they are transposed.
    by_source: Matrix,
    /// By target position.
    spellings: Vec<u32>,
}

impl Emissions {
    /// Neither sentence may be empty. `own` is what this pair added to the model's counts.
    #[inline(always)]
    pub fn score(&mut self, model: &Model, pair: [&[Token]; 2], own: &[Expected]) {
        let ([source, target], levels) = (pair, model.pairs.len());
        for (counts, level) in self.levels.iter_mut().zip(Level::BOTH).take(levels) {
            counts.read(model, level, pair, own);
        }
        // With no counts of words, each word has its prefix's score.
        self.levels[levels..].iter_mut().for_each(|words| words.reset(pair, 1.0 / WORD_PRIOR));
        self.spellings.clear();
        self.spellings.extend([0].into_iter().chain(target.iter().map(|token| token.spelling)));
        self.spellings.resize(padded(target.len()), 0);
        self.by_source.reset(source.len(), target.len());
        self.scores[1].reset(source.len(), target.len());
        for (word, token) in source.iter().enumerate() {
            for counts in &mut self.levels[..levels] {
                counts.read_row(word);
            }
            self.score_row(word + 1, token.spelling, model.prefix_prior);
        }
        self.scores[0].transpose(&self.by_source);
        for (side, nulls) in self.nulls.iter_mut().enumerate() {
            let null =
                |token: &Token| model.sides[side].null[token.ids[Level::Word as usize] as usize];
            nulls.clear();
            nulls.extend(pair[side].iter().map(null));
        }
    }

    /// Scores the source word at position `i` with every target word, in both directions.
    #[inline(always)]
    fn score_row(&mut self, i: usize, spelling: u32, prior: f32) {
        let (generating, generated) = (self.by_source.row_mut(i), self.scores[1].row_mut(i));
        let width = generating.len();
        // Slices of one known length let the loop be vectorised.
        let (generated, spellings) = (&mut generated[..width], &self.spellings[..width]);
        let counts = self.levels.each_ref().map(|level| &level.row[..width]);
        let rarities = self.levels.each_ref().map(|level| &level.rarity[1][..width]);
        let scales = self.levels.each_ref().map(|level| &level.scale[1][..width]);
        let rarity = self.levels.each_ref().map(|level| level.rarity[0][i]);
        let scale = self.levels.each_ref().map(|level| level.scale[0][i]);
        for j in 0..width {
            let alike = if spellings[j] == spelling { ALIKE } else { 0.0 };
            let counts = [at_least_zero(counts[0][j]) + alike, at_least_zero(counts[1][j])];
            generating[j] = backed_off(counts, [rarities[0][j], rarities[1][j]], scale, prior);
            generated[j] = backed_off(counts, rarity, [scales[0][j], scales[1][j]], prior);
        }
    }
}

/// Taking a pair's own count away can leave a rounding error, or less if the count had been dropped.
#[inline(always)]
fn at_least_zero(count: f32) -> f32 {
    if count > 0.0 { count } else { 0.0 }
}

/// Each list is by level. The rarity is the generated word's, and the scale the generating word's.
#[inline(always)]
fn backed_off(count: [f32; 2], rarity: [f32; 2], scale: [f32; 2], prefix_prior: f32) -> f32 {
    let of_prefixes = (count[0] * rarity[0] + prefix_prior) * scale[0];
    (count[1] * rarity[1] + WORD_PRIOR * of_prefixes) * scale[1]
}
