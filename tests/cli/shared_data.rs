//! Checks against public corpora and reference outputs, which are not part of the repository.
//!
//! `TREEGRAFT_DATA=FOLDER cargo test --test cli -- --ignored` runs them. docs/development.md lists
//! what the folder holds.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use serde_json::Value;

use crate::decode::parse_n_best;
use crate::harness::{
    Folder, Symbol, TEXT, TREES, assert_mentions, gunzip, is_close, parse_lines, parse_rules,
};
use crate::naive::tree_rules::{self, Composition};
use crate::naive::{Conditioning, Limits, Pair, Sentence, Table, Tree, parse_link};

pub const MOSES: &str = "--min-gap-width 2 --loose-source inf --loose-target inf";

pub fn data(path: &str) -> PathBuf {
    let folder = std::env::var_os("TREEGRAFT_DATA");
    PathBuf::from(folder.expect("set TREEGRAFT_DATA to the folder of corpora/ and expected/"))
        .join(path)
}

/// A folder with the first `pairs` pairs of a corpus, under the names of [`TREES`].
pub fn corpus(name: &str, language: &str, pairs: usize) -> Folder {
    let folder = Folder::new();
    let trees = format!("{language}.ptb");
    for (ours, theirs) in
        [("f", language), ("e", "en"), ("a", "align"), ("f.ptb", &trees), ("e.ptb", "en.ptb")]
    {
        let text = gunzip(&data(&format!("corpora/{name}/train.{theirs}.gz")));
        folder.write(ours, text.split_inclusive('\n').take(pairs).collect::<String>());
    }
    folder
}

/// The folder's corpus, with its target trees, for the naive extractors.
fn naive_pairs(folder: &Folder) -> Vec<Pair> {
    let files = ["f", "e", "e.ptb", "a"].map(|name| folder.read(name));
    let [sources, targets, trees, links] = files.each_ref().map(|it| Vec::from_iter(it.lines()));
    let words = |line: &str| line.split(' ').map(String::from).collect();
    let pair = |index: usize| Pair {
        sides: [
            Sentence { words: words(sources[index]), tree: None },
            Sentence { words: words(targets[index]), tree: Some(Tree::read(trees[index])) },
        ],
        links: links[index].split_whitespace().map(|link| parse_link(link).into()).collect(),
    };
    (0..sources.len()).map(pair).collect()
}

#[derive(Debug)]
struct MosesRule {
    /// Its place in the file.
    line: usize,
    /// The links between words.
    links: Vec<[usize; 2]>,
    /// The four scores and the three counts.
    numbers: Vec<f64>,
}

/// By their sides and the links between their gaps.
fn parse_moses(text: &str) -> BTreeMap<String, MosesRule> {
    let parse = |(line, text): (usize, &str)| {
        let fields: Vec<_> = text.split(" ||| ").collect();
        let source: Vec<_> = fields[0].split(' ').collect();
        let links: BTreeSet<_> = fields[3].split_whitespace().map(parse_link).collect();
        let (gaps, links): (Vec<_>, _) =
            links.into_iter().partition(|link| source[link[0]].starts_with("[X]["));
        let numbers =
            fields[2].split(' ').chain(fields[4].split(' ')).map(|n| n.parse().unwrap()).collect();
        (
            format!("{} ||| {} ||| {gaps:?}", fields[0], fields[1]),
            MosesRule { line, links, numbers },
        )
    };
    text.lines().enumerate().map(parse).collect()
}

