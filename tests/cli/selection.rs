//! Rule selection, on a language where only the source tree tells two translations apart.

use serde_json::Value;

use crate::decode::parse_n_best;
use crate::harness::{Folder, assert_mentions};
use crate::random::{large_corpus, write_corpus};
use crate::tree_grammars::demo_system;

/// `s` is `noun` under an N and `verb` under a V, and two in three are nouns. The pairs come in two
/// domains, of which the second has all the verbs.
fn ambiguous(kind: &str, selection: &str) -> Folder {
    let (folder, mut pipeline) = (Folder::new(), String::new());
    for (name, tag, word, pairs) in [("one", "N", "noun", 400), ("two", "V", "verb", 200)] {
        let lines = |tree: &dyn Fn(usize) -> String| {
            (0..pairs).map(|index| tree(index) + "\n").collect::<String>()
        };
        folder.write(&format!("{name}.f"), lines(&|index| format!("(S (D d{index}) ({tag} s))")));
        folder.write(
            &format!("{name}.e"),
            lines(&|index| format!("(S (D {name}{index}) (W {word}))")),
        );
        folder.write(&format!("{name}.a"), lines(&|_| "0-0 1-1".into()));
        pipeline += &format!(
            "[[corpus]]\nsource_trees = '{name}.f'\ntarget_trees = '{name}.e'\nalign = '{name}.a'\n"
        );
    }
    folder.write("p.toml", format!("{pipeline}[grammar]\nkind = '{kind}'\n[weights]\nselection = 3\n[selection]\n{selection}"));
    folder
}

fn figures(folder: &Folder) -> Value {
    serde_json::from_str::<Value>(&folder.read("report.json")).unwrap()["selection"].take()
}

#[test]
fn the_source_tree_picks_the_rule() {
    for kind in ["hiero", "ghkm"] {
        let folder = ambiguous(kind, "");
        folder.run("run p.toml --work . --threads 1");
        let figures = figures(&folder);
        assert!(
            figures["accuracy"].as_f64()
                > figures["most_frequent_accuracy"].as_f64().map(|it| it + 10.0),
            "{figures}"
        );
        folder.write("input", "(N s)\n(V s)\n");
        assert_eq!(folder.decode("--source-trees input", "s\ns\n").unwrap().stdout, "noun\nverb\n");

        let output = folder.decode("--source-trees input --n-best 5", "s\ns\n").unwrap().stdout;
        let config: toml::Table = folder.read("decoder.toml").parse().unwrap();
        let mut probability = 0.0;
        for (_, features, score) in output.lines().map(parse_n_best) {
            let weight =
                |name: &str| config["weights"].get(name).map_or(0.0, |it| it.as_float().unwrap());
            assert!(
                (features.iter().map(|(name, value)| weight(name) * value).sum::<f64>() - score)
                    .abs()
                    < 1e-3
            );
            probability += features["selection"].exp();
        }
        assert!(
            (probability - 2.0).abs() < 1e-3,
            "each sentence's rivals share a probability of 1:\n{output}"
        );

        folder.run("run p.toml --work again --threads 3");
        let [model, again] = ["selection.model", "again/selection.model"]
            .map(|name| std::fs::read(folder.path(name)).unwrap());
        assert!(model == again, "the model depends on the threads");
    }
}

#[test]
fn each_occurrence_with_competitors_is_an_example_for_vowpal_wabbit() {
    let folder = ambiguous(
        "ghkm",
        "examples = 'train.vw'\nheld_out_examples = 'held.vw'\nleave_one_out = false",
    );
    folder.run("run p.toml --work .");
    let (figures, texts) =
        (figures(&folder), ["train.vw", "held.vw"].map(|name| folder.read(name)));
    assert_eq!(
        texts.each_ref().map(|text| text.matches("\n\n").count() as u64),
        ["examples", "held_out_examples"].map(|key| figures[key].as_u64().unwrap())
    );
    // Each pair has six rules. The two without a `d` compete in all 600, and three others in the 400 that share one.
    assert_eq!(texts.concat().matches("shared |s ").count(), 2 * 600 + 3 * 400);
    let block = texts[0].split("\n\n").find(|it| it.contains("type~V\n")).unwrap();
    let rivals = [
        ":1 |t source~s target~W~noun words~s~noun most_frequent",
        ":0 |t source~s target~W~verb words~s~verb ",
    ];
    assert!(block.starts_with("shared |s match width~1 type~V\n1:") && block.lines().count() == 3);
    assert_mentions(block, &rivals);
    assert_mentions(&texts[0], &["source~[1]~s target~S~D[1]~verb gaps~D[1] words~s~verb"]);
    let two_gaps = &figures["diversity"][2];
    assert_eq!(
        two_gaps["occurrences"].as_u64().unwrap() * 6,
        figures["occurrences"].as_u64().unwrap()
    );
    assert_eq!(
        (two_gaps["competitors"].as_f64(), two_gaps["percent_without"].as_f64()),
        (Some(0.0), Some(100.0))
    );
}

#[test]
fn a_rule_seen_in_one_pair_alone_is_no_example() {
    let folder = ambiguous("ghkm", "");
    folder.run("run p.toml --work .");
    let figures = figures(&folder);
    assert_eq!(
        ["examples", "held_out_examples"]
            .map(|key| figures[key].as_u64().unwrap())
            .iter()
            .sum::<u64>(),
        2 * 600
    );
}

