//! Seeded random corpora and limits.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

use crate::harness::Folder;
use crate::naive::dependencies::Parse;
use crate::naive::{Limits, Pair, Sentence, Tree};

/// Few words, so that rules repeat. Some are punctuation, and some look like syntax or gaps.
const WORDS: &[&str] = &["a", "b", "c", "a", "b", "1", ",", "`", "。", "[X,1]", "\"", "|||"];

/// Some read the same as a product, a slash form or the label of a failed parse.
const LABELS: &[&str] = &["A", "B", "A", "B", "AB", ",", "X", "A*B", "A/B", "\\C-1/"];

/// Splits the words at random, with unary chains and flat nodes.
fn tree(start: usize, end: usize, dice: &mut impl Iterator<Item = usize>) -> Tree {
    let mut roll = |sides: usize| dice.next().unwrap() % sides;
    let label = LABELS[roll(LABELS.len())].into();
    let mut bounds = vec![start];
    bounds.extend((start + 1..end).filter(|_| roll(3) == 0));
    if bounds.len() == 1 && roll(4) > 0 {
        if end == start + 1 {
            return Tree { label, span: (start, end), children: Vec::new() };
        }
        bounds.push(start + 1 + roll(end - start - 1));
    }
    bounds.push(end);
    Tree {
        label,
        span: (start, end),
        children: bounds.windows(2).map(|b| tree(b[0], b[1], dice)).collect(),
    }
}

fn sentence(words: impl Strategy<Value = Vec<String>>) -> impl Strategy<Value = Sentence> {
    (words, any::<u64>(), prop::bool::weighted(0.9)).prop_map(|(words, seed, is_parsed)| {
        let mut dice =
            (0u64..).map(|i| xxhash_rust::xxh3::xxh3_64_with_seed(&i.to_le_bytes(), seed) as usize);
        Sentence { tree: is_parsed.then(|| tree(0, words.len(), &mut dice)), words }
    })
}

/// Links mostly near the diagonal, as real ones are, with some words unaligned or linked twice.
fn linked(sides: impl Strategy<Value = [Sentence; 2]>) -> impl Strategy<Value = Pair> {
    let drift = prop_oneof![12 => Just(0), 4 => -2..3isize, 1 => -9..9isize];
    (sides, vec(prop_oneof![vec(drift, 0..=2), Just(vec![0])], 24)).prop_map(|(sides, drifts)| {
        let [n, m] = sides.each_ref().map(|side| side.words.len());
        let link = |i: usize, drift| (i, (i * m / n).saturating_add_signed(drift).min(m - 1));
        let links =
            (0..n).flat_map(|i| drifts[i].iter().map(move |&drift| link(i, drift))).collect();
        Pair { sides, links }
    })
}

pub fn pair(max_words: usize) -> impl Strategy<Value = Pair> {
    let side = || sentence(vec(select(WORDS).prop_map(String::from), 1..=max_words));
    linked([side(), side()])
}

/// With a source parse that may have several roots and crossing arcs.
pub fn parsed_pair(max_words: usize) -> impl Strategy<Value = (Pair, Parse)> {
    (pair(max_words), any::<u64>()).prop_map(|(pair, seed)| {
        let (mut rng, length) = (fastrand::Rng::with_seed(seed), pair.lengths()[0]);
        let (mut order, mut heads) = (Vec::from_iter(0..length), vec![None; length]);
        rng.shuffle(&mut order);
        for placed in 1..length {
            // Early words are likelier heads, which makes some families large.
            let head = order[rng.usize(..placed).min(rng.usize(..placed))];
            heads[order[placed]] = Some(head).filter(|_| rng.u8(..12) > 0);
        }
        (
            pair,
            Parse {
                heads,
                tags: (0..length).map(|_| ["N", "V", "N", "D"][rng.usize(..4)]).collect(),
            },
        )
    })
}

pub fn write_parses(folder: &Folder, name: &str, parsed: &[(Pair, Parse)]) {
    folder.write(
        name,
        parsed.iter().map(|(pair, parse)| parse.conllu(&pair.sides[0].words)).collect::<String>(),
    );
}

pub fn limits() -> impl Strategy<Value = Limits> {
    let loose = || select(&[0, 1, 2, usize::MAX][..]);
    (1..12usize, 1..8usize, 0..4usize, 0..3usize, [loose(), loose()]).prop_map(
        |(max_span, max_symbols, max_gaps, min_gap_width, loose)| Limits {
            max_span,
            max_symbols,
            max_gaps,
            min_gaps: 0,
            min_gap_width,
            loose,
        },
    )
}

/// Always the same pairs, with enough words that some take two bytes and rules fill many blocks.
pub fn large_corpus(pairs: usize) -> Vec<Pair> {
    let word = || prop_oneof![3 => 0..3, 3 => 0..30, 1 => 0..900].prop_map(|n| format!("w{n}"));
    let side = || sentence(vec(word(), 10..=20));
    sample(vec(linked([side(), side()]), pairs))
}

/// Always the same value.
pub fn sample<S: Strategy>(strategy: S) -> S::Value {
    strategy.new_tree(&mut TestRunner::deterministic()).unwrap().current()
}

/// Writes the files of `harness::TREES`, with `prefix` before their names.
pub fn write_corpus(folder: &Folder, prefix: &str, pairs: &[Pair]) {
    let write = |name: &str, line: &dyn Fn(&Pair) -> String| {
        folder.write(
            &format!("{prefix}{name}"),
            pairs.iter().map(|p| line(p) + "\n").collect::<String>(),
        );
    };
    for (side, name) in ["f", "e"].into_iter().enumerate() {
        write(name, &|pair| pair.sides[side].words.join(" "));
        write(&format!("{name}.ptb"), &|pair| pair.sides[side].brackets());
    }
    write("a", &|pair| pair.links.iter().map(|(i, j)| format!("{i}-{j} ")).collect());
}