/// Asserts that the folder's table is one of Moses', except where `naive` shows that a rule's alignments
/// tie. There may be `max_ties` such rules.
fn assert_is_moses_table(
    folder: &Folder,
    name: &str,
    naive: &Table,
    rules: usize,
    max_ties: usize,
) {
    const LEXICAL: [usize; 2] = [1, 3];
    let (ours, theirs) = (folder.run("export table --format moses").stdout, gunzip(&data(name)));
    let (ours, theirs) = (parse_moses(&ours), parse_moses(&theirs));
    assert_eq!(ours.len(), rules);
    assert!(ours.keys().eq(theirs.keys()));
    let (unescaped, mut ties) = (parse_lines(&folder.export("table")), 0);
    for ((rule, ours), theirs) in ours.iter().zip(theirs.values()) {
        let agrees = |i: usize| is_close(ours.numbers[i], theirs.numbers[i], 0.002);
        assert!((0..7).all(|i| agrees(i) || LEXICAL.contains(&i)), "{rule}: {ours:?} {theirs:?}");
        if ours.links == theirs.links && LEXICAL.into_iter().all(agrees) {
            continue;
        }
        ties += 1;
        let tied = naive.heaviest_alignments(&unescaped[ours.line]);
        let scores = |it: &MosesRule| LEXICAL.map(|i| it.numbers[i]);
        // Whether a tied alignment gives that lexical score, and is the one shown if that is asked.
        let explains = |it: &MosesRule, side: usize, must_be_shown: bool| {
            tied.iter().any(|(links, lexical)| {
                is_close(lexical[side], scores(it)[side], 0.002)
                    && (!must_be_shown || *links == it.links)
            })
        };
        // Moses breaks the tie a second time for lex(f|e), and does not show that choice.
        let is_explained = explains(ours, 0, true)
            && explains(ours, 1, true)
            && explains(theirs, 0, false)
            && explains(theirs, 1, true);
        assert!(tied.len() > 1 && is_explained, "{rule}: {ours:?} {theirs:?} {tied:?}");
    }
    assert!(ties <= max_ties, "{ties} alignments differ");
}

#[test]
#[ignore = "needs TREEGRAFT_DATA"]
fn fifty_pairs_give_moses_table() {
    let folder = corpus("europarl", "fr", 50);
    folder.extract(&format!("--grammar hiero {TEXT} {MOSES}"));
    let (mut naive, limits) =
        (Table::default(), Limits { min_gap_width: 2, loose: [usize::MAX; 2], ..Limits::DEFAULT });
    naive_pairs(&folder).iter().for_each(|pair| naive.add(pair, &[limits], false, false));
    assert_is_moses_table(&folder, "expected/europarl-first50.hiero.moses.gz", &naive, 33_406, 9);
}

#[test]
#[ignore = "needs TREEGRAFT_DATA"]
fn ghkm_gives_moses_table_and_numbers_of_rules() {
    let folder = corpus("multi30k", "fr", 500);
    folder.extract(&format!("--grammar ghkm {TREES}"));
    let (mut naive, limits) =
        (Table::new(Conditioning::Labels), Composition { depth: 3, size: 3, nodes: 15, scope: 3 });
    for pair in naive_pairs(&folder) {
        naive.add_occurrences(&pair, tree_rules::ghkm(&pair, limits));
    }
    assert_is_moses_table(&folder, "expected/multi30k-first500.ghkm.moses.gz", &naive, 38_934, 100);
    let summary = corpus("multi30k", "fr", usize::MAX)
        .run(&format!("extract --grammar ghkm {TREES} --out table"))
        .stderr;
    assert_mentions(&summary, &["rules          1,544,968\n"]);
}

#[test]
#[ignore = "needs TREEGRAFT_DATA"]
fn exact_gives_the_reference_totals() {
    let folder = corpus("zh-en", "zh", usize::MAX);
    assert_mentions(
        &folder.run(&format!("extract --grammar exact {TREES} --out table")).stderr,
        &["failed parse: 18"],
    );
    let text = folder.run("export table --format moses").stdout;
    let rules = parse_moses_counts(&text);
    assert_eq!((rules.len(), rules.iter().sum::<f64>().round()), (70_254, 11_921.0));
}

fn parse_moses_counts(text: &str) -> Vec<f64> {
    text.lines()
        .map(|line| {
            line.split(" ||| ").nth(4).unwrap().rsplit(' ').next().unwrap().parse().unwrap()
        })
        .collect()
}

