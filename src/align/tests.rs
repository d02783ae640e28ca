//! Each step of the aligner, against a naive version.

use std::collections::{BTreeMap, BTreeSet};

use proptest::collection::{btree_map, btree_set, vec};
use proptest::prelude::*;

use super::counts::CERTAIN;
use super::emissions::Emissions;
use super::hmm::{Hmm, JUMPS, Jumps, REACH};
use super::lanes::Matrix;
use super::pair_table::PairTable;
use super::*;
use crate::corpus::Link;
use crate::support::bytes::Unpacker;

/// One direction of a pair: each generated word's scores by position from 1, and its score for no link.
#[derive(Debug)]
struct Direction {
    length: usize,
    words: Vec<(Vec<f32>, f32)>,
    jumps: Vec<Jumps>,
}

fn direction() -> impl Strategy<Value = Direction> {
    (1..20usize).prop_flat_map(|length| {
        let words = vec((vec(0.001..50f32, length), 0.01..2f32), 1..4);
        let jumps = vec(prop::array::uniform(0.001..1f32), length + 1);
        (words, jumps).prop_map(move |(words, jumps)| Direction { length, words, jumps })
    })
}

impl Direction {
    fn scores(&self) -> (Matrix, Vec<f32>) {
        let mut matrix = Matrix::default();
        matrix.reset(self.words.len(), self.length);
        for (word, (scores, _)) in self.words.iter().enumerate() {
            matrix.row_mut(word + 1)[1..=self.length].copy_from_slice(scores);
        }
        (matrix, self.words.iter().map(|word| word.1).collect())
    }

    /// Each way to go from one position to another: the kind of jump, and its probability.
    fn ways(&self, from: usize, to: usize) -> Vec<(usize, f64)> {
        let weight = |jump: usize| f64::from(self.jumps[from][jump]);
        let near = |to: usize| (from.abs_diff(to) <= REACH).then(|| to + REACH - from);
        let total =
            weight(JUMPS - 1) + (1..=self.length + 1).filter_map(near).map(weight).sum::<f64>();
        let far = (JUMPS - 1, weight(JUMPS - 1) / total / (self.length + 1) as f64);
        near(to).map(|jump| (jump, weight(jump) / total)).into_iter().chain([far]).collect()
    }

    /// Visits every way to generate the words from `word` on, with its probability, links and jumps.
    fn paths(&self, word: usize, at: usize, so_far: Path, visit: &mut dyn FnMut(Path)) {
        let Some((scores, null)) = self.words.get(word) else {
            return self
                .ways(at, self.length + 1)
                .into_iter()
                .for_each(|way| visit(so_far.jump(at, way)));
        };
        let unlinked =
            Path { probability: so_far.probability * f64::from(*null), ..so_far.clone() };
        self.paths(word + 1, at, unlinked, visit);
        for to in 1..=self.length {
            for (jump, probability) in self.ways(at, to) {
                let mut path = so_far.jump(at, (jump, probability * f64::from(scores[to - 1])));
                path.links.push((word + 1, to));
                self.paths(word + 1, to, path, visit);
            }
        }
    }
}

#[derive(Clone)]
struct Path {
    probability: f64,
    links: Vec<(usize, usize)>,
    jumps: Vec<(usize, usize)>,
}

impl Path {
    fn jump(&self, from: usize, (jump, probability): (usize, f64)) -> Self {
        let mut path = Self { probability: self.probability * probability, ..self.clone() };
        path.jumps.push((from, jump));
        path
    }
}

#[track_caller]
fn assert_near(found: f32, expected: f64) {
    let error = (f64::from(found) - expected).abs();
    assert!(error <= 1e-6 + 1e-3 * expected, "{found} is not {expected}");
}

/// Words with prefixes in common, on one side and across the two.
const WORDS: [[&str; 5]; 2] = [
    ["le", "nation", "nationale", "chat", "chatte"],
    ["the", "nations", "national", "cat", "chat"],
];

/// Counts by pair of words, or of prefixes.
type NaiveCounts = BTreeMap<[u32; 2], f64>;

