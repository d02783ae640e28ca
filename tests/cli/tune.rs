//! Pipelines that tune and translate.

use std::process::Stdio;

use fastrand::Rng;
use serde_json::Value;

use crate::faults::wait_until;
use crate::harness::{Folder, assert_mentions, in_repository};

/// A language in which `sN` is usually `tN`, with weights that start out preferring the exceptions.
pub fn misled(tune: &str) -> Folder {
    let (folder, mut rng) = (Folder::new(), Rng::with_seed(1));
    for (name, lines, noise) in [("train", 300, 0.2), ("dev", 120, 0.0), ("test", 40, 0.0)] {
        let mut text = [String::new(), String::new(), String::new()];
        for _ in 0..lines {
            for position in 0..rng.usize(5..9) {
                let word = rng.usize(..20);
                text[0] += &format!("s{word} ");
                text[1] += &format!("t{} ", if rng.f64() < noise { word + 1 } else { word });
                text[2] += &format!("{position}-{position} ");
            }
            text.iter_mut().for_each(|text| text.push('\n'));
        }
        ["f", "e", "a"]
            .iter()
            .zip(text)
            .for_each(|(ending, text)| folder.write(&format!("{name}.{ending}"), text));
    }
    folder.write(
        "p.toml",
        format!(
            "[[corpus]]\nsource = 'train.f'\ntarget = 'train.e'\nalign = 'train.a'\n[grammar]\nkind = 'hiero'\nmax_span = 2\n\
             [[lm]]\norder = 2\n[decoder]\npop_limit = 30\n[test]\nsource = 'test.f'\nreferences = ['test.e']\n\
             [weights]\nlm0 = 0.01\np_f_given_e = 0\np_e_given_f = 0\nlex_f_given_e = 0\nlex_e_given_f = -0.01\n\
             [tune]\nsource = 'dev.f'\nreferences = ['dev.e']\n{tune}\n"
        ),
    );
    folder
}

fn report(folder: &Folder, work: &str) -> Value {
    serde_json::from_str(&folder.read(&format!("{work}/report.json"))).unwrap()
}

#[test]
fn each_tuner_learns_and_keeps_its_best_iteration() {
    for algorithm in ["batch-mira", "mira", "mert", "expected-bleu"] {
        let folder = misled(&format!("algorithm = '{algorithm}'"));
        folder.run("run p.toml --work w --threads 1");
        let report = report(&folder, "w");
        let curve: Vec<_> = report["tune"]["iterations"]
            .as_array()
            .unwrap()
            .iter()
            .map(|i| i["bleu"].as_f64().unwrap())
            .collect();
        let best = curve[report["tune"]["best"].as_u64().unwrap() as usize];
        assert!(
            curve[0] < 30.0 && curve.iter().all(|&bleu| bleu <= best),
            "{algorithm}: {curve:?}"
        );
        assert!(report["test"]["bleu"].as_f64().unwrap() > 90.0, "{algorithm}: {report}");
        assert_eq!(
            crate::bleu::bleu(&folder, "w/test.out -r test.e")["bleu"],
            report["test"]["bleu"]
        );

        folder.run("run p.toml --work again --threads 3");
        assert_eq!(folder.read("again/decoder.toml"), folder.read("w/decoder.toml"), "{algorithm}");
    }
}

#[test]
fn an_interrupted_tuner_ends_where_an_undisturbed_one_does() {
    for algorithm in ["batch-mira", "mira", "expected-bleu"] {
        let folder = misled(&format!("algorithm = '{algorithm}'"));
        folder.write(
            "p.toml",
            folder.read("p.toml").replace("[decoder]", "[decoder]\nword_features = true"),
        );
        folder.run("run p.toml --work whole");
        let mut child =
            folder.command("run p.toml --work w").stderr(Stdio::null()).spawn().unwrap();
        wait_until("an iteration is saved", || folder.path("w/tune.state").exists());
        child.kill().unwrap();
        child.wait().unwrap();
        assert_mentions(&folder.run("run p.toml --work w").stderr, &["resuming at iteration"]);
        assert_eq!(folder.read("w/decoder.toml"), folder.read("whole/decoder.toml"));
        assert_mentions(&folder.read("w/decoder.toml"), &["\"pair:s0:t0\" = "]);
    }
}

/// Both fixtures hold the same run, killed after two iterations, so they must end alike. A fresh run ends
/// elsewhere, because the fixtures' learner had one rate for all dense weights. Both use version 2's models.
#[test]
fn a_state_of_each_version_is_resumed() {
    let [released, current] = [2, 3].map(|version| {
        let (folder, fixture) = (Folder::new(), in_repository("tests/fixtures/tune-v2"));
        folder.copy_from(&fixture.join("input"), ".");
        folder.copy_from(&fixture.join("work"), "old");
        folder.copy_from(&fixture.join("table"), "old/table");
        if version == 3 {
            let fixture = in_repository("tests/fixtures/tune-v3");
            std::fs::copy(fixture.join("tune.state"), folder.path("old/tune.state")).unwrap();
            folder.copy_from(&fixture.join("tune.pool"), "old/tune.pool");
        }
        assert_mentions(&folder.run("run p.toml --work old").stderr, &["resuming at iteration 2"]);
        folder.run("run p.toml --work new");
        let [old, new] = ["old", "new"].map(|work| report(&folder, work)["tune"].clone());
        assert_eq!(old["iterations"][0], new["iterations"][0]);
        assert!(old["best"].as_u64().unwrap() > 2);
        assert!(!folder.path("old/tune.pool").exists());
        (folder.read("old/decoder.toml"), old["iterations"].clone())
    });
    assert_eq!(released, current);
}

