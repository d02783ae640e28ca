//! Dependency-to-string grammars: against the naive ones, and on the paper's figures.

use std::collections::{BTreeMap, BTreeSet};

use proptest::collection::vec;
use proptest::prelude::*;
use serde_json::Value;

use crate::decode::{NO_PRUNING, assert_k_best};
use crate::harness::{Folder, TEXT, TREES, assert_mentions, parse_lines, seeded, sorted_lines};
use crate::naive::decoder::Arpa;
use crate::naive::dependencies::{self, Bounds, Parse};
use crate::naive::tree_decoder::TreeModel;
use crate::naive::{Conditioning, Pair, Table};
use crate::random::{self, write_corpus, write_parses};

const PARSED: &str = "--source-trees f.conllu --target e --align a";

fn folder_of(parsed: &[(Pair, Parse)]) -> Folder {
    let folder = Folder::new();
    write_corpus(&folder, "", &parsed.iter().map(|it| it.0.clone()).collect::<Vec<_>>());
    write_parses(&folder, "f.conllu", parsed);
    folder
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn rules_are_as_defined_and_the_baseline_has_no_others(parsed in vec(random::parsed_pair(9), 1..8), members in 1..7usize, choices in 3..7usize) {
        let (folder, bounds) = (folder_of(&parsed), Bounds { members, choices });
        let [whole, parts] = [("dep2str", false), ("wf-dep2str", true)].map(|(kind, takes_parts)| {
            let mut expected = Table::new(Conditioning::Nodes);
            parsed.iter().for_each(|(pair, parse)| expected.add_occurrences(pair, dependencies::rules(pair, parse, takes_parts, bounds)));
            let rules = folder.extract(&format!("--grammar {kind} {PARSED} --max-members {members} --max-choices {choices}"));
            expected.check(&rules);
            BTreeSet::from_iter(parse_lines(&rules).into_iter().map(|it| (it.source, it.target, it.source_labels, it.head)))
        });
        prop_assert!(whole.is_subset(&parts));
    }

    #[test]
    fn phrase_grammars_take_dependencies_as_their_projection(mut parsed in vec(random::parsed_pair(9), 1..5), is_fuzzy: bool) {
        parsed.iter_mut().for_each(|(pair, parse)| pair.sides[0].tree = Some(parse.clone().lifted().phrases(None)));
        let folder = folder_of(&parsed);
        // The side with the dependencies is the target for ghkm.
        let flags = if is_fuzzy { format!("fuzzy {TREES}") } else { "ghkm --source e --target-trees f.ptb --align a --target-first".into() };
        let [brackets, conll] = ["f.ptb", "f.conllu"].map(|name| folder.extract(&format!("--grammar {}", flags.replace("f.ptb", name))));
        prop_assert_eq!(sorted_lines(&conll), sorted_lines(&brackets));
    }

    #[test]
    fn without_pruning_both_decoders_equal_brute_force(
        parsed in vec(random::parsed_pair(4), 12),
        (input, parse) in random::parsed_pair(4),
        values in vec(-0.7..1.3f64, 10),
        system in 0..3,
    ) {
        let folder = folder_of(&parsed);
        let names = "lm0 p_f_given_e lex_f_given_e p_e_given_f lex_e_given_f words rules glue unknown reordering".split(' ');
        let weights: BTreeMap<_, _> = names.map(String::from).zip(values).take(if system == 2 { 10 } else { 9 }).collect();
        folder.write("p.toml", format!(
            "[[corpus]]\nsource_trees = 'f.conllu'\ntarget = 'e'\nalign = 'a'\n[grammar]\nkind = '{}'\n[[lm]]\norder = 3\n\
             [decoder]\n{NO_PRUNING}\ninversion = {}\n[weights]\n{}",
            if system == 0 { "dep2str" } else { "wf-dep2str" }, system == 2, toml::to_string(&weights).unwrap()
        ));
        folder.run("run p.toml --work .");
        let (rules, lm) = (parse_lines(&folder.export("table")), Arpa::parse(&crate::harness::gunzip(&folder.path("lm0.arpa.gz"))));
        let reordering = (system == 2).then(|| std::fs::read(folder.path("reordering.model")).unwrap());
        for (words, parse) in [(&input.sides[0].words, &parse), (&parsed[0].0.sides[0].words, &parsed[0].1)] {
            folder.write("input.conllu", parse.conllu(words));
            let model = TreeModel { rules: &rules, lm: &lm, weights: &weights, takes_parts: system > 0, reordering: reordering.as_deref(), words, parse: parse.as_one_tree() };
            assert_k_best(&folder, "--source-trees input.conllu", &words.join(" "), &model.translations(), &weights);
        }
    }
}

