//! No flag or key is ignored in silence, and none has a value that would crash the program.

use crate::disturbed::{HIERO, with_pipeline};
use crate::faults::under_limit;
use crate::harness::{Folder, TEXT, assert_mentions};

const DECODER: &str = "[[grammar]]\npath = 'table'\n";

fn with_table() -> Folder {
    let folder = with_pipeline("");
    folder.run(&format!("extract --grammar hiero {TEXT} --out table"));
    folder.write("decoder.toml", DECODER);
    folder.write("t", "(N a)\n(N b)\n");
    folder
}

#[test]
fn a_flag_that_has_no_effect_is_named() {
    let folder = with_table();
    folder.run("lm train e -o model");
    for (command, flag, warning) in [
        (format!("check {TEXT}"), "--cluster none.toml", "--cluster has no effect"),
        (format!("check {TEXT}"), "--xpos", "--xpos has no effect"),
        (format!("check {TEXT}"), "--memory 9EiB", "but this machine has"),
        (format!("census {TEXT}"), "--scratch none", "--scratch none is not a folder"),
        (format!("check {TEXT} --grammar ghkm --target-trees t"), "--max-span 10", "ghkm ignores"),
        (format!("explain pair {TEXT}"), "--max-gaps 1", "--max-gaps has no effect"),
        (format!("explain pair {TEXT}"), "--max-bad 5", "--max-bad has no effect"),
        (format!("explain pair {TEXT}"), "--grammar ghkm", "--grammar ghkm has no effect"),
        ("export table --format csv".into(), "--unescape", "--unescape has no effect"),
        ("export table --format csv".into(), "--encoding gb18030", "--encoding has no effect"),
        (
            "export table --format cdec -o r --config c --lm model".into(),
            "--weights decoder.toml",
            "--lm number 1 has no effect",
        ),
        (
            "explain translation a --config decoder.toml".into(),
            "--source-trees t",
            "--source-trees has no",
        ),
        ("run p.toml --dry-run".into(), "--profile x", "--profile has no effect"),
    ] {
        assert!(!folder.run(&command).stderr.contains(warning), "{command}");
        assert_mentions(&folder.run(&format!("{command} {flag}")).stderr, &["warning: ", warning]);
    }
    let explain = folder.command("explain rule table --one-based").arg("a ||| x").output().unwrap();
    assert_mentions(&String::from_utf8_lossy(&explain.stderr), &["--one-based has no effect"]);
    for (flag, value) in [("--scratch", "."), ("--source-trees", "t")] {
        let run = folder.decode(&format!("{flag} {value}"), "a\n").unwrap();
        assert_eq!(run.stdout, "x\n");
        assert_mentions(&run.stderr, &[&format!("warning: {flag} has no effect")]);
    }
}

#[test]
fn a_key_that_has_no_effect_is_named() {
    let folder = with_table();
    let warnings = |rest: &str, flags: &str| {
        folder.write("p.toml", format!("{HIERO}{rest}"));
        folder.run(&format!("run p.toml --dry-run {flags}")).stderr
    };
    for (keys, warning) in [
        ("[decoder]\ninversion = false", "inversion has no effect"),
        ("[decoder]\nxpos = true", "xpos has no effect"),
        ("[decoder]\nbeam = 3", "beam has no effect"),
        ("[weights]\n'pair:a:x' = 1", "pair:a:x has no effect, since word_features is off"),
        ("[weights]\n'root:X:X' = 1", "root:X:X has no effect, since syntax_features is off"),
    ] {
        assert_mentions(&warnings(keys, ""), &[warning]);
        folder.write("decoder.toml", format!("{DECODER}{keys}"));
        assert_mentions(&folder.decode("", "a\n").unwrap().stderr, &[warning]);
    }
    let tune = "[tune]\nsource = 'f'\nreferences = ['e']\nn_best = 5\n";
    assert_eq!(warnings(tune, ""), "");
    assert_mentions(&warnings(&format!("{tune}algorithm = 'mira'"), ""), &["n_best has no effect"]);
    let with_trees = format!("{tune}source_trees = 't'");
    assert_mentions(&warnings(&with_trees, ""), &["`source_trees` in [tune] has no effect"]);
    folder.write("c.toml", "ssh_options = ['-4']\n[[host]]\naddress = '127.0.0.1:2101'");
    assert_mentions(&warnings("", "--cluster c.toml"), &["ssh_options has no effect"]);
}

