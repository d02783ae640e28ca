use proptest::collection::vec;
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::harness::{Folder, TEXT, TREES, seeded};
use crate::naive::{Limits, Pair, Span, crosses, phrase_pairs};
use crate::random::{self, write_corpus};

/// Tries every set.
fn largest_uncrossed(phrases: &[[Span; 2]]) -> usize {
    let [first, rest @ ..] = phrases else { return 0 };
    let is_clear = |other: &[Span; 2]| !crosses(first[0], other[0]) && !crosses(first[1], other[1]);
    let clear: Vec<_> = rest.iter().copied().filter(is_clear).collect();
    let without = if clear.len() < rest.len() { largest_uncrossed(rest) } else { 0 };
    without.max(1 + largest_uncrossed(&clear))
}

fn is_trimmed_node(pair: &Pair, side: usize, span: Span) -> bool {
    pair.sides[side].nodes().iter().any(|&((start, end), _)| {
        let aligned: Vec<_> = (start..end).filter(|&i| pair.is_aligned(side, i)).collect();
        aligned.first() == Some(&span.0) && aligned.last() == Some(&(span.1 - 1))
    })
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn the_census_is_as_defined(pairs in vec(random::pair(9), 1..20)) {
        let mut counts = [0; 6];
        for pair in pairs.iter().filter(|pair| pair.sides.iter().all(|side| side.tree.is_some())) {
            let phrases = phrase_pairs(pair, &Limits { max_span: usize::MAX, ..Limits::DEFAULT });
            let nodes = |sides: &[usize]| phrases.iter().filter(|p| sides.iter().all(|&s| is_trimmed_node(pair, s, p[s]))).count();
            let found = [1, phrases.len(), largest_uncrossed(&phrases), nodes(&[0]), nodes(&[1]), nodes(&[0, 1])];
            counts.iter_mut().zip(found).for_each(|(count, found)| *count += found);
        }
        let folder = Folder::new();
        write_corpus(&folder, "", &pairs);
        let census: Value = serde_json::from_str(&folder.run(&format!("census {TREES} --json")).stdout).unwrap();
        let keys = ["pairs", "string_to_string", "max_nested", "tree_to_string", "string_to_tree", "tree_to_tree"];
        prop_assert_eq!(keys.map(|key| census[key].clone()), counts.map(|count| json!(count)));
    }
}

#[test]
fn rows_that_need_missing_trees_are_left_out() {
    let folder = Folder::with_corpus("a b c\n", "x y z\n", "0-0 1-1 2-2\n");
    folder.write("e.ptb", "(S (A x) (B y) (C z))\n");
    let table = folder.run(&format!("census {TEXT} --target-trees e.ptb")).stdout;
    let expected = "sentence pairs 1 string-to-string 6 max nested 5 string-to-tree 4 (80%)";
    assert_eq!(table.split_whitespace().collect::<Vec<_>>().join(" "), expected);
}
