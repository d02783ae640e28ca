//! The decoder against brute force, and as users drive it.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use fastrand::Rng;

use crate::harness::{Folder, TREES, assert_mentions};
use crate::naive::decoder::{Arpa, Item, Model, Rule};
use crate::random::{large_corpus, write_corpus};

const SOURCE_WORDS: [&str; 2] = ["a", "b"];
const TARGET_WORDS: [&str; 4] = ["x", "y", "z", "rare"];
const LABELS: [&str; 2] = ["A", "B"];

pub const NO_PRUNING: &str = "pop_limit = 10000000\nrule_limit = 10000000\nbeam = inf";

pub fn pick(rng: &mut Rng, choices: &[&'static str]) -> &'static str {
    choices[rng.usize(..choices.len())]
}

/// Gaps may be adjacent, and a target side may be empty.
pub fn random_rule(rng: &mut Rng) -> Rule {
    let gaps = [0, 0, 1, 1, 2][rng.usize(..5)];
    let mut source: Vec<_> = (0..gaps).map(Item::Gap).collect();
    let mut target = source.clone();
    for _ in 0..rng.usize(usize::from(gaps < 2)..=2 - gaps.min(1)) {
        source.insert(rng.usize(..=source.len()), Item::Word(pick(rng, &SOURCE_WORDS)));
    }
    target.extend((0..rng.usize(..4)).map(|_| Item::Word(pick(rng, &TARGET_WORDS))));
    rng.shuffle(&mut target);
    let labels = (0..=gaps).map(|_| [pick(rng, &LABELS), pick(rng, &LABELS)]).collect();
    Rule { source, target, labels, probability: 0.01 + rng.f64() }
}

fn random_weights(rng: &mut Rng) -> BTreeMap<String, f64> {
    let mut names = "lm0 lm1 p words rules glue unknown source_match source_mismatch target_match target_mismatch \
                     insert:x insert:z pair:a:x pair:b:y".split_whitespace().map(String::from).collect::<Vec<_>>();
    for kind in ["root", "source_subst", "target_subst"] {
        names.extend(["A:A", "A:B", "B:A", "B:X"].map(|labels| format!("{kind}:{labels}")));
    }
    names.into_iter().map(|name| (name, 2.0 * rng.f64() - 0.7)).collect()
}

/// An n-best line's words, features and score.
pub fn parse_n_best(line: &str) -> (&str, BTreeMap<&str, f64>, f64) {
    let fields: Vec<_> = line.split(" ||| ").collect();
    let tokens: Vec<_> = fields[2].split(' ').collect();
    let features =
        tokens.chunks(2).map(|pair| (pair[0].strip_suffix('=').unwrap(), pair[1].parse().unwrap()));
    (fields[1], features.collect(), fields[3].parse().unwrap())
}

pub fn write_random_lm(folder: &Folder, name: &str, rng: &mut Rng) -> Arpa {
    let mut line = || {
        (0..rng.usize(1..9))
            .map(|_| format!("{} ", pick(rng, &TARGET_WORDS[..3])))
            .collect::<String>()
            + "\n"
    };
    folder.write("text", (0..12).map(|_| line()).collect::<String>());
    folder.run(&format!("lm train --order {} text -o {name}", rng.usize(1..=6)));
    Arpa::parse(&folder.read(name))
}

#[test]
fn without_pruning_the_k_best_are_those_of_brute_force() {
    let constraints: [(&str, &[usize]); 3] = [("none", &[]), ("target", &[1]), ("both", &[0, 1])];
    for (mut rng, (must_match, hard_sides)) in
        (0..150).map(Rng::with_seed).zip(constraints.iter().cycle())
    {
        let (folder, rules) = (
            Folder::new(),
            (0..7 + 3 * hard_sides.len()).map(|_| random_rule(&mut rng)).collect::<Vec<_>>(),
        );
        let lms = ["lm0", "lm1"].map(|name| write_random_lm(&folder, name, &mut rng)).into();
        let model = Model {
            rules: &rules,
            lms,
            weights: random_weights(&mut rng),
            distortion_limit: rng.usize(2..6),
            hard_sides,
        };
        let mut config = format!(
            "[decoder]\n{NO_PRUNING}\ndistortion_limit = {}\nsyntax_features = true\nword_features = true\nmust_match = '{must_match}'\n",
            model.distortion_limit
        );
        for (index, rules) in rules.chunks(rules.len() / 2 + 1).enumerate() {
            folder.write(&format!("g{index}"), rules.iter().map(Rule::line).collect::<String>());
            config += &format!(
                "[[grammar]]\npath = 'g{index}'\nformat = 'moses'\nscores = ['p']\n[[lm]]\npath = 'lm{index}'\n"
            );
        }
        let weights = model.weights.iter().map(|(name, weight)| format!("'{name}' = {weight:?}\n"));
        folder.write("decoder.toml", config + "[weights]\n" + &weights.collect::<String>());
        let source: Vec<_> = (0..rng.usize(1..=5))
            .map(|_| pick(&mut rng, &["a", "a", "a", "b", "b", "x"]))
            .collect();

        assert_k_best(&folder, "", &source.join(" "), &model.translations(&source), &model.weights);
    }
}

/// One model and no labels have a search of their own, and no model or three must not get it.
#[test]
fn without_labels_the_k_best_are_those_of_brute_force_too() {
    for (mut rng, models) in (0..60).map(Rng::with_seed).zip([1, 1, 1, 0, 3].into_iter().cycle()) {
        let (folder, rules) =
            (Folder::new(), (0..8).map(|_| random_rule(&mut rng)).collect::<Vec<_>>());
        let names: Vec<_> = (0..models).map(|index| format!("lm{index}")).collect();
        let lms = names.iter().map(|name| write_random_lm(&folder, name, &mut rng)).collect();
        let dense =
            names.iter().map(String::as_str).chain(["p", "words", "rules", "glue", "unknown"]);
        let weights = dense.map(|name| (name.into(), 2.0 * rng.f64() - 0.7)).collect();
        let model = Model { rules: &rules, lms, weights, distortion_limit: 20, hard_sides: &[] };
        folder.write("g", rules.iter().map(Rule::line).collect::<String>());
        let mut config = format!(
            "[decoder]\n{NO_PRUNING}\n[[grammar]]\npath = 'g'\nformat = 'moses'\nscores = ['p']\n"
        );
        config.extend(names.iter().map(|name| format!("[[lm]]\npath = '{name}'\n")));
        config += "[weights]\n";
        config.extend(model.weights.iter().map(|(name, weight)| format!("{name} = {weight:?}\n")));
        folder.write("decoder.toml", config);
        let source: Vec<_> =
            (0..rng.usize(2..=5)).map(|_| pick(&mut rng, &["a", "a", "b", "b", "x"])).collect();

        assert_k_best(&folder, "", &source.join(" "), &model.translations(&source), &model.weights);
    }
}

/// `expected` has the best score of every translation.
pub fn assert_k_best(
    folder: &Folder,
    flags: &str,
    source: &str,
    expected: &BTreeMap<String, f64>,
    weights: &BTreeMap<String, f64>,
) {
    const K: usize = 30;
    let mut scores: Vec<_> = expected.values().copied().collect();
    scores.sort_by(|a, b| b.total_cmp(a));
    let output = folder.decode(&format!("--n-best {K} {flags}"), source).unwrap().stdout;
    let found: Vec<_> = output.lines().map(parse_n_best).collect();
    assert_eq!(found.iter().map(|line| line.0).collect::<BTreeSet<_>>().len(), K.min(scores.len()));
    for ((words, features, score), ranked) in found.iter().zip(scores) {
        let dot: f64 =
            features.iter().map(|(name, value)| weights.get(*name).unwrap_or(&0.0) * value).sum();
        for other in [ranked, expected[&words.replace("&#124;", "|")], dot] {
            assert!((score - other).abs() < 2e-3, "{source} to {words}: {score} is not {other}");
        }
    }
}

#[test]
fn a_table_translates_as_its_export_does() {
    let (folder, pairs) = (Folder::new(), large_corpus(1300));
    // Two generations, and enough rules that some shards have several blocks.
    for pairs in [&pairs[..1250], &pairs[20..]] {
        write_corpus(&folder, "", pairs);
        folder.run(&format!("extract --grammar fuzzy {TREES} --out table"));
    }
    let input: String =
        pairs[..40].iter().map(|pair| pair.sides[0].words[..6].join(" ") + "\n").collect();
    folder.write("input", &input);
    folder.run("export table --format moses --filter input -o rules");
    let weights = "p_f_given_e = 0.31\nlex_f_given_e = 0.17\np_e_given_f = 0.53\nlex_e_given_f = 0.23\nwords = 1.3\n\
                   source_match = 0.4\n'pair:w0:w1' = 0.7";
    let [table, text] = ["'table'", "'rules'\nformat = 'moses'"].map(|grammar| {
        let settings =
            "pop_limit = 20\nrule_limit = 100000\nsyntax_features = true\nword_features = true";
        folder.write(
            "decoder.toml",
            format!("[[grammar]]\npath = {grammar}\n[decoder]\n{settings}\n[weights]\n{weights}"),
        );
        let output = folder.decode("--n-best 1 --memory 2MiB", &input).unwrap().stdout;
        output.lines().map(|line| parse_n_best(line).2).collect::<Vec<_>>()
    });
    assert_eq!(table.len(), 40);
    assert!(table.iter().zip(&text).all(|(a, b)| (a - b).abs() < 1e-3), "{table:?} {text:?}");
}

pub fn with_rules(format: &str, rules: &str) -> Folder {
    let folder = Folder::new();
    folder.write("rules", rules);
    folder.write("decoder.toml", format!("[[grammar]]\npath = 'rules'\nformat = '{format}'\nfeature = 'mine'\n[weights]\nmine = 1\nglue = -1"));
    folder
}

const CDEC: &str = "[N] ||| chat ||| cat ||| ||| 0-0\n\n[NP] ||| [N,1] de [NP,2] ||| [2] 's [N,1] ||| Count=2.5 -1 ||| 1-1\n";

#[test]
fn trees_links_and_features_can_be_shown() {
    let folder = with_rules("cdec", CDEC);
    let output = folder.decode("--n-best 1 --alignment --tree", "chat de ( !").unwrap().stdout;
    let expected = "0 ||| ( 's cat ! ||| words= 4 rules= 4 glue= 2 unknown= 2 mine= 2 Count= 2.5 p_f_given_e= -1 ||| 0 \
                    ||| 2-0 1-1 0-2 3-3 ||| (GLUE (NP{0-3} (X{2-3} -LRB-) 's (N{0-1} cat)) (X{3-4} !))\n";
    assert_eq!(output, expected);
    assert_eq!(folder.decode("--alignment", "|||").unwrap().stdout, "&#124;&#124;&#124; ||| 0-0\n");
}

#[test]
fn every_line_is_answered_once_and_in_order() {
    let folder = with_rules(
        "moses",
        "&#91;x&#93; ||| &amp;&#124; ||| 1\nchat [X] ||| cat [X] ||| 0.5 ||| 0-0\n",
    );
    let odd = "||| [X,1] [X][X] <s> </s> NULL #X \" &amp; 1";
    let input = [
        format!("\u{feff}chat\r\n\n \t\n[x]  {odd}\n{}\n", "chat , ".repeat(50_000)).as_bytes(),
        b"\xff chat",
    ]
    .concat();
    let output = folder.decode("--threads 3", input).unwrap();
    let expected = format!("cat\n\n\n&| {odd}\n{}\n\u{fffd} cat\n", ["cat ,"; 50_000].join(" "));
    assert!(output.stdout == expected);
    assert_mentions(&output.stderr, &["stdin:6: \"\u{fffd} chat\" is not UTF-8"]);
}

#[test]
fn stray_bytes_in_the_first_line_cost_no_answer() {
    let folder = with_rules("cdec", CDEC);
    assert_eq!(folder.decode("", "\0\nchat\n").unwrap().stdout, "\0\ncat\n");
    assert_eq!(folder.decode("", "a\rb").unwrap().stdout, "a\rb\n");
}

#[test]
fn a_line_is_answered_before_the_next_arrives() {
    let folder = with_rules("cdec", CDEC);
    let mut child =
        folder.decoder("--threads 2").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut input, mut answers) =
        (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()).lines());
    for (source, translation) in [("chat", "cat"), ("", ""), ("chat de Marie", "Marie 's cat")] {
        writeln!(input, "{source}").unwrap();
        assert_eq!(answers.next().unwrap().unwrap(), translation);
    }
    drop(input);
    assert!(child.wait().unwrap().success());
}

