//! `exact` and `ghkm`: against the naive extractors, and as systems.

use std::collections::BTreeMap;

use proptest::collection::vec;
use proptest::prelude::*;

use crate::harness::{
    Folder, TEXT, TREES, assert_mentions, in_repository, is_close, parse_lines, seeded,
    sorted_lines,
};
use crate::naive::tree_rules::{self, Composition};
use crate::naive::{Conditioning, Occurrence, Pair, Table};
use crate::random::{self, write_corpus};

/// `sides` must have trees.
fn check(
    pairs: &[Pair],
    sides: &[usize],
    by: Conditioning,
    flags: &str,
    rules: impl Fn(&Pair) -> Vec<Occurrence>,
) -> Folder {
    let (folder, mut expected) = (Folder::new(), Table::new(by));
    write_corpus(&folder, "", pairs);
    let is_parsed = |pair: &&Pair| sides.iter().all(|&side| pair.sides[side].tree.is_some());
    pairs.iter().filter(is_parsed).for_each(|pair| expected.add_occurrences(pair, rules(pair)));
    expected.check(&folder.extract(&format!("{TREES} {flags} --max-bad 100")));
    folder
}

fn composition() -> impl Strategy<Value = Composition> {
    (0..5usize, 0..5usize, 1..16usize, 1..6usize)
        .prop_map(|(depth, size, nodes, scope)| Composition { depth, size, nodes, scope })
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn exact_rules_are_as_defined(pairs in vec(random::pair(7), 1..8), frontier in 1..8usize) {
        let flags = format!("--grammar exact --max-frontier {frontier}");
        let folder = check(&pairs, &[0, 1], Conditioning::Symbols, &flags, |pair| tree_rules::exact(pair, frontier));
        let mut flat = BTreeMap::new();
        for rule in parse_lines(&folder.export("table")) {
            *flat.entry((rule.source, rule.target, rule.source_labels, rule.target_labels)).or_insert(0.0) += rule.count;
        }
        let csv = folder.run("export table --format csv").stdout;
        let rows = csv::Reader::from_reader(csv.as_bytes()).into_records();
        let mut counts = [flat.into_values().collect(), Vec::from_iter(rows.map(|row| row.unwrap()[5].parse::<f64>().unwrap()))];
        counts.iter_mut().for_each(|counts| counts.sort_by(f64::total_cmp));
        prop_assert_eq!(counts[0].len(), counts[1].len());
        prop_assert!(counts[0].iter().zip(&counts[1]).all(|(a, b)| is_close(*a, *b, 1e-4)));
    }

    #[test]
    fn ghkm_rules_are_as_defined(pairs in vec(random::pair(8), 1..8), limits in composition(), by_labels: bool) {
        let Composition { depth, size, nodes, scope } = limits;
        let (by, normalise) = if by_labels { (Conditioning::Labels, "labelled") } else { (Conditioning::TargetLabels, "source") };
        let flags = format!("--grammar ghkm --max-depth {depth} --max-size {size} --max-nodes {nodes} --max-scope {scope} --normalise {normalise}");
        check(&pairs, &[1], by, &flags, |pair| tree_rules::ghkm(pair, limits));
    }
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn binarised_rules_are_those_of_binarised_trees(pairs in vec(random::pair(8), 1..8), is_ghkm: bool, how in 0..3usize) {
        // Brackets have no heads, so "head" splits them to the right.
        let flags = format!("--binarise {} --grammar", ["left", "right", "head"][how]);
        let binarised = |pair: &Pair| {
            let mut pair = pair.clone();
            pair.sides.iter_mut().flat_map(|side| &mut side.tree).for_each(|tree| tree.binarise(how == 0));
            pair
        };
        if is_ghkm {
            let limits = Composition { depth: 3, size: 3, nodes: 15, scope: 3 };
            check(&pairs, &[1], Conditioning::Labels, &format!("{flags} ghkm"), |pair| tree_rules::ghkm(&binarised(pair), limits));
        } else {
            check(&pairs, &[0, 1], Conditioning::Symbols, &format!("{flags} exact"), |pair| tree_rules::exact(&binarised(pair), 7));
        }
    }
}

