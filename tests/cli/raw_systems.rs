//! Systems that take raw text, and give it cased and detokenised.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::Value;

use crate::cluster::write_cluster;
use crate::harness::{Folder, assert_mentions};
use crate::raw_corpora::{CORPUS, HIERO, PREPARE, stale, with_pipeline};

const SYSTEM: &str = "[[lm]]\norder = 3\n\
    [tune]\nsource = 'dev.raw.fr'\nreferences = ['dev.raw.en']\niterations = 2\n\
    [test]\nsource = 'test.raw.fr'\nreferences = ['test.raw.en']\n";

const TRANSLATE: &str = "translate --config p.work/decoder.toml";

fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

#[test]
fn every_way_to_translate_takes_and_gives_raw_text() {
    let folder = with_pipeline(&[PREPARE, CORPUS, HIERO, SYSTEM]);
    folder.run("run p.toml");
    let (raw, text) = ("Aujourd’hui, le chat noir dort.", "Today, the black cat sleeps.");
    assert_eq!(folder.filter(TRANSLATE, &format!("{raw}\n\n")), format!("{text}\n\n"));
    let list = folder.filter(&format!("{TRANSLATE} --n-best 2"), raw);
    assert!(list.starts_with(&format!("0 ||| {text} ||| ")), "{list}");
    assert_eq!(
        folder.filter(&format!("{TRANSLATE} --tokenised"), "le chat dort ."),
        "the cat sleeps .\n"
    );
    let explain = ["explain", "translation", "--config", "p.work/decoder.toml", raw];
    assert!(folder.run_words(&explain).starts_with(&format!("{text}\n")));

    write_cluster(&folder, "threads = 1", &["", ""]);
    for flags in ["", "--cluster hosts.toml"] {
        let output = folder.run(&format!("{TRANSLATE} test.raw.fr {flags}")).stdout;
        assert_eq!(output, folder.read("p.work/test.out"));
    }
    folder.write(
        "decoder.toml",
        folder
            .read("p.work/decoder.toml")
            .replace("path = \"", "path = \"p.work/")
            .replace("truecaser = \"", "truecaser = \"p.work/"),
    );
    assert_eq!(folder.decode("--cluster hosts.toml", raw).unwrap().stdout, format!("{text}\n"));
    std::fs::rename(folder.path("p.work"), folder.path("moved")).unwrap();
    assert!(stale(&folder, "--work moved").is_empty());
    let translator = treegraft::Translator::open(folder.path("moved/decoder.toml")).unwrap();
    assert_eq!(translator.translate(raw, None).unwrap(), text);
}

#[test]
fn tuning_and_the_test_report_the_scores_of_the_raw_text() {
    let folder = with_pipeline(&[PREPARE, CORPUS, HIERO, SYSTEM]);
    // 13a keeps "Marie's" whole, and our tokeniser does not, so the two would give other scores.
    for name in ["dev.raw.en", "test.raw.en"] {
        folder.write(name, folder.read(name).replace("dog", "hound"));
    }
    let log = folder.run("run p.toml").stderr;
    assert_mentions(&log, &["chrF ", "TER ", "95% intervals", "tok:13a"]);
    let bleu =
        |files: &str| json(&folder.run(&format!("bleu {files} --tokenise 13a --json")).stdout);
    let test = json(&folder.read("p.work/test.json"));
    for (key, value) in bleu("p.work/test.out -r test.raw.en").as_object().unwrap() {
        assert_eq!(&test[key], value, "{key}");
    }
    assert_mentions(&folder.read("p.work/report.html"), &["chrF", "tok:13a", "Où est le livre"]);
    folder.run(&format!("{TRANSLATE} dev.raw.fr -o dev.out"));
    let tuning = json(&folder.read("p.work/tune.json"));
    let best = &tuning["iterations"][tuning["best"].as_u64().unwrap() as usize];
    assert_eq!(best["bleu"], bleu("dev.out -r dev.raw.en")["bleu"]);
}

#[test]
fn chinese_is_cut_into_words_and_joined_again() {
    let prepare = "[prepare]\nsource_language = 'en'\ntarget_language = 'zh'\n";
    let corpus = "[[corpus]]\nsource = 'e'\ntarget = 'z'\n";
    let folder =
        with_pipeline(&[prepare, corpus, HIERO, "[test]\nsource = 'e'\nreferences = ['z']\n"]);
    folder.write("e", "We like music very much, and they like to study history at school.\n");
    folder.write("z", "我们非常喜欢音乐，他们喜欢在学校学习历史。\n");
    assert_mentions(&folder.run("run p.toml").stderr, &["pairs skipped  0", "tok:zh"]);
    assert_mentions(&folder.read("p.work/prepared/corpus1.target"), &["我们 非常 喜欢 音乐 ，"]);
}

