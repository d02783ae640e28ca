//! The stages of `[prepare]`, from raw corpora to a table.

use std::io::Write;

use serde_json::Value;

use crate::cluster::write_cluster;
use crate::harness::{Folder, assert_mentions, in_repository, sorted_lines};

pub const PREPARE: &str = "[prepare]\nsource_language = 'fr'\ntarget_language = 'en'\n";
pub const CORPUS: &str = "[[corpus]]\nsource = 'train.raw.fr'\ntarget = 'train.raw.en'\n";
pub const HIERO: &str = "[grammar]\nkind = 'hiero'\n";

/// Makes each word depend on the first, and notes each sentence in `parsed`.
const PARSER: &str = r#"set -f
while read -r line; do
    echo "$line" >> parsed
    number=0
    for word in $line; do
        number=$((number + 1))
        printf '%s\t%s\t_\tW\t_\t_\t%s\tdep\t_\t_\n' $number "$word" $((number > 1))
    done
    echo
done
"#;

/// The demo's files, the parser, and a pipeline `p.toml` of these tables.
pub fn with_pipeline(tables: &[&str]) -> Folder {
    let folder = Folder::new();
    folder.copy_from(&in_repository("pipelines/demo"), ".");
    folder.write("parse.sh", PARSER);
    folder.write("p.toml", tables.concat());
    folder
}

pub fn append(folder: &Folder, name: &str, text: &str) {
    folder.write(name, folder.read(name) + text);
}

/// The stages that would run.
pub fn stale(folder: &Folder, flags: &str) -> Vec<String> {
    let forecast = folder.run(&format!("run p.toml --dry-run {flags}")).stdout;
    forecast.lines().filter_map(|line| Some(line.split_once(": would run")?.0.into())).collect()
}

fn prepared(folder: &Folder, name: &str) -> Vec<String> {
    folder.read(&format!("p.work/prepared/{name}")).lines().map(String::from).collect()
}

#[test]
fn the_prepared_text_is_what_the_tokenise_command_gives() {
    let folder = with_pipeline(&[]);
    for (case, first) in [("true", "le chat"), ("lower", "le chat"), ("keep", "Le chat")] {
        folder.write("p.toml", format!("{PREPARE}case = '{case}'\n{CORPUS}{HIERO}"));
        folder.run("run p.toml");
        for (side, language, marks) in [("source", "fr", "--no-marks"), ("target", "en", "")] {
            let command = format!("tokenise -l {language} {marks} train.raw.{language}");
            folder.run(&format!("{command} --learn-case -o caser"));
            let truecaser = if case == "true" { "--truecaser caser" } else { "" };
            let expected = folder.run(&format!("{command} --case {case} {truecaser}")).stdout;
            assert_eq!(folder.read(&format!("p.work/prepared/corpus1.{side}")), expected);
        }
        assert_eq!(prepared(&folder, "corpus1.source")[0], format!("{first} dort ."));
        assert_eq!(folder.export("p.work/table").contains("\"Marie\""), case != "lower");
        assert!(stale(&folder, "").is_empty());
    }
}

#[test]
fn every_form_of_a_raw_corpus_gives_the_same_table() {
    let folder = with_pipeline(&[PREPARE, CORPUS, HIERO]);
    folder.run("run p.toml");
    let (expected, texts) = (folder.export("p.work/table"), ["fr", "en"]);
    let [source, target] = texts.map(|it| folder.read(&format!("train.raw.{it}")));
    for (name, separator) in [("bars", " ||| "), ("tabs", "\t")] {
        let pairs = source.lines().zip(target.lines());
        folder.write(name, String::from_iter(pairs.map(|(f, e)| format!("{f}{separator}{e}\r\n"))));
    }
    for (language, text) in texts.into_iter().zip([&source, &target]) {
        let lines: Vec<_> = text.lines().collect();
        folder.write(&format!("half1.{language}"), lines[..25].join("\n") + "\n\n\n");
        folder.write(&format!("half2.{language}"), "\u{feff}".to_owned() + &lines[25..].join("\n"));
        folder.write(&format!("exact1.{language}"), lines[..25].join("\n"));
        let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        packed.write_all(&encoding_rs::WINDOWS_1252.encode(text).0).unwrap();
        folder.write(&format!("old.{language}"), packed.finish().unwrap());
    }
    for (work, files) in [
        "pairs = 'bars'",
        "pairs = 'tabs'",
        "source = 'half*.fr'\ntarget = ['half1.en', 'half2.en']",
        "source = ['exact1.fr', 'half2.fr']\ntarget = 'train.raw.en'",
        "source = 'old.fr'\ntarget = 'old.en'\nencoding = 'windows-1252'",
    ]
    .iter()
    .enumerate()
    {
        folder.write("p.toml", format!("{PREPARE}[[corpus]]\n{files}\n{HIERO}"));
        folder.run(&format!("run p.toml --work w{work}"));
        let table = folder.export(&format!("w{work}/table"));
        assert!(sorted_lines(&table) == sorted_lines(&expected), "{files}");
    }
}