/// The formula at the top of `emissions`, for `tokens` of the two sides.
fn naive_score(
    model: &Model,
    counts: &[NaiveCounts; 2],
    tokens: [Token; 2],
    generator: usize,
) -> f64 {
    Level::BOTH.into_iter().zip([model.prefix_prior.into(), 2.0]).fold(
        1.0,
        |lower, (level, prior)| {
            let (ids, counts) = (tokens.map(|it| it.ids[level as usize]), &counts[level as usize]);
            let is_alike = level == Level::Prefix && tokens[0].spelling == tokens[1].spelling;
            let together = counts.get(&ids).unwrap_or(&0.0) + if is_alike { 2.0 } else { 0.0 };
            let linked: f64 =
                counts.iter().filter(|it| it.0[generator] == ids[generator]).map(|it| it.1).sum();
            let frequencies = model.vocabularies[1 - generator].frequencies(level);
            let share = frequencies[ids[1 - generator] as usize] as f64
                / frequencies.iter().sum::<u64>() as f64;
            (together / share + prior * lower) / (linked + prior)
        },
    )
}

/// The model of some counts of pairs of words.
fn model_of(vocabularies: [Vocabulary; 2], links: &[([Token; 2], u8)]) -> Model {
    let mut counts = Counts::none(&vocabularies);
    for (level, sums) in naive_counts(links).into_iter().enumerate() {
        let pair = |(ids, count): (_, f64)| PairCount {
            ids,
            count: (count * f64::from(CERTAIN)).round() as u64,
        };
        counts.pairs[level] = sums.into_iter().map(pair).collect();
    }
    for (tokens, count) in links {
        for (totals, token) in counts.totals.iter_mut().zip(tokens) {
            totals.linked[token.ids[Level::Word as usize] as usize] += u64::from(*count);
        }
    }
    Model::new(vocabularies.into(), &counts)
}

fn naive_counts(links: &[([Token; 2], u8)]) -> [NaiveCounts; 2] {
    [0, 1].map(|level| {
        let mut sums = NaiveCounts::new();
        for (tokens, count) in links {
            *sums.entry(tokens.map(|it| it.ids[level])).or_default() +=
                f64::from(*count) / f64::from(CERTAIN);
        }
        sums
    })
}

/// Koehn's heuristics, a cell at a time.
fn naive_grow(directions: &[BTreeSet<(u16, u16)>; 2], how: Symmetrisation) -> BTreeSet<(u16, u16)> {
    let [forward, reverse] = directions;
    let mut links = forward & reverse;
    let unlinked = |links: &BTreeSet<(u16, u16)>, (i, j)| {
        [links.iter().all(|it| it.0 != i), links.iter().all(|it| it.1 != j)]
    };
    for _ in 0..forward.len() + reverse.len() {
        for (i, j) in forward | reverse {
            let is_near = links.iter().any(|it| match (it.0.abs_diff(i), it.1.abs_diff(j)) {
                (0, 1) | (1, 0) => true,
                (1, 1) => how != Symmetrisation::Grow,
                _ => false,
            });
            if is_near && unlinked(&links, (i, j)).contains(&true) {
                links.insert((i, j));
            }
        }
    }
    for &link in forward.iter().chain(reverse) {
        match (how, unlinked(&links, link)) {
            (Symmetrisation::GrowDiagFinal, [true, _] | [_, true])
            | (Symmetrisation::GrowDiagFinalAnd, [true, true]) => _ = links.insert(link),
            _ => {}
        }
    }
    links
}

