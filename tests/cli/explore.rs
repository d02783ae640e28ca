//! The commands that start a user off, or show what was learnt.

use serde_json::Value;

use crate::harness::{Folder, TEXT, TREES, assert_mentions, is_close, parse_lines};
use crate::random::{large_corpus, write_corpus};
use crate::tree_grammars::demo_system;

const DEMO: &str = "--source-trees train.fr.ptb --target-trees train.en.ptb --align train.align";

fn json(folder: &Folder, words: &[&str]) -> Value {
    serde_json::from_str(&folder.run_words(&[words, &["--json"]].concat())).unwrap()
}

#[test]
fn check_validates_and_estimates_without_leaving_anything() {
    let folder = Folder::new();
    write_corpus(&folder, "", &large_corpus(2600));
    let (before, flags) = (folder.list("."), format!("--grammar fuzzy {TREES} --max-span 5"));
    let check: Value =
        serde_json::from_str(&folder.run(&format!("check {flags} --json")).stdout).unwrap();
    assert_eq!((&check["pairs"], folder.list(".")), (&2600.into(), before));
    folder.run(&format!("extract {flags} --out table"));
    let table = json(&folder, &["inspect", "table"]);
    for (guess, truth, part) in
        [("rules", &table["rules"][0], 0.1), ("table_bytes", &table["bytes"], 0.4)]
    {
        assert!(
            is_close(check["estimate"][guess].as_f64().unwrap(), truth.as_f64().unwrap(), part),
            "{check} {table}"
        );
    }
    folder.write("a", "x\n".repeat(2600));
    assert_mentions(
        &folder.fail(&format!("check {TEXT}")),
        &["2600 of 2600 pairs are bad", "a:1:"],
    );
}

#[test]
fn inspect_lists_the_best_rules_of_a_source_side() {
    let folder = demo_system("fuzzy", "");
    assert_mentions(
        &folder.run("inspect table").stdout,
        &["grammar     fuzzy\n", "max_span 10, max_symbols 5", "pairs       24\n"],
    );
    let mut rules = parse_lines(&folder.export("table"));
    rules.retain(|rule| serde_json::json!(rule.source) == serde_json::json!(["le", 1]));
    rules.sort_by(|a, b| b.count.total_cmp(&a.count));
    let listed = json(&folder, &["inspect", "table", "le [X]", "--top", "2"]);
    assert_eq!(listed.as_array().unwrap().len(), 2);
    for (rule, listed) in rules.iter().zip(listed.as_array().unwrap()) {
        assert_eq!(listed["target"], serde_json::json!(rule.target));
        assert!(is_close(
            listed["p_e_given_f"].as_f64().unwrap(),
            rule.scores["p_e_given_f"],
            1e-5
        ));
    }
    assert_mentions(&folder.run("inspect table chat").stdout, &["1.0000  [N] chat ||| [NN] cat\n"]);
    assert_eq!(folder.run("inspect table zèbre").stdout, "no rule has that source side\n");

    let folder = Folder::with_corpus("", "y x\n", "0-1 1-0\n");
    folder.write("t", "1\t[a]\t_\tN\t_\t_\t0\n2\tb\t_\tV\t_\t_\t1\n");
    folder.run("extract --grammar dep2str --source-trees t --target e --align a --out table");
    assert_mentions(
        &folder.run_words(&["inspect", "table", "\\[a] [tag:V]"]),
        &["[X] *\\[a] [tag:V,1] ||| [X] [X,1] x\n"],
    );
    assert_mentions(
        &folder.fail("inspect table [X]"),
        &["a gap of dep2str is [tag:TAG] or [word:WORD]"],
    );
}