#[test]
#[ignore = "needs TREEGRAFT_DATA"]
fn real_treebanks_and_parser_output_give_dependency_rules() {
    for (name, source, target, pairs) in [
        ("pud-zh-en", "zh.conllu", "-trees en.conllu", "999"),
        ("europarl", "fr.conllu", " en", "10,000"),
    ] {
        let folder = Folder::new();
        for file in [source, "align", target.split(' ').nth(1).unwrap()] {
            std::fs::copy(data(&format!("corpora/{name}/train.{file}.gz")), folder.path(file))
                .unwrap();
        }
        for grammar in ["dep2str", "wf-dep2str", "wf-dep2str --xpos"] {
            let command = format!(
                "extract --grammar {grammar} --source-trees {source} --target{target} --align align --out table"
            );
            assert_mentions(
                &folder.run(&command).stderr,
                &[&format!("pairs read     {pairs}\npairs skipped  0\n")],
            );
        }
    }
}

#[test]
#[ignore = "needs TREEGRAFT_DATA"]
fn the_chinese_corpus_as_published_gives_the_cleaned_ones_table() {
    let folder = corpus("zh-en", "zh", usize::MAX);
    for name in ["src-tgt", "gold"] {
        std::fs::copy(data(&format!("corpora/zh-en/original.{name}.gz")), folder.path(name))
            .unwrap();
    }
    let published = "--grammar hiero --pairs src-tgt --align gold";
    assert_mentions(
        &folder.fail(&format!("extract {published} --out table")),
        &["look 1-based", "--one-based"],
    );
    assert!(
        folder.extract(&format!("{published} --one-based"))
            == folder.extract(&format!("--grammar hiero {TEXT}"))
    );
}

#[test]
#[ignore = "needs TREEGRAFT_DATA"]
fn whole_corpora_give_moses_numbers_of_rules() {
    for (name, rules, shown) in
        [("europarl", 5_307_572, "5,307,572"), ("multi30k", 4_966_943, "4,966,943")]
    {
        let folder = corpus(name, "fr", usize::MAX);
        let digest = |grammar: &str, resources: &str| {
            let summary = folder
                .run(&format!(
                    "extract --grammar {grammar} {MOSES} --out table --rebuild {resources}"
                ))
                .stderr;
            assert_mentions(&summary, &[&format!("rules          {shown}\n")]);
            let text = folder
                .run(&format!("export table --format moses --labels none {resources}"))
                .stdout;
            assert_eq!(text.lines().count(), rules);
            xxhash_rust::xxh3::xxh3_128(text.as_bytes())
        };
        let fuzzy = digest(&format!("fuzzy {TREES}"), "");
        assert_eq!(digest(&format!("hiero {TEXT}"), "--threads 1 --memory 32MiB"), fuzzy);
        assert_eq!(digest(&format!("hiero {TEXT}"), "--threads 3 --memory 128MiB"), fuzzy);
        let size =
            |name: &String| folder.path("table").join(name).metadata().unwrap().len() as usize;
        assert!(folder.list("table").iter().map(size).sum::<usize>() <= 24 * rules);
    }
}

#[test]
#[ignore = "needs TREEGRAFT_DATA"]
fn twenty_pairs_give_the_reference_fuzzy_rules() {
    let folder = corpus("zh-en", "zh", 20);
    for (flags, name) in [("", "fuzzy"), ("--nesting", "fuzzy-nesting")] {
        let ours = parse_rules(
            &folder.extract(&format!("--grammar fuzzy {TREES} --max-symbols 6 {flags}")),
        );
        let theirs =
            parse_rules(&gunzip(&data(&format!("expected/zh-en-first20.{name}.jsonl.gz"))));
        assert!(ours.keys().eq(theirs.keys()));
        for (ours, theirs) in ours.values().zip(theirs.values()) {
            assert_eq!(
                (&ours.source_labels, &ours.target_labels, &ours.alignment),
                (&theirs.source_labels, &theirs.target_labels, &theirs.alignment)
            );
            assert!(is_close(ours.count, theirs.count, 0.002), "{ours:?} {theirs:?}");
            // The reference rounds its scores to six decimals.
            let agrees = |(name, &score): (&String, &f64)| {
                is_close(ours.scores[name], score, 0.002)
                    || (ours.scores[name] - score).abs() < 1e-6
            };
            assert!(theirs.scores.iter().all(agrees), "{ours:?} {theirs:?}");
        }
    }
}