proptest! {
    #![proptest_config(crate::seeded(40))]

    #[test]
    fn the_hmm_equals_a_sum_over_every_path(direction in direction()) {
        let (mut total, mut links, mut jumps) = (0.0, BTreeMap::new(), BTreeMap::new());
        direction.paths(0, 0, Path { probability: 1.0, links: vec![], jumps: vec![] }, &mut |path| {
            total += path.probability;
            path.links.into_iter().for_each(|it| *links.entry(it).or_insert(0.0) += path.probability);
            path.jumps.into_iter().for_each(|it| *jumps.entry(it).or_insert(0.0) += path.probability);
        });
        let ((mut scores, nulls), (mut hmm, mut found)) = (direction.scores(), <(Hmm, Matrix)>::default());
        hmm.posteriors(&mut scores, &nulls, direction.length, |at| &direction.jumps[at], &mut found);
        for (&(word, position), probability) in &links {
            assert_near(found.row(word)[position], probability / total);
        }
        for from in 0..=direction.length {
            for (jump, count) in hmm.expected_jumps(from).into_iter().enumerate() {
                assert_near(count, jumps.get(&(from, jump)).unwrap_or(&0.0) / total);
            }
        }
    }

    #[test]
    fn model_1_shares_each_word_by_score_and_distance(direction in direction()) {
        let ((scores, nulls), mut found) = (direction.scores(), Matrix::default());
        model1::posteriors(&scores, &nulls, direction.length, &mut found);
        let middle = |at: usize, of: usize| (at as f64 + 0.5) / of as f64;
        for (word, (scores, null)) in direction.words.iter().enumerate() {
            let prior = |at| 1.0 / (1.0 + 10.0 * (middle(at, scores.len()) - middle(word, nulls.len())).abs());
            let total: f64 = (0..scores.len()).map(|at| prior(at) * f64::from(scores[at] + null)).sum();
            for (at, &score) in scores.iter().enumerate() {
                assert_near(found.row(word + 1)[at + 1], prior(at) * f64::from(score) / total);
            }
        }
    }

    #[test]
    fn a_pair_is_scored_as_if_only_the_others_had_been_counted(
        words in prop::array::uniform2(vec(0..5usize, 1..12)),
        own in btree_map((0..12u16, 0..12u16), 1..=255u8, 0..30),
        others in vec((prop::array::uniform2(0..5usize), 1..=255u8), 1..20),
    ) {
        let vocabularies = WORDS.map(|words| Vocabulary::new(words.into_iter().zip([40, 9, 7, 3, 1])));
        let token = |side: usize, word: usize| vocabularies[side].token(WORDS[side][word]);
        let pair = [0, 1].map(|side| Vec::from_iter(words[side].iter().map(|&word| token(side, word))));
        let inside = own.into_iter().filter(|&((i, j), _)| usize::from(i) < pair[0].len() && usize::from(j) < pair[1].len());
        let own: Vec<_> = inside.map(|((i, j), count)| Expected { positions: [i, j], count }).collect();
        let others: Vec<_> = others.iter().map(|&([e, f], count)| ([token(0, e), token(1, f)], count)).collect();
        let of_own = own.iter().map(|it| ([0, 1].map(|side| pair[side][usize::from(it.positions[side])]), it.count));
        let model = model_of(vocabularies, &Vec::from_iter(of_own.chain(others.clone())));
        let (mut found, counts) = (Emissions::default(), naive_counts(&others));
        found.score(&model, pair.each_ref().map(Vec::as_slice), &own);
        for (i, &source) in pair[0].iter().enumerate() {
            for (j, &target) in pair[1].iter().enumerate() {
                assert_near(found.scores[0].row(j + 1)[i + 1], naive_score(&model, &counts, [source, target], 0));
                assert_near(found.scores[1].row(i + 1)[j + 1], naive_score(&model, &counts, [source, target], 1));
            }
        }
    }

    #[test]
    fn a_pair_table_equals_a_map(counts in btree_map((0..3u32, 0..400u32), 1..9000u64, 0..600)) {
        let pairs: Vec<_> = counts.iter().map(|(&(e, f), &count)| PairCount { ids: [e, f], count }).collect();
        let (table, targets, mut found) = (PairTable::new(&pairs, 4), Vec::from_iter(0..400), [0.0; 400]);
        for source in 0..4 {
            table.find(source, &targets, &mut found);
            let expected = targets.iter().map(|&f| *counts.get(&(source, f)).unwrap_or(&0) as f32 / CERTAIN);
            prop_assert!(expected.eq(found));
        }
    }

    #[test]
    fn expected_counts_unpack_as_they_were(counts in btree_map((0..1000u16, 0..1000u16), any::<u8>(), 0..200)) {
        let counts: Vec<_> = counts.into_iter().map(|((i, j), count)| Expected { positions: [i, j], count }).collect();
        let (mut packed, mut unpacked) = (Vec::new(), Vec::new());
        Expected::pack_all(&counts, &mut packed);
        Expected::unpack_all(&mut Unpacker(&packed), &mut unpacked);
        prop_assert_eq!(unpacked, counts);
    }

    #[test]
    fn growing_equals_a_search_of_every_cell(directions in prop::array::uniform2(btree_set((0..7u16, 0..7u16), 0..16))) {
        use Symmetrisation::*;
        let as_links = |set: &BTreeSet<_>| Vec::from_iter(set.iter().map(|&(source, target)| Link { source, target }));
        let [forward, reverse] = directions.each_ref().map(as_links);
        for how in [Grow, GrowDiag, GrowDiagFinal, GrowDiagFinalAnd] {
            prop_assert_eq!(symmetrise([&forward, &reverse], how), as_links(&naive_grow(&directions, how)));
        }
    }
}