#[test]
fn a_rule_is_traced_to_its_lines_and_labellings() {
    let folder = demo_system("fuzzy", "");
    let command = ["explain", "rule", "table", "[X,1] de [X,2] ||| [X,2] 's [X,1]"];
    for origins in [
        json(&folder, &command),
        json(&folder, &["explain", "rule", "table", "[NP] [A,1] de [B,2] ||| [NP] [B,2] 's [A,1]"]),
        json(&folder, &[&command[..], &DEMO.split(' ').collect::<Vec<_>>()].concat()),
    ] {
        let total = |key: &str| {
            origins[key]
                .as_array()
                .unwrap()
                .iter()
                .map(|it| it["count"].as_f64().unwrap())
                .sum::<f64>()
        };
        assert!(
            total("rules") > 0.0
                && is_close(total("rules"), total("labellings"), 1e-9)
                && is_close(total("rules"), total("lines"), 1e-9)
        );
        assert_eq!(origins["labellings"][0]["source_labels"], origins["rules"][0]["source_labels"]);
    }
    let text = folder.run_words(
        &[
            &["explain", "rule", "table", "vélo ||| bicycle"][..],
            &DEMO.split(' ').collect::<Vec<_>>(),
        ]
        .concat(),
    );
    assert_mentions(
        &text,
        &["It comes from 2 pair(s)", "line 18: aujourd'hui ,", "line 20: le vélo de Paul"],
    );
    assert_mentions(&folder.fail("explain rule table chat"), &["source ||| target"]);
}

#[test]
fn origins_come_in_the_corpus_order_on_any_number_of_threads() {
    // Every pair has the rule's words, but only each third links them.
    let lines = |line: &dyn Fn(usize) -> String| String::from_iter((1..=900).map(line));
    let folder = Folder::with_corpus(
        &lines(&|line| format!("a f{line}\n")),
        &lines(&|line| format!("x e{line}\n")),
        &lines(&|line| if line % 3 == 0 { "0-0 1-1\n" } else { "0-1 1-0\n" }.into()),
    );
    let corpus = "--source f --target e --align a";
    folder.run(&format!("extract --grammar hiero {corpus} --out table"));
    let explain = |flags: &str| {
        let command = ["explain", "rule", "table", "a ||| x", "--top", "250"];
        json(&folder, &Vec::from_iter(command.into_iter().chain(flags.split(' '))))
    };
    let origins = explain(&format!("--threads 4 {corpus}"));
    let found = origins["lines"].as_array().unwrap().iter().map(|it| it["line"].as_u64().unwrap());
    assert!(origins["pairs"] == 300 && found.eq((3..=750).step_by(3)), "{origins}");
    let counted = explain("--threads 4");
    assert!(counted["pairs"] == 300 && counted == explain("--threads 1"));
}

#[test]
fn a_typed_rule_is_never_taken_for_another() {
    let folder = Folder::with_corpus("a de [sic]\n", "x of [sic]\n", "0-0 1-1 2-2\n");
    folder.run("extract --grammar hiero --source f --target e --align a --out table");
    let explain = |rule| folder.run_words(&["explain", "rule", "table", rule]);
    assert_mentions(&explain("[X] de [X] ||| [X] of [X]"), &["[X] [X,1] de [X,2] |||"]);
    let shown = r"[X] de \[sic] ||| [X] of \[sic]";
    assert_mentions(&explain(shown), &[shown]);
    let swapped =
        folder.command("explain rule table").arg("[X,2] de [X,1] ||| [X,1] of [X,2]").output();
    assert_mentions(&String::from_utf8_lossy(&swapped.unwrap().stderr), &["from left to right"]);
}

#[test]
fn a_translations_shares_add_up_to_its_score() {
    let (folder, sentence) = (
        demo_system("fuzzy", "[weights]\nsource_match = 0.3\nglue = -0.5"),
        "le chat de Paul dort .",
    );
    let breakdown =
        json(&folder, &["explain", "translation", "--config", "decoder.toml", sentence]);
    assert_eq!(breakdown["translation"], folder.decode("", sentence).unwrap().stdout.trim());
    let sum = |list: &str, key: &str| {
        breakdown[list].as_array().unwrap().iter().map(|it| it[key].as_f64().unwrap()).sum::<f64>()
    };
    let lm = breakdown["features"]
        .as_array()
        .unwrap()
        .iter()
        .find(|it| it["name"] == "lm0")
        .unwrap()["share"]
        .as_f64()
        .unwrap();
    assert!(
        [sum("features", "share"), sum("rules", "score") + lm]
            .iter()
            .all(|sum| (sum - breakdown["score"].as_f64().unwrap()).abs() < 1e-3)
    );
    assert_mentions(
        &folder.run_words(&["explain", "translation", "--config", "decoder.toml", "chat"]),
        &["0-1    [N] chat ||| [NN] cat\n", "in all"],
    );
}