#[test]
#[ignore = "needs TREEGRAFT_DATA"]
fn the_chinese_corpus_gives_the_reference_totals() {
    let folder = corpus("zh-en", "zh", usize::MAX);
    for (flags, rules, total) in [("", 162_036, 27_457.0), ("--nesting", 52_350, 16_088.0)] {
        let ours = parse_rules(
            &folder.extract(&format!("--grammar fuzzy {TREES} --max-symbols 6 {flags}")),
        );
        assert_eq!(
            (ours.len(), ours.values().map(|rule| rule.count).sum::<f64>().round()),
            (rules, total)
        );
    }
    let census: Value =
        serde_json::from_str(&folder.run(&format!("census {TREES} --json")).stdout).unwrap();
    let keys = [
        "pairs",
        "string_to_string",
        "max_nested",
        "tree_to_string",
        "string_to_tree",
        "tree_to_tree",
    ];
    assert_eq!(
        keys.map(|key| census[key].as_u64().unwrap()),
        [432, 43_600, 16_237, 12_481, 12_438, 10_005]
    );
}

#[test]
#[ignore = "needs TREEGRAFT_DATA"]
fn figure_2_of_the_paper_is_labelled_and_nested_as_it_says() {
    let folder = Folder::new();
    for name in ["zh.ptb", "en.ptb", "align"] {
        std::fs::copy(data(&format!("expected/figure2.{name}")), folder.path(name)).unwrap();
    }
    let labels = |nesting: &str| {
        let files = "--source-trees zh.ptb --target-trees en.ptb --align align";
        let limits = "--max-span 20 --max-symbols 20 --max-gaps 0 --loose-target inf";
        let rules =
            parse_rules(&folder.extract(&format!("--grammar fuzzy {files} {limits} {nesting}")));
        [["台湾", "顺差"], ["在", "顺差"], ["在", "美元"]].map(|ends| {
            let ends = ends.map(|word| Symbol::Word(word.into()));
            let found = rules
                .values()
                .filter(|r| r.source[0] == ends[0] && r.source.last() == Some(&ends[1]));
            found
                .map(|rule| format!("{} {};", rule.source_labels[0], rule.target_labels[0]))
                .collect::<String>()
        })
    };
    let [all, nested] = ["", "--nesting"].map(labels);
    for labels in [&all, &nested] {
        assert_mentions(&labels[0], &["IP/VP NP;"]);
        assert_mentions(&labels[1], &["PP*NP "]);
    }
    assert_mentions(&all[2], &["NP\\IP "]);
    assert_eq!(nested[2], "");
}

#[test]
#[ignore = "needs TREEGRAFT_DATA"]
fn the_multi30k_language_model_is_kenlms() {
    let folder = Folder::new();
    for name in ["train", "test"] {
        std::fs::copy(data(&format!("corpora/multi30k/{name}.en.gz")), folder.path(name)).unwrap();
    }
    let summary = folder.run("lm train --order 5 train -o model").stderr;
    assert_mentions(
        &summary,
        &[
            "10,213,",
            "80,002,",
            "174,840,",
            "244,283,",
            "272,048, discounts 0.92953 1.19677 1.39911",
        ],
    );
    let result = crate::lm::perplexity(&folder, "model test");
    assert_eq!(result["unknown"], 144);
    for (key, expected) in [("perplexity", 35.7995), ("perplexity_of_known", 32.4450)] {
        assert!(is_close(result[key].as_f64().unwrap(), expected, 0.001), "{result}");
    }
}