#[test]
fn a_head_takes_its_right_dependents_and_then_its_left_ones() {
    let folder = Folder::with_corpus("a b c d e f\n", "A B C D E F\n", "0-0 1-1 2-2 3-3 4-4 5-5\n");
    let rows =
        [("A", "D", 3), ("B", "J", 3), ("C", "N", 0), ("D", "P", 5), ("E", "M", 3), ("F", "Q", 3)];
    let row = |(id, (word, tag, head))| format!("{id}\t{word}\t_\t{tag}\t_\t_\t{head}\t_\t_\t_\n");
    folder.write("e.conllu", String::from_iter((1..).zip(rows).map(row)));
    folder.write("e.ptb", "(NP (D A) (@NP (J B) (@NP (@NP (N C) (MP (P D) (M E))) (Q F))))\n");
    let extract = |flags| folder.extract(&format!("--grammar ghkm {TEXT} --target-trees {flags}"));
    let (by_head, by_hand) = (extract("e.conllu --binarise head"), extract("e.ptb"));
    assert_eq!(sorted_lines(&by_head), sorted_lines(&by_hand));
    let log = folder
        .run(&format!(
            "extract --grammar ghkm {TEXT} --target-trees e.ptb --binarise left --out table"
        ))
        .stderr;
    assert_mentions(&log, &["building the table, since binarise is now set"]);
}

/// Words under one flat node, where every other one is linked in reverse.
fn flat_pair(length: usize, step: usize) -> Pair {
    let sides = [crate::extract::numbered(length), crate::extract::numbered(length)];
    Pair { sides, links: (0..length).step_by(step).map(|i| (i, length - 1 - i)).collect() }
}

#[test]
fn a_rule_may_have_any_number_of_gaps() {
    let folder = Folder::new();
    write_corpus(&folder, "", &[flat_pair(81, 2)]);
    let rules = parse_lines(&folder.extract(&format!("--grammar ghkm {TREES}")));
    let widest = rules.iter().max_by_key(|rule| rule.target_labels.len()).unwrap();
    assert_eq!(
        (widest.target_labels.len(), &widest.target_labels[1], &widest.target[0]),
        (42, &"T80".into(), &crate::harness::Symbol::Gap(41))
    );
    assert_mentions(
        &folder.run("export table --format moses").stdout,
        &["||| 0-80 2-78 4-76 ", " 80-0 |||"],
    );
    folder.write(
        "decoder.toml",
        "[[grammar]]\npath = 'table'\n[decoder]\ndistortion_limit = 81\n[weights]\nglue = -1",
    );
    assert_eq!(folder.decode("", folder.read("f")).unwrap().stdout, folder.read("e"));
}

#[test]
fn a_pair_with_very_many_rules_is_extracted_in_batches_or_skipped() {
    let pairs = [flat_pair(15, 1)];
    let rules = |pair: &Pair| tree_rules::exact(pair, 15);
    let folder =
        check(&pairs, &[], Conditioning::Symbols, "--grammar exact --max-frontier 15", rules);
    let skipped = folder.run(&format!(
        "extract --grammar exact {TREES} --max-frontier 15 --max-rules 30000 --out none"
    ));
    assert_mentions(&skipped.stderr, &["too many rules: 1"]);
    assert_eq!(folder.export("none"), "");
}

#[test]
fn missing_trees_and_idle_options_are_named() {
    let folder = Folder::with_corpus("a\nb\n", "x\ny\n", "0-0\n0-0\n");
    assert_mentions(
        &folder.fail(&format!("extract --grammar ghkm {TEXT} --out t")),
        &["ghkm needs target trees; give --target-trees"],
    );
    folder.write("e.ptb", "(N x)\n(())\n");
    let run = folder
        .run(&format!("extract --grammar ghkm {TEXT} --target-trees e.ptb --max-span 3 --out t"));
    assert_mentions(
        &run.stderr,
        &["e.ptb:2: the parse failed", "failed parse: 1", "ghkm ignores --nesting and the limits"],
    );
}