fn dependency_system() -> Folder {
    let (parser, grammar) = ("source_parser = 'sh parse.sh'\n", "[grammar]\nkind = 'dep2str'\n");
    let folder = with_pipeline(&[PREPARE, parser, CORPUS, grammar, SYSTEM]);
    folder.run("run p.toml");
    folder.write("parsed", "");
    folder
}

#[test]
fn the_lines_before_one_that_the_parser_fails_on_are_translated() {
    let folder = dependency_system();
    folder.edit("parse.sh", "number=0", "number=0; case $line in *CRASH*) exit 3;; esac");
    folder.write("text", "Le chat dort.\n".repeat(4) + "Un CRASH.\nLe chat dort.\n");
    let output = folder.command(&format!("{TRANSLATE} text")).output().unwrap();
    assert_eq!(
        (output.status.code(), output.stdout),
        (Some(1), "The cat sleeps.\n".repeat(4).into())
    );
    assert_mentions(&String::from_utf8(output.stderr).unwrap(), &["text:5: ", "CRASH"]);
}

#[test]
fn a_system_that_reads_trees_parses_its_input() {
    let folder = dependency_system();
    assert_eq!(folder.filter(TRANSLATE, "Le chat dort.\n\n"), "The cat sleeps.\n\n");
    assert_mentions(&folder.read("parsed"), &["Le chat dort .\n"]);
    let output = folder.run(&format!("{TRANSLATE} test.raw.fr")).stdout;
    assert_eq!(output, folder.read("p.work/test.out"));

    folder.write("parsed", "");
    folder.run("run p.toml --force tune --force test");
    let given =
        "--source-trees p.work/prepared/test.source.trees p.work/prepared/test.source.tokens";
    assert_eq!(folder.run(&format!("{TRANSLATE} {given}")).stdout, output);
    assert_eq!(folder.read("parsed"), "");

    // The work folder may move alone, or with its pipeline.
    let other = Folder::new();
    std::fs::rename(folder.path("p.work"), other.path("p.work")).unwrap();
    let translator = treegraft::Translator::open(other.path("p.work/decoder.toml")).unwrap();
    assert_eq!(translator.translate("Le chien mange.", None).unwrap(), "The dog eats.");
    other.write("parse.sh", folder.read("parse.sh"));
    drop(folder);
    assert_eq!(other.filter(TRANSLATE, "Le chat dort."), "The cat sleeps.\n");
}

#[test]
fn a_system_with_a_parser_answers_each_line_as_it_comes() {
    let folder = dependency_system();
    let mut command = folder.command(TRANSLATE);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut input, output) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
    let mut answers = BufReader::new(output).lines();
    for (raw, text) in [("Le chat dort.", "The cat sleeps."), ("Le chien mange.", "The dog eats.")]
    {
        writeln!(input, "{raw}").unwrap();
        assert_eq!(answers.next().unwrap().unwrap(), text);
    }
    drop(input);
    assert!(child.wait().unwrap().success());
}

#[test]
fn an_exports_filter_is_raw_and_its_configuration_says_how_to_prepare() {
    let export = "[[export]]\nformat = 'moses'\nfilter = 'test.raw.fr'\nconfig = 'moses.ini'\n";
    let folder = with_pipeline(&[PREPARE, CORPUS, HIERO, export, "[[lm]]\norder = 2\n"]);
    let log = folder.run("run p.toml").stderr;
    let command = log.split("put `treegraft ").nth(1).unwrap().split('`').next().unwrap();
    folder.run(&format!("{command} test.raw.fr -o tokens"));
    let export =
        "export p.work/table --format moses --weights p.work/decoder.toml -o out --config c";
    assert!(!folder.run(&format!("{export} --filter tokens")).stderr.contains("looks raw"));
    assert!(folder.read("out") == folder.read("p.work/rules.moses"));
    let log = folder.run(&format!("{export} --filter test.raw.fr")).stderr;
    assert_mentions(&log, &["test.raw.fr looks raw", command]);
}

#[test]
fn init_writes_a_raw_pipeline_for_two_text_files() {
    let folder = with_pipeline(&[]);
    folder.run(
        "init a.toml --source train.raw.fr --target train.raw.en --test test.raw.fr test.raw.en",
    );
    let keys = "[prepare]\nsource_language = \"fr\"\ntarget_language = \"en\"\ncase = \"true\"";
    assert_mentions(&folder.read("a.toml"), &[keys, "kind = \"hiero\""]);
    assert_mentions(&folder.run("run a.toml").stderr, &["== align", "BLEU "]);

    ["f", "e"].iter().for_each(|name| folder.write(name, "Un mot.\n"));
    let init = "init b.toml --source f --target e --source-language de";
    assert_mentions(&folder.fail(&format!("{init} --grammar ghkm")), &["give --target-parser"]);
    let log = folder.run(&format!("{init} --target-parser ./parse")).stderr;
    assert_mentions(&log, &["does not tell the target language"]);
    let keys = ["source_language = \"de\"", "target_parser = \"./parse\"", "kind = \"fuzzy\""];
    assert_mentions(&folder.read("b.toml"), &keys);
}
