//! The extractor against the naive one.

use proptest::collection::vec;
use proptest::prelude::*;

use crate::harness::{Folder, TEXT, TREES, assert_mentions, seeded};
use crate::naive::{Limits, Pair, Sentence, Table, Tree};
use crate::random::{self, write_corpus};

fn check(pairs: &[Pair], limits: Limits, has_labels: bool, nesting: bool, flags: &str) {
    let (folder, mut expected) = (Folder::new(), Table::default());
    write_corpus(&folder, "", pairs);
    pairs.iter().for_each(|pair| expected.add(pair, &[limits], has_labels, nesting));
    let kind = if has_labels { "fuzzy" } else { "hiero" };
    let nesting = if nesting { "--nesting" } else { "" };
    expected.check(
        &folder.extract(&format!(
            "--grammar {kind} {nesting} {} {flags} --max-bad 100",
            limits.flags()
        )),
    );
}

/// Words named by position, under a flat tree with a category for each.
pub fn numbered(length: usize) -> Sentence {
    let leaf = |i: usize| Tree { label: format!("T{i}"), span: (i, i + 1), children: Vec::new() };
    let tree =
        Tree { label: "S".into(), span: (0, length), children: (0..length).map(leaf).collect() };
    Sentence { words: (0..length).map(|i| format!("w{i}")).collect(), tree: Some(tree) }
}

proptest! {
    #![proptest_config(seeded(96))]

    #[test]
    fn rules_labels_and_scores_are_as_defined(
        pairs in vec(random::pair(9), 1..6),
        limits in random::limits(),
        has_labels in prop::bool::weighted(0.7),
        nesting: bool,
        threads in 1..4,
    ) {
        check(&pairs, limits, has_labels, nesting, &format!("{TREES} --threads {threads}"));
    }

    /// Short sentences give only exact fractions, so every tie must go the defined way.
    #[test]
    fn ties_go_to_the_smaller_text(pairs in vec(random::pair(3), 40)) {
        check(&pairs, Limits::DEFAULT, true, false, TREES);
    }
}

#[test]
fn a_side_without_trees_is_labelled_x() {
    let mut pairs = random::large_corpus(3);
    pairs.iter_mut().for_each(|pair| pair.sides[0].tree = None);
    check(&pairs, Limits::DEFAULT, true, true, &format!("{TEXT} --target-trees e.ptb"));
}

#[test]
fn wide_rules_and_rare_categories_are_packed_whole() {
    let links = (0..80).map(|i| (i, i ^ usize::from(i % 8 < 2))).collect();
    let limits = Limits { max_span: 24, max_symbols: 24, max_gaps: 0, ..Limits::DEFAULT };
    check(&[Pair { sides: [numbered(80), numbered(80)], links }], limits, true, false, TREES);
}

/// More choices of gaps than the extractor remembers, or combines, at once.
#[test]
fn a_pair_with_very_many_rules_is_extracted_in_batches() {
    let links = (0..6).map(|i| (3 * i + 1, 2 * i)).collect();
    let pair = Pair { sides: [numbered(18), numbered(12)], links };
    let limits = Limits { max_span: 14, max_symbols: 6, loose: [usize::MAX; 2], ..Limits::DEFAULT };
    let (folder, mut expected) = (Folder::new(), Table::default());
    write_corpus(&folder, "", std::slice::from_ref(&pair));
    expected.add(&pair, &[limits], false, false);
    let extract = format!("--grammar hiero {TEXT} {}", limits.flags());
    expected.check(&folder.extract(&extract));

    let skipped = folder.run(&format!("extract {extract} --out none --max-rules 100000")).stderr;
    assert_mentions(
        &skipped,
        &["a:1: the pair gives more rules than --max-rules", "too many rules: 1"],
    );
    assert_eq!(folder.export("none"), "");
}

#[test]
fn threads_and_memory_do_not_change_the_bytes() {
    let folder = Folder::new();
    write_corpus(&folder, "", &random::large_corpus(700));
    let export = |resources: &str| {
        folder.run(&format!(
            "extract --grammar fuzzy {TREES} --loose-target 1 --out table --rebuild {resources}"
        ));
        folder.run(&format!("export table --format moses -o rules.zst {resources}"));
        std::fs::read(folder.path("rules.zst")).unwrap()
    };
    let expected = export("--threads 1");
    assert!(expected.len() > 1 << 20);
    for resources in ["--threads 2 --memory 1MiB", "--threads 5 --memory 64MiB"] {
        assert!(export(resources) == expected, "{resources}");
    }
}

#[test]
fn impossible_limits_are_refused() {
    let folder = Folder::with_corpus("a\n", "b\n", "0-0\n");
    for (flags, message) in [
        ("--max-gaps 16", "at most 15"),
        ("--max-span 0", "at least 1"),
        ("--min-gaps 3", "--max-gaps is 2"),
        ("--loose-source many", "or inf"),
        ("--memory 12", "at least 1MiB"),
    ] {
        assert_mentions(
            &folder.fail(&format!("extract --grammar hiero {TEXT} --out table {flags}")),
            &[message],
        );
    }
}

#[test]
fn labels_that_read_alike_are_counted_together() {
    let folder =
        Folder::with_corpus(&"a b\n".repeat(5), &"x y\n".repeat(5), &"0-0 0-1 1-0\n".repeat(5));
    folder.write("f.ptb", "(A (N a) (N b))\n(A (N a) (N b))\n(X (N a) (N b))\n(())\n(())\n");
    let rule = folder.extract(&format!("--grammar fuzzy {TEXT} --source-trees f.ptb"));
    assert_mentions(&rule, &[r#""source_labels":["X"]"#]);
}