#[test]
fn an_updated_table_gives_the_model_of_a_fresh_one() {
    let folder = demo_system("ghkm", "[selection]");
    let names = ["train.fr.ptb", "train.en.ptb", "train.align"];
    let whole = names.map(|name| folder.read(name));
    for (name, text) in names.iter().zip(&whole) {
        folder.write(name, text.split_inclusive('\n').rev().take(9).collect::<String>());
    }
    folder.run("run p.toml --work updated");
    names.iter().zip(&whole).for_each(|(name, text)| folder.write(name, text));
    let model = |work: &str| {
        folder.run(&format!("run p.toml --work {work}"));
        std::fs::read(folder.path(&format!("{work}/selection.model"))).unwrap()
    };
    assert!(model("updated") == model("fresh"));
}

#[test]
fn what_selection_needs_is_asked_for_before_any_work() {
    let folder = ambiguous("exact", "");
    assert_mentions(&folder.fail("run p.toml"), &["exact has no rule selection"]);
    let folder = ambiguous("hiero", "[test]\nsource = 'one.f'\nreferences = ['one.e']");
    assert_mentions(&folder.fail("run p.toml"), &["give [test] a `source_trees`"]);
    folder.write("p.toml", folder.read("p.toml").replace("source_trees", "source"));
    assert_mentions(&folder.fail("run p.toml"), &["give corpus 1 a `source_trees`"]);
    assert!(!folder.path("p.work").exists());
}

/// Runs the folder's pipeline on one thread, on three with too little memory for the weights, and on
/// two hosts of two. Each must give the same files.
pub fn assert_workers_change_nothing(folder: &Folder, files: &[&str]) {
    crate::cluster::write_cluster(folder, "threads = 2", &["", ""]);
    let results =
        ["--threads 1", "--threads 3 --memory 1MiB", "--cluster hosts.toml"].map(|flags| {
            let work = flags.replace(' ', "");
            folder.run(&format!("run p.toml --work w{work} {flags}"));
            assert!(
                !folder.list(&format!("w{work}")).iter().any(|name| name.contains("temporary"))
            );
            Vec::from_iter(
                files
                    .iter()
                    .map(|it| std::fs::read(folder.path(&format!("w{work}/{it}"))).unwrap()),
            )
        });
    assert!(results[0] == results[1] && results[0] == results[2]);
}

fn random_system(pairs: usize, selection: &str) -> Folder {
    let folder = Folder::new();
    write_corpus(&folder, "", &large_corpus(pairs));
    let corpus = "[[corpus]]\nsource_trees = 'f.ptb'\ntarget = 'e'\nalign = 'a'";
    folder
        .write("p.toml", format!("{corpus}\n[grammar]\nkind = 'hiero'\n[selection]\n{selection}"));
    folder
}

#[test]
fn the_model_and_its_examples_do_not_depend_on_the_workers() {
    let folder =
        random_system(700, "examples = 'train.gz'\nheld_out_examples = 'held'\nmax_pairs = 500");
    assert_workers_change_nothing(
        &folder,
        &["selection.model", "selection.json", "train.gz", "held"],
    );
}

#[test]
fn the_stored_model_has_the_reported_accuracy_on_the_written_examples() {
    let folder = random_system(700, "held_out_examples = 'held'");
    folder.run("run p.toml --work . --threads 3");
    let model = std::fs::read(folder.path("selection.model")).unwrap();
    let weights = model[16..model.len() - 8].as_chunks::<4>().0;
    let unescape = |name: &str| name.replace('~', " ").replace("%5C", "\\");
    let hash = |name: &str| xxhash_rust::xxh3::xxh3_64(unescape(name).as_bytes()) as u32;
    // Rounding decides near ties, so those give a range.
    let (text, [mut surely_right, mut maybe_right]) = (folder.read("held"), [0; 2]);
    for example in text.split_terminator("\n\n") {
        let mut lines = example.lines().map(|line| Vec::from_iter(line.split_whitespace()));
        let context = lines.next().unwrap();
        let (is_match, value) =
            (u32::from(context[2] == "match"), |at: usize| context[at].split_once('~').unwrap().1);
        let width: u32 = value(3).parse().unwrap();
        let offsets = [0, 1 + is_match, 2 + width, hash(value(4)).rotate_left(is_match)];
        let score = |rule: &[&str]| -> f32 {
            let features =
                rule[2..].iter().flat_map(|it| offsets.map(|by| hash(it).wrapping_add(by)));
            features.map(|at| f32::from_le_bytes(weights[at as usize % weights.len()])).sum()
        };
        let (used, others): (Vec<_>, Vec<_>) = lines.partition(|rule| rule[0].ends_with(":0"));
        let lead = score(&used[0]) - others.iter().map(|it| score(it)).fold(f32::MIN, f32::max);
        surely_right += usize::from(lead > 1e-5);
        maybe_right += usize::from(lead > -1e-5);
    }
    let (examples, figures) = (text.matches("\n\n").count(), figures(&folder));
    assert!(examples > 100 && figures["held_out_examples"] == examples, "{figures}");
    let right = (figures["accuracy"].as_f64().unwrap() * examples as f64 / 100.0).round() as usize;
    let range = surely_right..=maybe_right;
    assert!(range.contains(&right) && range.clone().count() < examples / 20, "{right} {range:?}");
}

#[test]
fn max_pairs_draws_so_many_and_holds_a_tenth_out() {
    let folder = ambiguous("ghkm", "max_pairs = 200");
    folder.run("run p.toml --work .");
    let figures = figures(&folder);
    assert_eq!(["examples", "held_out_examples"].map(|key| &figures[key]), [2 * 180, 2 * 20]);
    let folder = ambiguous("ghkm", "max_pairs = 1");
    assert_mentions(&folder.run("run p.toml --work .").stderr, &["too few pairs to hold any out"]);
}