#[test]
fn a_damaged_pool_is_not_resumed_from() {
    let folder = misled("");
    folder.run("run p.toml --work whole");
    let mut child = folder.command("run p.toml --work w").stderr(Stdio::null()).spawn().unwrap();
    wait_until("an iteration is saved", || folder.path("w/tune.state").exists());
    child.kill().and_then(|()| child.wait()).unwrap();
    let mut lists = std::fs::read(folder.path("w/tune.pool/lists-0")).unwrap();
    lists[100] ^= 1;
    folder.write("w/tune.pool/lists-0", lists);
    assert!(!folder.run("run p.toml --work w").stderr.contains("resuming at iteration"));
    assert_eq!(folder.read("w/decoder.toml"), folder.read("whole/decoder.toml"));
}

#[test]
fn later_stages_follow_what_they_read() {
    let folder = misled("iterations = 1");
    folder.run("run p.toml");
    let check = |stale: &[&str]| {
        let forecast = folder.run("run p.toml --dry-run").stdout;
        let running = forecast.lines().filter_map(|line| Some(line.split_once(": would run")?.0));
        let report = stale.first().map(|_| &"report");
        assert_eq!(
            running.collect::<Vec<_>>(),
            Vec::from_iter(stale.iter().chain(report).copied()),
            "{forecast}"
        );
        folder.run("run p.toml");
    };
    let edit = |name: &str, old: &str, new: &str| {
        folder.write(name, folder.read(name).replacen(old, new, 1))
    };
    check(&[]);
    edit("test.e", "t", "u");
    check(&["test"]);
    edit("p.toml", "iterations = 1", "iterations = 1\nseed = 2");
    check(&["tune", "test"]);
    edit("p.toml", "order = 2", "order = 2\nerror_rate = 0.001");
    check(&["lm:0", "tune", "test"]);
    edit("train.a", "0-0", "");
    check(&["extract", "tune", "test"]);

    folder.write("names", "[X] ||| s0 ||| <b>\n");
    edit(
        "p.toml",
        "[weights]",
        "[[extra_grammar]]\npath = 'names'\nformat = 'cdec'\nfeature = 'name'\n[weights]\nname = 1000",
    );
    check(&["tune", "test"]);
    assert_mentions(&folder.read("p.work/test.out"), &["<b>"]);
    edit("dev.e", "\n", "");
    assert_mentions(
        &folder.fail("run p.toml --work other"),
        &["dev.e has 119 lines but dev.f has 120"],
    );
    assert!(!folder.path("other").exists());
}

#[test]
fn the_report_tallies_glue_and_matches() {
    let folder = Folder::new();
    folder.write("f", "(S (<i> a) (V b))\n(N c)\n");
    folder.write("e", "(S (V y) (N x))\n(N z)\n");
    folder.write("a", "0-1 1-0\n0-0\n");
    folder.write("source", "c b c\n");
    folder.write("reference", "y z z\n");
    let corpus = "[[corpus]]\nsource_trees = 'f'\ntarget_trees = 'e'\nalign = 'a'\n[grammar]\nkind = 'fuzzy'";
    folder.write(
        "p.toml",
        format!(
            "{corpus}\n[weights]\nglue = -9\n[test]\nsource = 'source'\nreferences = ['reference']"
        ),
    );
    folder.run("run p.toml --work w");
    assert_eq!(folder.read("w/test.out"), "y z z\n");
    let test = &report(&folder, "w")["test"];
    let shares = |side: &str| {
        ["glue", "match", "mismatch"].map(|kind| test[side][kind].as_f64().unwrap().round())
    };
    assert_eq!(
        [shares("source_usage"), shares("target_usage")],
        [[67.0, 0.0, 33.0], [67.0, 33.0, 0.0]]
    );
    assert_mentions(
        &folder.read("w/report.html"),
        &["<code>&lt;i&gt;</code></td><td><code>N</code></td><td class=\"n\">33.3</td>"],
    );
}

#[test]
fn no_output_may_overwrite_an_input() {
    let folder = misled("");
    let references = folder.read("test.e");
    folder.write("p.toml", folder.read("p.toml") + "[[export]]\nformat = 'csv'\noutput = 'test.e'");
    folder.write("a", "0-0\n".repeat(references.lines().count()));
    folder.run("extract --grammar hiero --source test.e --target test.e --align a --out table");
    for command in [
        "run p.toml --work .",
        "lm train test.e -o ./test.e",
        "lm compile test.e -o test.e",
        "export table --format csv --filter test.e -o test.e",
    ] {
        assert_mentions(&folder.fail(command), &["test.e is an input too"]);
        assert_eq!(folder.read("test.e"), references);
    }
}

/// Every word has more translations than the shortlist holds. The rules that were kept must rank as fresh ones do.
#[test]
fn rules_that_are_kept_between_iterations_give_the_weights_of_those_read_again() {
    let folder = Folder::new();
    crate::random::write_corpus(&folder, "", &crate::random::large_corpus(60));
    for kind in ["fuzzy", "ghkm"] {
        let corpus = "corpus = [{ source_trees = 'f.ptb', target_trees = 'e.ptb', align = 'a' }]\nlm = [{ order = 2 }]";
        let tune = "tune = { source = 'f', references = ['e'], iterations = 3, n_best = 10 }";
        folder.write("p.toml", format!("{corpus}\n{tune}\ngrammar.kind = '{kind}'\ndecoder = {{ rule_limit = 2, pop_limit = 9 }}"));
        folder.run("run p.toml --work w");
        let kept = folder.read("w/decoder.toml");
        assert!(report(&folder, "w")["tune"]["best"].as_u64().unwrap() > 0);
        folder.run("run p.toml --work w --force tune --until tune --memory 1MiB");
        assert_eq!(folder.read("w/decoder.toml"), kept);
    }
}