#[test]
fn wild_and_empty_pairs_are_skipped_and_every_line_keeps_its_number() {
    let folder = with_pipeline(&[PREPARE, CORPUS, HIERO]);
    let long = "le chat dort, ".repeat(10);
    append(&folder, "train.raw.fr", &format!("{long}\nOui.\n \n(Le chat) dort ||| a\tb\n{long}\n"));
    append(
        &folder,
        "train.raw.en",
        &format!("Yes.\n{long}\nNo.\n(The cat) sleeps ||| a\tb\nNo.\n"),
    );
    let log = folder.run("run p.toml").stderr;
    assert_mentions(&log, &["4 (empty side: 1, wild length ratio: 3)", "train.raw.fr:61: the"]);
    assert!(!log.contains("warning: p.work"), "{log}");
    let list = prepared(&folder, "skipped.txt");
    let places: Vec<_> = list.iter().map(|line| line.split(": ").next().unwrap()).collect();
    assert_eq!(
        places,
        ["train.raw.fr:61", "train.raw.en:62", "train.raw.fr:63", "train.raw.fr:65"]
    );
    let lines = prepared(&folder, "corpus1.source");
    assert!(lines[60..63].iter().all(String::is_empty) && lines[63].contains("chat ) dort"));
    let report: Value = serde_json::from_str(&folder.read("p.work/report.json")).unwrap();
    assert_eq!(report["prepare"]["skipped"][1]["pairs"], 3);
    assert_mentions(&folder.read("p.work/report.html"), &["wild length ratio", "<td>align</td>"]);

    folder.write("p.toml", [PREPARE, "max_ratio = inf\n", CORPUS, HIERO].concat());
    assert_mentions(&folder.run("run p.toml").stderr, &["skipped  1 (empty side: 1), listed"]);
    assert_eq!(prepared(&folder, "skipped.txt").len(), 1);
}

#[test]
fn a_small_edit_keeps_the_truecasers_and_parses_and_counts_only_itself() {
    let parser = "source_parser = 'sh parse.sh'\n";
    let folder = with_pipeline(&[PREPARE, parser, CORPUS, "[grammar]\nkind = 'fuzzy'\n"]);
    folder.run("run p.toml");
    assert_mentions(&folder.read("parsed"), &["Le chat dort .\n"]);
    // This alone makes "Le" commoner than "le" inside a sentence.
    let line = format!("Paul{}.\n", " Le".repeat(100));
    ["train.raw.fr", "train.raw.en"].iter().for_each(|name| append(&folder, name, &line));
    folder.write("parsed", "");
    let all = ["tokenise", "truecase", "parse:source", "align", "extract", "report"];
    assert_eq!(stale(&folder, ""), all);
    assert_mentions(&folder.run("run p.toml").stderr, &["keeping the truec", "1 added, 0 removed"]);
    assert_eq!(folder.read("parsed").lines().count(), 1);
    assert_eq!(prepared(&folder, "corpus1.source")[0], "le chat dort .");

    assert_eq!(stale(&folder, "--force parse"), ["parse:source", "extract", "report"]);
    assert_eq!(stale(&folder, "--force align"), ["align", "extract", "report"]);
    folder.run("run p.toml --force truecase");
    assert_eq!(prepared(&folder, "corpus1.source")[0], "Le chat dort .");
    assert_eq!(folder.read("parsed").lines().count(), 1);

    for language in ["fr", "en"] {
        let text = folder.read(&format!("train.raw.{language}"));
        folder.write(
            &format!("train.raw.{language}"),
            Vec::from_iter(text.lines().take(40)).join("\n"),
        );
    }
    assert_mentions(&folder.run("run p.toml").stderr, &["learning the truecasers"]);
    assert_eq!(prepared(&folder, "corpus1.source")[0], "le chat dort .");
    append(&folder, "parse.sh", "# edited\n");
    assert_eq!(stale(&folder, "")[0], "parse:source");
    folder.write("p.work/align.model", "damaged");
    assert_mentions(&folder.run("run p.toml").stderr, &["align.model cannot be read"]);
    folder.run("verify p.work");
}