#[test]
#[ignore = "needs TREEGRAFT_DATA"]
fn moses_translations_get_sacrebleus_score() {
    let folder = Folder::new();
    let best = gunzip(&data("expected/multi30k-test.moses-1best.gz"));
    let unescape = |line: &str| {
        line.split("|||")
            .nth(1)
            .unwrap()
            .replace("&apos;", "'")
            .replace("&quot;", "\"")
            .replace("&amp;", "&")
            + "\n"
    };
    folder.write("t", best.lines().map(unescape).collect::<String>());
    std::fs::copy(data("corpora/multi30k/test.en.gz"), folder.path("r")).unwrap();
    assert_mentions(&folder.run("bleu t -r r").stdout, &["BLEU 49.57 "]);
}

/// Moses' tuned weights, as docs/decoding.md converts them, and the constant that they leave.
const MOSES_WEIGHTS: &str = "lm0 = 0.11701\nwords = 0.18151\nrules = -0.16667\nglue = 0.0558969\nunknown = -100\n\
    p_f_given_e = 0.03584\nlex_f_given_e = 0.05145\np_e_given_f = 0.15117\nlex_e_given_f = 0.07376";
const MOSES_MARKERS: f64 = 2.0 * (0.18151 - 0.16667);

#[test]
#[ignore = "needs TREEGRAFT_DATA"]
fn the_search_is_as_good_as_moses_and_the_randomised_store_costs_little() {
    let folder = corpus("multi30k", "fr", usize::MAX);
    let [source, reference] =
        ["fr", "en"].map(|language| gunzip(&data(&format!("corpora/multi30k/test.{language}.gz"))));
    folder.write("r", reference);
    folder.run(&format!("extract --grammar hiero {TEXT} {MOSES} --out table"));
    folder.run("lm train e -o model");
    folder.write(
        "decoder.toml",
        format!("[[grammar]]\npath = 'table'\n[[lm]]\npath = 'store'\n[weights]\n{MOSES_WEIGHTS}"),
    );
    let [(exact, output), (randomised, _)] = ["", "--error-rate 0.001"].map(|flags| {
        folder.run(&format!("lm compile model -o store {flags}"));
        let output = folder.decode("--n-best 1", &source).unwrap().stdout;
        folder.write(
            "t",
            output.lines().map(|line| format!("{}\n", parse_n_best(line).0)).collect::<String>(),
        );
        (crate::bleu::bleu(&folder, "t -r r")["bleu"].as_f64().unwrap(), output)
    });
    assert!((exact - randomised).abs() < 0.2, "{exact} {randomised}");
    assert!(folder.path("store").metadata().unwrap().len() <= 4 * 781_386);
    let moses = gunzip(&data("expected/multi30k-test.moses-1best.gz"));
    let theirs = moses.lines().map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap());
    let as_good = output
        .lines()
        .zip(theirs)
        .filter(|(ours, theirs)| parse_n_best(ours).2 + MOSES_MARKERS > theirs - 1e-3);
    let as_good = as_good.count();
    assert!(as_good >= 980, "{as_good} of 1,000");
}

#[test]
#[ignore = "needs TREEGRAFT_DATA"]
fn good_turing_discounts_as_moses_does() {
    // What Moses' `consolidate --GoodTuring` multiplies each rounded count by, on the same pairs.
    const FACTORS: [f64; 7] = [0.01847, 0.33098, 0.69248, 0.69248, 0.82621, 0.82621, 0.82621];
    let folder = corpus("europarl", "fr", 300);
    let plain = parse_lines(&folder.extract(&format!("--grammar hiero {TEXT} {MOSES}")));
    let smoothed = folder.run("export table --format jsonl --smoothing good-turing").stdout;
    assert_eq!((plain.len(), smoothed.lines().count()), (181_334, 181_334));
    for (found, rule) in parse_lines(&smoothed).iter().zip(plain) {
        let factor = FACTORS.get((rule.count - 2e-5) as usize).unwrap_or(&1.0);
        for name in ["p_e_given_f", "p_f_given_e"] {
            assert!(is_close(found.scores[name], factor * rule.scores[name], 1e-3), "{found:?}");
        }
    }
}