/// A folder with the demo's corpus, and a pipeline that translates with this grammar.
pub fn demo_system(grammar: &str, rest: &str) -> Folder {
    let folder = Folder::new();
    folder.copy_from(&in_repository("pipelines/demo"), ".");
    let corpus =
        "source_trees = 'train.fr.ptb'\ntarget_trees = 'train.en.ptb'\nalign = 'train.align'";
    folder.write(
        "p.toml",
        format!("[[corpus]]\n{corpus}\n[grammar]\nkind = '{grammar}'\n[[lm]]\norder = 3\n{rest}"),
    );
    folder.run("run p.toml --work .");
    folder
}

#[test]
fn ghkm_builds_a_target_tree_around_unknown_words() {
    let folder = demo_system("ghkm", "[[export]]\nformat = 'moses'");
    let output = folder.decode("--parse --n-best 1", "le zèbre noir dort .").unwrap().stdout;
    assert_mentions(
        &output,
        &[
            "0 ||| the black zèbre sleeps . |||",
            " glue= 0 unknown= 1 ",
            "||| (ROOT (S ",
            "(NN zèbre)",
        ],
    );
    assert_mentions(
        &folder.read("rules.moses.glue"),
        &["<s> [X][S] </s> [X] ||| <s> [X][S] </s> [Q] ||| 1 |||", "[X][Q] [X][X] [X] |||"],
    );
    let unknown = folder.read("rules.moses.unknown");
    let shares: BTreeMap<_, f64> = unknown
        .lines()
        .map(|line| line.split_once(' ').unwrap())
        .map(|it| (it.0, it.1.parse().unwrap()))
        .collect();
    assert!(
        shares["NN"] > 0.1 && !shares.contains_key("S") && shares.values().sum::<f64>() < 1.0001,
        "{shares:?}"
    );
    std::fs::remove_file(folder.path("rules.moses.unknown")).unwrap();
    folder.run("run p.toml --work .");
    assert_eq!(folder.read("rules.moses.unknown"), unknown);
    let clash = "export table --format moses --filter rules.moses.unknown -o rules.moses";
    assert_mentions(&folder.fail(clash), &["rules.moses.unknown"]);
}

#[test]
fn unlabelled_text_rules_fit_among_ghkm_rules() {
    let folder = demo_system("ghkm", "[weights]\nglue = -9");
    let rules = "[X] ||| zèbre ||| zebra ||| 0\n[X] ||| [X,1] rayé ||| striped [X,1] ||| 0\n";
    folder.write("names", rules);
    let grammar = "[[grammar]]\npath = 'names'\nformat = 'cdec'\n";
    folder.write("decoder.toml", format!("{grammar}{}", folder.read("decoder.toml")));
    let output = folder.decode("--n-best 1", "le zèbre rayé dort .").unwrap().stdout;
    assert_mentions(&output, &["the striped zebra sleeps .", " glue= 0 unknown= 0 "]);
}

#[test]
fn exact_rules_fill_gaps_softly_or_only_where_labels_match() {
    let mismatches = |setting: &str| {
        let folder = demo_system("exact", &format!("[decoder]\n{setting}"));
        let output = folder.decode("--n-best 50", folder.read("test.fr")).unwrap().stdout;
        let features = output.lines().map(|line| crate::decode::parse_n_best(line).1);
        features.map(|it| it["source_mismatch"] + it["target_mismatch"]).sum::<f64>()
    };
    assert!(mismatches("") > 0.0);
    assert_eq!(mismatches("must_match = 'both'"), 0.0);
}

#[test]
fn only_the_most_frequent_ghkm_rules_are_read() {
    let counts = (0..40).flat_map(|word| vec![word; if word < 30 { 2 } else { 1 }]);
    let folder = Folder::with_corpus(&"a\n".repeat(70), "", &"0-0\n".repeat(70));
    folder.write("e.ptb", counts.map(|word| format!("(N w{word})\n")).collect::<String>());
    assert_eq!(
        folder.extract("--grammar ghkm --source f --target-trees e.ptb --align a").lines().count(),
        40
    );
    for (setting, expected) in [("", 30), ("top_rules = 35", 35)] {
        folder.write(
            "decoder.toml",
            format!("[[grammar]]\npath = 'table'\n[decoder]\nrule_limit = 99\n{setting}"),
        );
        let output = folder.decode("--n-best 99", "a").unwrap().stdout;
        assert_eq!(
            (output.lines().count(), output.contains(" w29 "), output.contains(" w39 ")),
            (expected, true, false)
        );
    }
}