/// Each word is `form/tag/head`.
fn conllu(sentences: &[&str]) -> String {
    let row = |(index, word): (usize, &str)| {
        let fields: Vec<_> = word.split('/').collect();
        format!("{}\t{}\t_\t{}\t_\t_\t{}\n", index + 1, fields[0], fields[1], fields[2])
    };
    sentences
        .iter()
        .map(|words| words.split(' ').enumerate().map(row).collect::<String>() + "\n")
        .collect()
}

fn rules_of(kind: &str, source: &str, target: &str, links: &str) -> String {
    let folder = Folder::with_corpus("", target, links);
    folder.write("f.conllu", conllu(&[source]));
    folder.run(&format!("extract --grammar {kind} {PARSED} --out table"));
    let rules = folder.run("export table --format csv").stdout;
    let rows = csv::Reader::from_reader(rules.as_bytes()).into_records().map(Result::unwrap);
    rows.map(|row| format!("\n{} ||| {} ||| {} ||| head {};", &row[0], &row[1], &row[2], &row[10]))
        .collect()
}

#[test]
fn figure_2_gives_the_papers_two_rules() {
    let source = "布什/NR/4 为/P/4 民众/NN/2 提供/VV/0 减税/NN/6 优惠/NN/4";
    let [baseline, well_formed] = ["dep2str", "wf-dep2str"].map(|kind| {
        rules_of(kind, source, "Bush provides tax relief to the people", "0-0 1-4 2-6 3-1 4-2 5-3")
    });
    let r1 =
        "\n布什 [X,1] 提供 [X,2] ||| Bush provides [X,2] [X,1] ||| X word:为 tag:NN ||| head 2;";
    let r2 = "\n[X,1] 提供 [X,2] ||| provides [X,2] [X,1] ||| X word:为 tag:NN ||| head 1;";
    assert_mentions(&well_formed, &[r1, r2]);
    assert!(baseline.contains(r1) && !baseline.contains(r2));
}

#[test]
fn figure_1b_has_its_fixed_and_floating_structures() {
    let source = "美国/NR/9 不/AD/9 会/VV/9 为了/P/9 让/VV/4 北韩/NR/5 履行/VV/5 义务/NN/7 提供/VV/0 任何/DT/11 报酬/NN/9";
    let target = "US won't provide any reward for having NK fulfil obligations";
    let links = "0-0 1-1 2-1 3-5 4-6 5-7 6-8 7-9 8-2 9-3 10-4";
    let floating = "\n美国 不 会 ||| US won't ||| X ||| head ;";
    let fixed = "\n[X,1] 提供 [X,2] ||| provide [X,2] [X,1] ||| X word:为了 word:报酬 ||| head 1;";
    assert_mentions(&rules_of("wf-dep2str", source, target, links), &[floating, fixed]);
    // Two of the head's words share a link, which the baseline forbids.
    assert!(!rules_of("dep2str", source, target, links).contains("won't"));
}

#[test]
fn figure_3_recovers_from_the_parse_error_of_figure_1a() {
    let clause = "与/P/3 北韩/NR/1 有/VE/0 邦交/NN/3 的/DEC/3";
    let right = "one of a few countries having relations with NK";
    let folder = Folder::with_corpus(
        "",
        "having relations with NK\na few countries agree\none of\n",
        "0-2 1-3 2-0 3-1\n0-0 0-1 1-2 2-3\n0-0 0-1\n",
    );
    folder.write("f.conllu", conllu(&[clause, "少数/JJ/3 国家/NN/3 同意/VV/0", "之一/NN/0"]));
    folder.write("lm", format!("{right}\n"));
    folder.write(
        "input.conllu",
        conllu(&[&format!("{} 少数/JJ/8 国家/NN/8 之一/NN/0", clause.replace("/0", "/8"))]),
    );
    let translate = |kind: &str, decoder: &str| {
        let corpus = "source_trees = 'f.conllu'\ntarget = 'e'\nalign = 'a'";
        let rest = "[[lm]]\ntext = 'lm'\n[weights]\nlm0 = 1\nreordering = 0.01\nglue = -0.5\np_f_given_e = 0";
        folder.write(
            "p.toml",
            format!(
                "[[corpus]]\n{corpus}\n[grammar]\nkind = '{kind}'\n[decoder]\n{decoder}\n{rest}"
            ),
        );
        folder.run("run p.toml --work .");
        folder
            .decode("--source-trees input.conllu --tree", "与 北韩 有 邦交 的 少数 国家 之一")
            .unwrap()
            .stdout
    };
    let derivation = format!(
        "{right} ||| (GLUE (X{{7-8}} one of) (X{{5-7}} a few countries) (X{{0-5}} having relations "
    );
    assert_mentions(&translate("wf-dep2str", ""), &[&derivation]);
    for (kind, decoder) in [("wf-dep2str", "inversion = false"), ("dep2str", "")] {
        assert_mentions(
            &translate(kind, decoder),
            &["having relations with NK a few countries one of |||"],
        );
    }
}