#[test]
fn mistakes_in_rules_and_settings_are_named() {
    for (format, rule, message) in [
        ("moses", "a ||| b", "expected source ||| target ||| scores"),
        ("moses", "a [X][X] [X] ||| [X][X] [X] ||| 1", "each gap needs a link"),
        ("moses", "a ||| b ||| 1 ||| 0-1", "the link 0-1 is outside"),
        ("moses", "a ||| b ||| 1 1 1 1 1", "more than 4 unnamed scores"),
        ("moses", "a ||| b ||| -0.5", "probabilities, not logarithms"),
        ("cdec", "[X] ||| [X,2] a [X,1] ||| [1] [2]", "from left to right"),
        ("cdec", "[X] ||| [X,1] ||| [1]", "the cycle X -> X"),
        ("cdec", "[X] ||| a [X,1] ||| [0] [1]", "exactly once"),
        ("cdec", "[X] ||| a ||| b ||| p=high", "\"high\" is not a number"),
    ] {
        assert_mentions(
            &with_rules(format, &format!("\n{rule}")).decode("", "").err().unwrap(),
            &["rules:2:", message],
        );
    }
    let folder = with_rules("cdec", CDEC);
    assert_mentions(&folder.decode("", b"a\0b\0").unwrap().stderr, &["stdin:1:", "UTF-16"]);
    assert_mentions(
        &with_rules("cdec", "[X] ||| a ||| b ||| glue=1").decode("", "").err().unwrap(),
        &["the decoder's own"],
    );
    let config = folder.read("decoder.toml");
    folder.write("decoder.toml", format!("{config}\nglu = 1"));
    assert_mentions(
        &folder.decode("", "").unwrap().stderr,
        &["nothing has the feature glu", "did you mean glue?"],
    );
    for (rest, message) in [
        ("'root:A' = 1", "is no feature"),
        ("words = nan", "the weight of words"),
        ("[decoder]\npop = 3", "unknown key `pop`"),
    ] {
        folder.write("decoder.toml", format!("{config}\n{rest}"));
        assert_mentions(&folder.decode("", "").err().unwrap(), &[message]);
    }
}