#[test]
fn a_key_has_its_flags_range_and_a_suggestion_only_if_one_is_near() {
    let folder = with_table();
    let fail = |rest: &str| {
        folder.write("p.toml", format!("{HIERO}{rest}"));
        folder.fail("run p.toml --dry-run")
    };
    for value in ["nan", "inf", "-1", "100.5"] {
        let message = fail(&format!("[input]\nmax_bad = {value}"));
        assert_mentions(&message, &["p.toml:8: give a percentage from 0 to 100", value]);
    }
    assert_mentions(&fail("max_rules = 0"), &["allows no rule"]);
    assert_mentions(&fail("[[corpus]]\nTraget = 'e'"), &["did you mean `target`?"]);
    let message = fail("[[corpus]]\ncolour = 2");
    assert_mentions(&message, &["p.toml:8: unknown key `colour`; the choices are name, "]);
    folder.write("p.toml", format!("{HIERO}[input]\nmax_bad = 100"));
    folder.run("run p.toml --dry-run");

    folder.write("decoder.toml", format!("{DECODER}[weights]\nwords = nan"));
    let export = "export table --format moses -o r --config c --weights decoder.toml";
    assert_mentions(&folder.fail(export), &["the weight of words is NaN"]);
}

#[test]
fn absurd_values_get_an_error() {
    let folder = with_table();
    for command in [&format!("extract --grammar hiero {TEXT} --out t2"), "lm train e", "run p.toml"]
    {
        let message = folder.fail(&format!("{command} --threads 4294967295"));
        assert_mentions(&message, &["--threads", "give at most 1024"]);
    }
    let huge = 1u64 << 50;
    let decode = |flags: &str| folder.decode(flags, "a\n").err().unwrap();
    assert_mentions(&decode("--threads 100000"), &["give at most 1024"]);
    assert_mentions(&decode(&format!("--n-best {huge}")), &["--n-best is", "cannot fit"]);
    folder.write("decoder.toml", format!("{DECODER}[decoder]\npop_limit = {huge}"));
    assert_mentions(&decode(""), &["pop_limit is 1125899906842624, which cannot fit"]);
    for keys in ["[decoder]\npop_limit", "[tune]\nsource = 'f'\nreferences = ['e']\nn_best"] {
        folder.write("p.toml", format!("{HIERO}{keys} = {huge}"));
        assert_mentions(&folder.fail("run p.toml"), &["cannot fit"]);
        assert!(!folder.path("p.work").exists());
    }
}

/// Each of 40 translations of a word may follow each other one, so the hypotheses multiply.
#[test]
fn a_search_that_outgrows_the_memory_gets_an_error() {
    let folder = Folder::new();
    folder.write("rules", String::from_iter((0..40).map(|n| format!("[X] ||| a ||| w{n}\n"))));
    let bigrams = (0..1600).map(|n| format!("w{} w{} w0 ", n / 40, n % 40));
    folder.write("text", String::from_iter(bigrams) + "\n");
    folder.run("lm train --order 3 text -o model");
    folder.write(
        "d.toml",
        "[[grammar]]\npath = 'rules'\nformat = 'cdec'\n[[lm]]\npath = 'model'\n[weights]\nlm0 = 1\n\
         [decoder]\npop_limit = 10000000\nrule_limit = 40\nbeam = inf",
    );
    let command = format!("explain translation --config d.toml '{}'", "a ".repeat(200));
    let output = under_limit(&folder, "-v 700000", &command);
    let message = String::from_utf8_lossy(&output.stderr);
    assert_mentions(
        &message,
        &["with pop_limit 10000000, a sentence's search cannot fit in memory"],
    );
    assert_eq!(output.status.code(), Some(1));
}