/// Pairs of a noun and an adjective, which swap unless the adjective is `big`.
pub fn adjectives() -> Folder {
    let (folder, mut rng, mut files) =
        (Folder::new(), fastrand::Rng::with_seed(1), <[String; 3]>::default());
    for _ in 0..600 {
        let (noun, adjective) = (
            format!("n{}", rng.u8(..50)),
            if rng.bool() { "big".into() } else { format!("a{}", rng.u8(..5)) },
        );
        let is_swapped = adjective != "big";
        files[0] += &conllu(&[&format!("{noun}/NOUN/0 {adjective}/ADJ/1")]);
        files[1] += &if is_swapped {
            format!("{adjective} {noun}\n")
        } else {
            format!("{noun} {adjective}\n")
        };
        files[2] += if is_swapped { "0-1 1-0\n" } else { "0-0 1-1\n" };
    }
    ["f.conllu", "e", "a"].iter().zip(files).for_each(|(name, text)| folder.write(name, text));
    folder.write("p.toml", "[[corpus]]\nsource_trees = 'f.conllu'\ntarget = 'e'\nalign = 'a'\n[grammar]\nkind = 'wf-dep2str'\n[[lm]]\norder = 1");
    folder.run("run p.toml --work .");
    folder
}

#[test]
fn the_reordering_model_beats_the_majority_and_orders_unseen_words() {
    let folder = adjectives();
    let report: Value = serde_json::from_str(&folder.read("report.json")).unwrap();
    let figure = |who: &str, what: &str| report["reordering"][who][what].as_f64().unwrap();
    assert!(
        figure("model", "accuracy") == 100.0 && figure("majority", "accuracy") < 70.0,
        "{report}"
    );
    assert!(figure("model", "log_loss") < figure("majority", "log_loss") / 4.0, "{report}");
    folder.write("input", conllu(&["new/Q/0 big/R/1", "new/Q/0 a1/R/1"]));
    assert_eq!(
        folder.decode("--source-trees input", "new big\nnew a1\n").unwrap().stdout,
        "new big\na1 new\n"
    );
}

#[test]
fn the_reordering_model_does_not_depend_on_the_workers() {
    let files = ["reordering.model", "reordering.json"];
    crate::selection::assert_workers_change_nothing(&adjectives(), &files);
}

#[test]
fn a_blank_sentence_shifts_no_tree_and_a_piped_tree_is_answered_at_once() {
    use std::io::{BufRead, BufReader, Write};
    use std::process::{Command, Stdio};
    let (folder, tree) = (adjectives(), conllu(&["new/Q/0 a1/R/1"]));
    for blank in ["", "# sent_id = 2\n\n"] {
        folder.write("input", format!("{tree}{blank}{tree}"));
        let run = folder.decode("--source-trees input", "new a1\n\nnew a1\n").unwrap();
        assert_eq!((&*run.stdout, &*run.stderr), ("a1 new\n\na1 new\n", ""));
    }
    assert!(Command::new("mkfifo").arg(folder.path("pipe")).status().unwrap().success());
    let mut decoder = folder.decoder("--source-trees pipe");
    let mut child = decoder.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut trees = std::fs::File::create(folder.path("pipe")).unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines();
    for _ in 0..2 {
        trees.write_all(tree.as_bytes()).unwrap();
        writeln!(child.stdin.as_ref().unwrap(), "new a1").unwrap();
        assert_eq!(answers.next().unwrap().unwrap(), "a1 new");
    }
    drop(trees);
    assert!(child.wait().unwrap().success());
}