#[test]
fn syntax_features_of_no_weight_change_nothing_in_a_narrow_search() {
    let folder = Folder::new();
    crate::random::write_corpus(&folder, "", &crate::random::large_corpus(100));
    folder.run(&format!("extract --grammar fuzzy {} --out table", crate::harness::TREES));
    folder.run("lm train --order 2 e -o lm.arpa");
    let [with, without] = [true, false].map(|has_features| {
        let models = "[[grammar]]\npath = 'table'\n[[lm]]\npath = 'lm.arpa'\n[weights]\nlm0 = 1\nwords = 2\np_e_given_f = 0.3";
        folder.write("decoder.toml", format!("{models}\n[decoder]\npop_limit = 8\nsyntax_features = {has_features}"));
        folder.decode("", folder.read("f")).unwrap().stdout
    });
    assert_eq!(with, without);
}

#[test]
fn a_rule_may_have_any_number_of_gaps() {
    for gaps in [3, 8, 9, 12] {
        let source = String::from_iter((1..=gaps).map(|gap| format!("[X,{gap}] ")));
        let target = String::from_iter((1..=gaps).rev().map(|gap| format!("[{gap}] ")));
        let words = Vec::from_iter((0..gaps).map(|word| format!("w{word}")));
        let folder = with_rules("cdec", &format!("[X] ||| {source}||| {target}\n"));
        let reversed = Vec::from_iter(words.iter().rev().cloned()).join(" ");
        assert_eq!(folder.decode("", words.join(" ")).unwrap().stdout, reversed + "\n");
    }
}
