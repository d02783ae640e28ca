//! One file of variants and seeds, and the comparison of its results.

use crate::harness::{DEMO_TEST, Folder, assert_mentions, in_repository};

const VARIANTS: &str = "
[variables]
kind = 'fuzzy'
[experiment]
seeds = 2
[[variant]]
name = 'plain'
[[variant]]
name = 'labelled'
grammar.kind = '${kind}'
[[variant]]
name = 'word_by_word'
baseline = 'labelled'
test.distortion_limit = 1
[[variant]]
name = 'bigrams'
lm.order = 2
";

fn experiment() -> Folder {
    Folder::with_demo(&format!("[test]\n{DEMO_TEST}{VARIANTS}"))
}

/// How many times a log shows that a stage ran.
fn times_run(log: &str, stage: &str) -> usize {
    let lines = log.lines().filter_map(|line| line.strip_prefix(&format!("== {stage}")));
    lines.filter(|rest| !rest.contains("shared with") && !rest.contains("up to date")).count()
}

#[test]
fn each_run_is_as_its_own_pipeline_and_equal_stages_run_once() {
    let folder = experiment();
    let log = folder.run("run p.toml").stderr;
    assert_eq!(
        ["extract", "lm", "tune", "report"].map(|stage| times_run(&log, stage)),
        [2, 2, 6, 8]
    );
    let log = folder.run("run p.toml").stderr;
    assert_eq!(["lm", "tune", "test", "report"].map(|stage| times_run(&log, stage)), [0; 4]);
    assert!(!folder.run("run p.toml --dry-run").stdout.contains("would run"));

    folder.edit("demo/train.align", "0-0 ", "");
    assert_eq!(folder.run("run p.toml").stderr.matches("1 added, 1 removed").count(), 2);
    let alone = Folder::with_demo(&format!("seed = 2\n[test]\n{DEMO_TEST}"));
    alone.edit("p.toml", "order = 3", "order = 2");
    alone.edit("demo/train.align", "0-0 ", "");
    alone.run("run p.toml");
    for file in ["decoder.toml", "test.out"] {
        assert_eq!(
            folder.read(&format!("p.work/bigrams/seed2/{file}")),
            alone.read(&format!("p.work/{file}"))
        );
    }

    // A variant that stops sharing must leave the results that it shared as they were.
    folder.edit("p.toml", "lm.order = 2", "lm.order = 1\ngrammar.max_gaps = 0");
    folder.edit("p.toml", "test.distortion_limit = 1", "lm.order = 2\ngrammar.max_gaps = 1");
    folder.run("run p.toml");
    assert_eq!(folder.run("verify p.work").stdout.matches("a work folder").count(), 8);
}

#[test]
fn the_comparison_has_each_systems_mean_against_its_baseline() {
    let folder = experiment();
    folder.run("run p.toml --define kind=ghkm");
    assert_eq!(
        folder.json("p.work/labelled/seed1/report.json")["table"]["settings"]["grammar"]["kind"],
        "ghkm"
    );
    let bleu =
        |run: &str| folder.json(&format!("p.work/{run}/test.json"))["bleu"].as_f64().unwrap();
    let mean = |name: &str| (bleu(&format!("{name}/seed1")) + bleu(&format!("{name}/seed2"))) / 2.0;
    let row = &folder.json("p.work/report.json")[2];
    assert_eq!([&row["system"], &row["baseline"]], ["word_by_word", "labelled"]);
    let [found, gain] = ["mean", "difference"].map(|key| row["bleu"][key].as_f64().unwrap());
    assert!(
        (found - mean("word_by_word")).abs() < 1e-6
            && (found - gain - mean("labelled")).abs() < 1e-6
            && gain < 0.0
    );

    for (format, ending, piece) in [
        ("markdown", "md", "| word_by_word |"),
        ("csv", "csv", ",bleu_p,"),
        ("latex", "tex", "word\\_by\\_word & "),
    ] {
        let table = folder.run(&format!("compare p.work --format {format}")).stdout;
        assert_eq!(table, folder.read(&format!("p.work/report.{ending}")));
        assert_mentions(&table, &[piece]);
    }
    assert_mentions(&folder.read("p.work/report.html"), &["<td>word_by_word</td>"]);
    let two =
        folder.run("compare p.work/plain/seed1 p.work/word_by_word/seed1 --format csv").stdout;
    assert_eq!(two.matches("p.work/plain/seed1").count(), 2);

    folder.edit("p.work/bigrams/seed2/decoder.toml", "lm0 = ", "lm0 = 1");
    assert_mentions(
        &folder.fail("compare p.work"),
        &["seed2/decoder.toml has changed since the test stage ran"],
    );
    // That file may be a link to another run's, so it is replaced and not rewritten.
    std::fs::remove_file(folder.path("p.work/plain/seed2/test.out")).unwrap();
    folder.write("p.work/plain/seed2/test.out", "one line\n");
    assert_mentions(
        &folder.fail("compare p.work"),
        &["plain/seed2/test.out is not of the same sentences"],
    );
    assert_mentions(&folder.fail("compare demo"), &["demo has no test results"]);
}