#[test]
fn a_corpus_with_its_own_links_or_trees_is_taken_as_it_stands() {
    let linked = "[[corpus]]\nsource = 'f'\ntarget = 'e'\nalign = 'a'\n";
    let parsed = "[[corpus]]\nsource_trees = 'train.fr.ptb'\ntarget_trees = 'train.en.ptb'\n";
    let folder = with_pipeline(&[PREPARE, CORPUS, linked, parsed, HIERO]);
    for (name, line) in [("f", "l'eau,froide .\n"), ("e", "cold,water .\n"), ("a", "0-0 1-1\n")] {
        folder.write(name, line);
    }
    let log = folder.run("run p.toml").stderr;
    assert!(!log.contains("warning"), "{log}");
    assert_mentions(
        &folder.export("p.work/table"),
        &["[\"l'eau,froide\"],\"target\":[\"cold,water\"]"],
    );
    assert_eq!(prepared(&folder, "corpus3.align").len(), 24);

    folder.write("f", "l'eau froide.\n");
    folder.write("e", "The water\n");
    let log = folder.run("run p.toml").stderr;
    assert_mentions(
        &log,
        &["source in f is taken as it", "untokenised", "not cased as `case` says"],
    );
}

#[test]
fn a_language_models_own_text_is_raw_too() {
    let folder = with_pipeline(&[PREPARE, CORPUS, HIERO, "[[lm]]\norder = 2\ntext = 'more*'\n"]);
    folder.write("more1", "The fox sleeps.\n");
    folder.write("more2", "The owl, too.\n");
    folder.run("run p.toml");
    let arpa = crate::harness::gunzip(&folder.path("p.work/lm0.arpa.gz"));
    assert_mentions(&arpa, &["<s> the", "sleeps .", "owl ,"]);
    append(&folder, "more2", "A hen.\n");
    assert_eq!(stale(&folder, ""), ["tokenise:lm0", "lm:0", "tune", "report"]);
}

#[test]
fn a_cluster_prepares_the_bytes_of_one_thread() {
    let folder = with_pipeline(&[PREPARE, "target_parser = 'sh parse.sh'\n", CORPUS, HIERO]);
    for (name, last) in [("train.raw.fr", "\n"), ("train.raw.en", "Alone.\n")] {
        folder.write(name, (folder.read(name) + last).repeat(12));
    }
    write_cluster(&folder, "threads = 2", &["", ""]);
    folder.run("run p.toml --threads 1");
    folder.run("run p.toml --work spread --cluster hosts.toml");
    let files =
        ["source", "target", "target.trees", "align"].map(|it| format!("prepared/corpus1.{it}"));
    let others = ["prepared/skipped.txt", "source.truecaser", "tokenise.json"];
    for name in files.iter().map(String::as_str).chain(others) {
        let read = |work| std::fs::read(folder.path(&format!("{work}/{name}"))).unwrap();
        assert!(read("p.work") == read("spread") && !read("spread").is_empty(), "{name}");
    }
}

#[test]
fn mistakes_show_before_any_work() {
    let folder = with_pipeline(&[]);
    let kind = |kind| format!("[grammar]\nkind = '{kind}'\n");
    let test = |files| format!("{HIERO}[test]\nsource = 'test.raw.fr'\n{files}\n");
    for (keys, rest, message) in [
        ("", kind("ghkm"), "corpus 1 has none; give [prepare] a `target_parser`"),
        ("", kind("fuzzy"), "fuzzy takes its labels from trees"),
        ("", format!("{HIERO}[selection]\n"), "rule selection needs source trees"),
        ("source_parser = './absent'\n", HIERO.into(), "cannot run the parser `./absent`"),
        ("max_ratio = 0.5\n", HIERO.into(), "`max_ratio` is 0.5"),
        ("", test("references = ['dev.raw.en']"), "test.raw.fr has 4 lines but dev.raw.en has 6"),
        ("", test("reference_trees = ['train.en.ptb']"), "scored against raw text"),
    ] {
        folder.write("p.toml", [PREPARE, keys, CORPUS, &rest].concat());
        assert_mentions(&folder.fail("run p.toml"), &[message]);
        assert!(!folder.path("p.work").exists());
    }
    folder.write("p.toml", [PREPARE, CORPUS, HIERO].concat());
    append(&folder, "train.raw.fr", "Encore.\n");
    assert_mentions(
        &folder.fail("run p.toml"),
        &["train.raw.en has 60 lines but train.raw.fr has 61"],
    );
    folder.write("train.raw.fr", b"Un.\nL'\xe9t\xe9.\n");
    assert_mentions(&folder.fail("run p.toml"), &["train.raw.fr:2:", "not UTF-8"]);
}

#[test]
fn tokenised_text_gets_a_warning_and_errors_name_keys() {
    let folder = with_pipeline(&[PREPARE, &CORPUS.replace("train.raw", "dev"), HIERO]);
    assert_mentions(
        &folder.run("run p.toml").stderr,
        &["the target in dev.en is taken as raw text"],
    );
    folder.write("p.toml", [PREPARE, CORPUS, HIERO, "[input]\nmax_length = 5"].concat());
    assert_mentions(&folder.fail("run p.toml"), &["--max-length is the key max_length of [input]"]);
}