#[test]
fn every_sentence_is_translated_whatever_its_tree() {
    let folder = adjectives();
    let wide: Vec<_> =
        (0..200).map(|index| format!("n1/NOUN/{}", usize::from(index > 0))).collect();
    let trees = [
        "n1/N/2 big/A/1",
        "n1/N/0",
        "n1/_/_ big/_/_",
        "n1/N/0 big/A/0",
        &wide.join(" "),
        &["n1/N/0"; 300].join(" "),
    ];
    folder.write("input", conllu(&trees));
    let input = format!(
        "n1 big\n\nn1 big\nn1 big\nn1 big\n{}\n{}\n",
        ["n1"; 200].join(" "),
        ["n1"; 300].join(" ")
    );
    let run = folder.decode("--source-trees input", &input).unwrap();
    assert_eq!(run.stdout, input);
    assert_mentions(
        &run.stderr,
        &[
            "input:1: the tree has a cycle",
            "input:4: the tree has 1 leaves but the sentence has 2",
            "300 words is translated in pieces",
        ],
    );
    assert_mentions(&folder.decode("", "n1").err().unwrap(), &["give --source-trees"]);
    assert_mentions(
        &folder.decode("--source-trees input", input + "n1").err().unwrap(),
        &["input ends after 6 trees"],
    );
    folder.write("input", "(N n1)\n");
    assert_mentions(
        &folder.decode("--source-trees input", "n1").err().unwrap(),
        &["input:1:", "has no heads"],
    );
}

#[test]
fn bounds_formats_and_bracketed_trees_are_reported() {
    let words: Vec<_> =
        (0..40).map(|index| format!("w{index}/NOUN/{}", usize::from(index > 0))).collect();
    let folder = Folder::with_corpus(
        &"w ".repeat(40),
        &"x ".repeat(40),
        &(0..40).map(|i| format!("{i}-{i} ")).collect::<String>(),
    );
    folder.write("f.conllu", conllu(&[&words.join(" ")]));
    let summary = folder.run(&format!("extract --grammar wf-dep2str {PARSED} --out table")).stderr;
    assert_mentions(
        &summary,
        &["bounded        1 heads had more rules than --max-members or --max-choices allows"],
    );
    for format in ["moses", "cdec", "joshua", "travatar"] {
        assert_mentions(
            &folder.fail(&format!("export table --format {format}")),
            &["has no place for the heads", "jsonl or csv"],
        );
    }
    folder.write("f.ptb", format!("(S {})", "(N w)".repeat(40)));
    let summary = folder
        .run(&format!("extract --grammar dep2str {TEXT} --source-trees f.ptb --out other"))
        .stderr;
    assert_mentions(&summary, &["f.ptb:1:", "has no heads; give CoNLL-U"]);
}

#[test]
fn a_failed_parse_shifts_nothing_and_another_sets_parses_are_refused() {
    let tree = "1\ta\t_\tDET\t_\t_\t2\tdet\t_\t_\n2\tb\t_\tNOUN\t_\t_\t0\troot\t_\t_\n\n";
    let folder = Folder::with_corpus("a b\n", "y x\n", "0-1 1-0\n");
    folder.write("one", tree);
    folder.write("three", format!("{tree}# text = a b\n\n{tree}"));
    folder.write("dev", "a b c\n".repeat(3));
    let start = "[[corpus]]\nsource_trees = 'one'\ntarget = 'e'\nalign = 'a'\n\
                 [grammar]\nkind = 'dep2str'\n[weights]\nglue = -9\n";
    folder.write("p.toml", start);
    folder.run("run p.toml --work .");
    let output = folder.decode("--source-trees three", "a b\n".repeat(3)).unwrap().stdout;
    assert_eq!(output, "y x\nx y\ny x\n");
    let tune = "[tune]\nsource = 'dev'\nsource_trees = 'three'\nreferences = ['dev']";
    folder.write("p.toml", format!("{start}{tune}"));
    assert!(folder.fail("run p.toml --work .").contains("2 of the first 3 trees"));
}

#[test]
fn tags_from_the_other_column_get_one_warning() {
    let folder = Folder::with_corpus("a b c\n", "x y z\n", "0-0 1-1 2-2\n");
    let row =
        |id: usize, word: &str| format!("{id}\t{word}\t_\tNOUN\tNN\t_\t{}\t_\t_\t_\n", id - 1);
    let parse = [row(1, "a"), row(2, "b"), row(3, "c"), "\n".into()].concat();
    folder.write("f.conllu", &parse);
    folder.write("input.conllu", parse.repeat(2));
    folder.run(&format!("extract --grammar dep2str {PARSED} --xpos --out t"));
    for (xpos, warnings) in [(false, 1), (true, 0)] {
        folder.write("decoder.toml", format!("[[grammar]]\npath = 't'\n[decoder]\nxpos = {xpos}"));
        let run = folder.decode("--source-trees input.conllu", "a b c\na b c\n").unwrap();
        assert_eq!(run.stderr.matches("tags, such as NOUN").count(), warnings, "{}", run.stderr);
    }
}