#[test]
fn a_mistake_in_any_variant_shows_at_its_line_before_any_work() {
    let folder = experiment();
    for (old, new, messages) in [
        ("lm.order", "lm.ordre", &["bad.toml:31", "did you mean `order`"][..]),
        ("${kind}", "${kinds}", &["bad.toml:24", "names no variable"]),
        ("'bigrams'", "'../up'", &["a variant is named \"../up\""]),
        ("'bigrams'", "'plain'", &["more than one variant"]),
        ("baseline = 'labelled'", "baseline = 'labeled'", &["no variant \"labeled\""]),
        (
            "lm.order = 2",
            "export = [{ format = 'csv', output = '../rules' }]",
            &["each run of the experiment would write"],
        ),
        ("lm.order = 2", "lm.text = 'missing'", &["missing"]),
        ("lm.order = 2", "grammar.max_span = 0", &["variant bigrams", "--max-span is 0"]),
    ] {
        folder.write("bad.toml", folder.read("p.toml").replace(old, new));
        assert_mentions(&folder.fail("run bad.toml"), messages);
    }
    assert!(!folder.path("bad.work").exists());
    assert_mentions(&folder.fail("run p.toml --define knid=ghkm"), &["sets no variable"]);
    assert_eq!(
        folder.run("run p.toml --only bigrams --seeds 3 --dry-run").stdout.matches("# ").count(),
        3
    );
}

#[test]
fn a_setting_that_changes_only_how_a_table_is_read_is_not_shared() {
    let variants = "[[export]]\nformat = 'csv'\n[[variant]]\nname = 'a'\n[[variant]]\nname = 'b'\ngrammar.normalise = 'source'";
    let folder = Folder::with_demo(variants);
    folder.edit("p.toml", "'hiero'", "'ghkm'");
    folder.run("run p.toml --until export");
    assert_ne!(folder.read("p.work/a/seed1/rules.csv"), folder.read("p.work/b/seed1/rules.csv"));
}

#[test]
fn the_shipped_experiments_are_sound() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("data")).unwrap();
    for set in ["train", "dev", "test"] {
        let conllu = "1\ta\t_\tN\t_\t_\t0\t_\t_\t_\n";
        for (ending, text) in [
            ("fr", "a"),
            ("en", "b"),
            ("raw.fr", "a"),
            ("raw.en", "b"),
            ("align", "0-0"),
            ("fr.ptb", "(N a)"),
            ("en.ptb", "(N b)"),
            ("fr.conllu", conllu),
        ] {
            folder.write(&format!("data/{set}.{ending}.gz"), text);
        }
    }
    for (name, variants) in [
        ("chiang2010", 5),
        ("braune2015", 5),
        ("dependencies", 3),
        ("best", 3),
        ("pruning", 2),
        ("domains", 2),
    ] {
        std::fs::copy(
            in_repository(&format!("pipelines/experiment-{name}.toml")),
            folder.path("p.toml"),
        )
        .unwrap();
        folder.write(
            "p.toml",
            folder.read("p.toml").replace("general = \"general\"", "general = 'data'"),
        );
        let forecast = folder.run("run p.toml --dry-run");
        assert_eq!(
            (forecast.stdout.matches("test: would run").count(), &*forecast.stderr),
            (3 * variants, "")
        );
    }
}
