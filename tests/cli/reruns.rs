//! What spares a rerun time: the last weights, each set's own limits, and stopping early.

use crate::harness::{DEMO_TEST, Folder, assert_mentions};

fn weights(folder: &Folder) -> String {
    folder.read("w/decoder.toml").split_once("[weights]").unwrap().1.into()
}

#[test]
fn the_last_weights_are_kept_refined_or_discarded() {
    let folder = Folder::with_demo("last_weights = 'keep'\n[weights]\nlm0 = -1");
    let run = || folder.run("run p.toml --work w").stderr;
    assert_mentions(&run(), &["iteration 1"]);
    let (tuned, history) = (weights(&folder), folder.json("w/tune.json"));
    let best = &history["iterations"][history["best"].as_u64().unwrap() as usize];
    assert_ne!(best, &history["iterations"][0]);

    folder.edit("p.toml", "'keep'", "'refine'");
    assert_mentions(&run(), &["starting from the last weights"]);
    let refined = folder.json("w/tune.json")["iterations"].clone();
    assert_eq!(&refined[0], best);
    assert!(refined.as_array().unwrap().len() < history["iterations"].as_array().unwrap().len());

    folder.edit("p.toml", "'refine'", "'discard'");
    run();
    assert_eq!((weights(&folder), folder.json("w/tune.json")), (tuned.clone(), history));

    folder.edit("p.toml", "'discard'", "'keep'");
    folder.edit("demo/train.align", "0-0 ", "");
    assert!(!run().contains("iteration"));
    assert_eq!(weights(&folder), tuned);
    folder.edit("p.toml", "[tune]", "[[lm]]\norder = 2\n[tune]");
    assert_mentions(&run(), &["the last weights have none for lm1"]);
    assert_mentions(&folder.run("run p.toml --work w --force tune").stderr, &["iteration 1"]);
}

#[test]
fn test_sets_have_names_and_limits_of_their_own() {
    let tests = format!(
        "pop_limit = 7\n[[test]]\nname = 'wide'\n{DEMO_TEST}[[test]]\nname = 'narrow'\n{DEMO_TEST}"
    );
    let folder = Folder::with_demo(&tests);
    folder.run("run p.toml --work w");
    assert_mentions(&folder.read("w/decoder.toml"), &["pop_limit = 200"]);
    assert_eq!(folder.read("w/test.wide.out"), folder.read("w/test.narrow.out"));

    folder.write("p.toml", folder.read("p.toml") + "distortion_limit = 1\n");
    let log = folder.run("run p.toml --work w").stderr;
    assert_mentions(
        &log,
        &["tune: up to date", "test:wide: up to date", "test:narrow: distortion_limit changed"],
    );
    assert_ne!(folder.read("w/test.wide.out"), folder.read("w/test.narrow.out"));
    assert_mentions(
        &folder.read("w/report.html"),
        &["Scores on wide", "Scores on narrow", "pop_limit 7", "seed 1", "<code>lm0</code>"],
    );
    assert_mentions(&folder.run("compare w").stdout, &["| wide ", "| narrow "]);

    folder.edit("p.toml", "'narrow'", "'wide'");
    assert_mentions(
        &folder.fail("run p.toml --work w"),
        &["more than one test set is named \"wide\""],
    );
    folder.edit("p.toml", "distortion_limit", "distortion_limt");
    assert_mentions(
        &folder.fail("run p.toml --work w"),
        &["p.toml:21", "did you mean `distortion_limit`"],
    );
}

#[test]
fn the_report_gives_the_rate_of_unknown_words() {
    let folder = Folder::with_demo("[test]\nsource = 'f'\nreferences = ['f']");
    folder.write("f", "le chat dort .\nle zèbre dort .\n\n");
    folder.run("run p.toml --work w");
    assert_eq!(folder.read("w/test.out").lines().count(), 3);
    assert_mentions(&folder.run("compare w").stdout, &["| w "]);
    assert_eq!(folder.json("w/report.json")["test"]["unknown"], 12.5);
}

#[test]
fn a_run_stops_after_the_stage_that_is_named() {
    let folder = Folder::with_demo("");
    folder.run("run p.toml --work w --until lm");
    assert_eq!(
        folder.run("run p.toml --work w --until tune --dry-run").stdout,
        "extract: up to date\nlm:0: up to date\ntune: would run: it has not run yet\n"
    );
    assert_mentions(&folder.fail("run p.toml --until test"), &["--until test names no stage"]);
}