/// The text of the elements with this name, which must be well-formed.
fn texts(page: &str, name: &str) -> Vec<String> {
    let (mut reader, mut found, mut is_inside) =
        (quick_xml::Reader::from_str(page), Vec::<String>::new(), false);
    reader.config_mut().check_end_names = page.starts_with("<svg");
    reader.config_mut().allow_unmatched_ends = !page.starts_with("<svg");
    loop {
        use quick_xml::events::Event;
        match reader.read_event().unwrap() {
            Event::Start(tag) if tag.name().as_ref() == name => {
                found.push(String::new());
                is_inside = true;
            }
            Event::End(tag) if tag.name().as_ref() == name => is_inside = false,
            Event::Text(text) if is_inside => *found.last_mut().unwrap() += &text,
            Event::GeneralRef(name) if is_inside => {
                let entity = format!("&{};", &*name);
                *found.last_mut().unwrap() += &quick_xml::escape::unescape(&entity).unwrap();
            }
            Event::Eof => return found,
            _ => {}
        }
    }
}

#[test]
fn a_pair_is_drawn_with_what_nesting_drops_and_why() {
    let folder = Folder::with_corpus("x\n<b> 中 &\n", "x\none two three\n", "0-0\n0-0 1-1 2-2\n");
    folder.write("f.ptb", "(N x)\n(S (A <b>) (VP (B 中) (C &)))\n");
    folder.write("e.ptb", "(N x)\n(S (D one) (E two) (F three))\n");
    folder.run(&format!("explain pair --line 2 --nesting {TREES} -o pair.svg"));
    let picture = folder.read("pair.svg");
    assert_eq!(texts(&picture, "text").join(" "), "<b> 中 & S A VP B C one two three S D E F");
    assert_eq!(
        ["class=\"link\"", "class=\"kept\"", "class=\"dropped\""]
            .map(|class| picture.matches(class).count()),
        [3, 5, 1]
    );
    let cells =
        texts(&folder.run(&format!("explain pair --line 2 --nesting {TREES}")).stdout, "td");
    assert_eq!(
        cells[30..],
        [
            "6",
            "<b> 中",
            "A*B",
            "one two",
            "D*E",
            "crosses 5 on the source side, which is a constituent on more sides"
        ]
    );
    assert_mentions(
        &folder.fail(&format!("explain pair --line 3 {TEXT}")),
        &["the corpus has 2 pairs"],
    );
}

#[test]
fn the_demo_runs_anywhere_and_its_report_has_every_part() {
    let folder = Folder::new();
    assert_mentions(&folder.run("demo").stderr, &["BLEU ", "treegraft-demo/demo.work/report.html"]);
    let page = folder.read("treegraft-demo/demo.work/report.html");
    let parts = [
        "Scores",
        "What was run",
        "Stage times",
        "Skipped pairs",
        "Rules by shape and label",
        "Census",
        "Tuning",
        "Rule usage",
        "Sample translations",
    ];
    assert_eq!(texts(&page, "h2"), parts);
    let report: Value =
        serde_json::from_str(&folder.read("treegraft-demo/demo.work/report.json")).unwrap();
    assert_eq!(
        texts(&page, "h1"),
        [format!("fuzzy: BLEU {:.2}", report["test"]["bleu"].as_f64().unwrap())]
    );
    assert_eq!(
        texts(&page, "b"),
        Vec::from_iter(folder.read("treegraft-demo/demo.work/test.out").lines())
    );
    assert_eq!(
        report["rules"]["rules"],
        folder.read("treegraft-demo/demo.work/rules.jsonl").lines().count()
    );
    assert_mentions(
        &texts(&page, "td").join("|"),
        &["extract|", "|tune|", "|w → w|", "|max nested|"],
    );
    assert!(!page.contains("src=") && !page.contains("href="), "the page must need no other file");
}

