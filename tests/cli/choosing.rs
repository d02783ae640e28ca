//! What the decoder puts for unknown words, and its choice by minimum Bayes risk.

use crate::decode::parse_n_best;
use crate::harness::{Folder, assert_mentions};

fn system(rules: &[(&str, &str, f64)], settings: &str) -> Folder {
    let folder = Folder::new();
    let line =
        |(source, target, p): &(_, _, f64)| format!("[X] ||| {source} ||| {target} ||| p={p}\n");
    folder.write("rules", rules.iter().map(line).collect::<String>());
    let grammar = "[[grammar]]\npath = 'rules'\nformat = 'cdec'";
    folder.write("decoder.toml", format!("{grammar}\n[decoder]\n{settings}\np = 1"));
    folder
}

fn translate(folder: &Folder, flags: &str, input: &str) -> String {
    folder.decode(flags, input).unwrap().stdout
}

const WORDS: [(&str, &str, f64); 4] =
    [("haus", "house", -1.0), ("haus", "home", -2.0), ("boot", "boat", -0.5), ("ein", "a", 0.0)];

#[test]
fn an_unknown_word_is_translated_in_pieces_if_that_scores_better() {
    let folder = system(&WORDS, "split_unknown_words = true\n[weights]\nsplit = 3");
    assert_eq!(
        translate(&folder, "--alignment", "ein hausboot\nein Hausboot\n"),
        "a house boat ||| 1-1 1-2\na Hausboot ||| 1-1\n"
    );
    let list = translate(&folder, "--n-best 9", "hausboot\n");
    let found = list
        .lines()
        .map(parse_n_best)
        .map(|(words, it, score)| (words, it["split"], it["unknown"], score));
    let expected =
        [("house boat", 1.0, 1.0, 1.5), ("home boat", 1.0, 1.0, 0.5), ("hausboot", 0.0, 1.0, 0.0)];
    assert_eq!(Vec::from_iter(found), expected);
}

#[test]
fn a_table_of_any_kind_gives_the_pieces() {
    let folder = Folder::new();
    folder.write("f.ptb", "(S (N haus) (N boot))\n");
    folder.write(
        "f.conll",
        "1\thaus\t_\tN\tN\t_\t2\tdep\t_\t_\n2\tboot\t_\tN\tN\t_\t0\troot\t_\t_\n\n",
    );
    folder.write("in.conll", "1\tboothaus\t_\tN\tN\t_\t0\troot\t_\t_\n\n");
    folder.write("e.ptb", "(S (N house) (N boat))\n");
    folder.write("a", "0-0 1-1\n");
    for (kind, trees, flags) in [
        ("fuzzy", "ptb", ""),
        ("ghkm", "ptb", ""),
        ("wf-dep2str", "conll", "--source-trees in.conll"),
    ] {
        folder.run(&format!("extract --grammar {kind} --source-trees f.{trees} --target-trees e.ptb --align a --out {kind}"));
        let settings = "[decoder]\nsplit_unknown_words = true\n[weights]\nsplit = 1";
        folder.write("decoder.toml", format!("[[grammar]]\npath = '{kind}'\n{settings}"));
        assert_eq!(translate(&folder, flags, "boothaus\n"), "boat house\n", "{kind}");
    }
}

#[test]
fn unknown_words_are_dropped_but_for_numbers() {
    let folder = system(&WORDS, "unknown_words = 'drop'\n[weights]");
    assert_eq!(translate(&folder, "", "ein neues boot 1990\nneues\n"), "a boat 1990\n\n");
}

#[test]
fn minimum_bayes_risk_prefers_the_translation_that_others_agree_with() {
    let rules = [
        ("f", "z y x w", 0.0),
        ("f", "a b c d", -0.1),
        ("f", "a b c e", -0.2),
        ("f", "g b c d", -0.3),
    ];
    assert_eq!(translate(&system(&rules, "mbr = 1\n[weights]"), "", "f\n"), "z y x w\n");
    let folder = system(&rules, "mbr = 3\n[weights]");
    assert_eq!(translate(&folder, "", "f\n"), "a b c d\n");
    let list = translate(&folder, "--n-best 9", "f\n");
    let order = Vec::from_iter(list.lines().map(|line| parse_n_best(line).0));
    assert_eq!(order, ["a b c d", "a b c e", "z y x w", "g b c d"]);
    assert_mentions(
        &folder.run("explain translation f --config decoder.toml").stdout,
        &["a b c d\n\n"],
    );
}