#[test]
fn init_writes_a_pipeline_that_runs_from_any_folder() {
    let folder = Folder::new();
    folder.copy_from(&crate::harness::in_repository("pipelines/demo"), ".");
    std::fs::create_dir(folder.path("sub")).unwrap();
    folder.run(&format!(
        "init {DEMO} --sure-links --unescape --tune dev.fr dev.en --test test.fr test.en"
    ));
    assert_mentions(
        &folder.read("pipeline.toml"),
        &[
            "align = \"train.align\"\n",
            "sure_links = true\n",
            "\"test.en\"]\nunescape = true\n",
            "kind = \"fuzzy\" #",
        ],
    );
    assert_mentions(&folder.run("run pipeline.toml").stderr, &["== tune", "BLEU "]);
    assert_mentions(&folder.fail(&format!("init {DEMO}")), &["pipeline.toml is already there"]);
    for kind in ["hiero", "ghkm", "exact"] {
        folder.run(&format!("init sub/{kind}.toml {DEMO} --grammar {kind}"));
        // Every key that is offered in a comment is a real one.
        let text = folder.read(&format!("sub/{kind}.toml"));
        let grammar = &text[text.find("[grammar]").unwrap()..text.find("# Smoothing").unwrap()];
        folder.write(
            &format!("sub/{kind}.toml"),
            text.replace(grammar, &grammar.replace("\n# ", "\n")),
        );
        assert!(!folder.run(&format!("run sub/{kind}.toml")).stderr.contains("warning"));
    }
}

#[test]
fn every_command_has_an_example_and_completions() {
    let folder = Folder::new();
    let commands = "extract,export,census,check,inspect,explain pair,explain rule,explain translation,escape,init,demo,run,\
                    lm train,lm compile,lm perplexity,bleu,verify,schema,completions";
    for command in commands.split(',') {
        assert_mentions(
            &folder.run(&format!("{command} --help")).stdout,
            &["\nExample", &format!("treegraft {command}")],
        );
    }
    for shell in ["bash", "zsh", "fish"] {
        assert_mentions(
            &folder.run(&format!("completions {shell}")).stdout,
            &["max-frontier", "treegraft-decode", "n-best"],
        );
    }
}

#[test]
fn the_library_agrees_with_the_commands() {
    let folder = demo_system("ghkm", "");
    let (mut count, table) = (0.0, treegraft::Table::open(folder.path("table")).unwrap());
    table.for_each_rule(|rule| count += rule.count).unwrap();
    assert_eq!(
        count,
        parse_lines(&folder.export("table")).iter().map(|rule| rule.count).sum::<f64>()
    );
    assert_eq!(table.rules_for("chat", 1).unwrap()[0].to_string(), "[X] chat ||| [NN] cat");
    let translator = treegraft::Translator::open(folder.path("decoder.toml")).unwrap();
    assert_eq!(
        translator.translate("le chat dort .", None).unwrap(),
        folder.decode("", "le chat dort .").unwrap().stdout.trim()
    );

    let pair = treegraft::Pair::new("chat noir", "black cat", "0-1 1-0")
        .source_tree("1\tchat\t_\tN\t_\t_\t0\n2\tnoir\t_\tADJ\t_\t_\t1\n");
    let rules: Vec<_> =
        pair.extract("kind = 'dep2str'").unwrap().iter().map(ToString::to_string).collect();
    assert!(
        rules.len() == 6 && rules.contains(&"[X] *chat [tag:ADJ,1] ||| [X] [X,1] cat".into()),
        "{rules:?}"
    );
    assert_mentions(&pair.extract("kind = 'ghkm'").unwrap_err().to_string(), &["no target tree"]);
    assert_mentions(
        &treegraft::Table::open("nowhere").err().unwrap().to_string(),
        &["not a finished table"],
    );
}

#[test]
fn a_derivation_is_drawn_with_a_box_for_each_rule() {
    let folder = Folder::with_demo("");
    folder.run("run p.toml --work w");
    let arguments = [
        "explain",
        "translation",
        "--config",
        "w/decoder.toml",
        "--json",
        "-o",
        "d.svg",
        "le <chat> noir dort .",
    ];
    let breakdown: serde_json::Value = serde_json::from_str(&folder.run_words(&arguments)).unwrap();
    let picture = folder.read("d.svg");
    assert_eq!(
        picture.matches("<g class=\"rule\"").count(),
        breakdown["rules"].as_array().unwrap().len()
    );
    assert_mentions(&picture, &[">&lt;chat&gt;</text>", ">dort</text>"]);
}
