use proptest::collection::vec;

use crate::harness::{Folder, assert_mentions, in_repository, parse_rules};
use crate::naive::{Limits, Table};
use crate::random::{self, large_corpus, write_corpus};

const ONE_CORPUS: &str = "[[corpus]]\nname = 'all'\nsource = 'f'\ntarget = 'e'\nalign = 'a'\n";

/// Runs a shipped pipeline on random data, and checks it against the paper's Table 2.
fn check_paper_settings(name: &str, language: &str, core: Limits, full: Limits) {
    let (folder, mut expected) = (Folder::new(), Table::default());
    let pairs = large_corpus(6);
    std::fs::create_dir(folder.path("data")).unwrap();
    for (part, pairs, tiers) in
        [("core", &pairs[..2], &[core, full][..]), ("rest", &pairs[2..], &[full])]
    {
        write_corpus(&folder, "", pairs);
        let source = [("f", language.to_owned()), ("f.ptb", format!("{language}.ptb"))];
        for (from, to) in source.into_iter().chain([
            ("e", "en".into()),
            ("e.ptb", "en.ptb".into()),
            ("a", "align".into()),
        ]) {
            std::fs::rename(folder.path(from), folder.path(&format!("data/{part}.{to}.gz")))
                .unwrap();
        }
        pairs.iter().for_each(|pair| expected.add(pair, tiers, true, true));
    }
    for set in ["dev", "test"] {
        [language, "en"]
            .iter()
            .for_each(|ending| folder.write(&format!("data/{set}.{ending}.gz"), "w0 w1\n"));
    }
    std::fs::copy(in_repository(&format!("pipelines/{name}.toml")), folder.path("p.toml")).unwrap();
    folder.run("run p.toml");
    expected.check(&folder.export("p.work/table"));
}

#[test]
fn the_papers_pipelines_add_up_their_tiers() {
    let core = Limits { max_symbols: 6, min_gaps: 1, ..Limits::DEFAULT };
    let full = Limits { max_gaps: 0, min_gaps: 0, loose: [usize::MAX, 1], ..core };
    check_paper_settings("chiang2010-chinese", "zh", core, full);
    let core = Limits { max_span: 15, loose: [usize::MAX, 2], ..core };
    check_paper_settings(
        "chiang2010-arabic",
        "ar",
        core,
        Limits { max_gaps: 0, min_gaps: 0, ..core },
    );
}

#[test]
fn the_demo_runs_cleanly() {
    let folder = Folder::new();
    folder.copy_from(&in_repository("pipelines/demo"), "demo");
    std::fs::copy(in_repository("pipelines/demo.toml"), folder.path("demo.toml")).unwrap();
    assert_mentions(&folder.run("run demo.toml --work w").stderr, &["pairs skipped  0\n"]);
    assert_mentions(&folder.read("w/test.out"), &["Paul 's dog eats"]);
    let rules = parse_rules(&folder.read("w/rules.jsonl"));
    assert_eq!(rules.len(), folder.read("w/rules.moses").lines().count());
    assert_mentions(
        &folder.read("w/rules.csv"),
        &["\"le [X,1] de [X,2]\",\"[X,2] 's [X,1]\",NP N NP,NP NN NP"],
    );
}

#[test]
fn mistakes_are_named_before_any_work() {
    let folder = Folder::with_corpus("a\n", "b\n", "0-0\n");
    for (rest, pieces) in [
        (
            "[grammar]\nkind = 'hiero'\nmax_spam = 3",
            &["p.toml:8: unknown key `max_spam`; did you mean `max_span`?"][..],
        ),
        ("[grammar]\nkind = 'fuzy'", &["p.toml:7:", "did you mean `fuzzy`?"]),
        ("[grammar]\nkind = 'hiero'\nloose_source = 'all'", &["p.toml:8:", "or \"inf\""]),
        (
            "[grammar]\nkind = 'hiero'\n[[grammar.tier]]\ncorpora = ['al']",
            &["\"al\", but the corpora are: all"],
        ),
        ("[grammar]\nkind = 'hiero'\n[[grammar.tier]]\ncorpora = []", &["corpus 1 is in no tier"]),
        (
            "[grammar]\nkind = 'hiero'\n[[export]]\nformat = 'csv'\n[[export]]\nformat = 'csv'",
            &["both write"],
        ),
        (
            "[grammar]\nkind = 'hiero'\n[[export]]\nformat = 'csv'\nfilter = 'gone'",
            &["cannot read gone"],
        ),
        (
            "[grammar]\nkind = 'hiero'\n[[export]]\nformat = 'moses'\n[[export]]\nformat = 'moses'\noutput = 'rules.moses.gz'",
            &["both write p.work/rules.moses.glue"],
        ),
        (
            "[grammar]\nkind = 'hiero'\n[[export]]\nformat = 'csv'\noutput = 'table/manifest.json'",
            &["both write"],
        ),
        ("", &["there is no [grammar]"]),
    ] {
        folder.write("p.toml", format!("{ONE_CORPUS}{rest}\n"));
        assert_mentions(&folder.fail("run p.toml"), pieces);
        assert!(!folder.path("p.work").exists());
    }
}

#[test]
fn the_shipped_schemas_are_current() {
    for kind in ["pipeline", "cluster", "decoder", "manifest", "rule", "profile"] {
        let shipped =
            std::fs::read_to_string(in_repository(&format!("schemas/{kind}.json"))).unwrap();
        let current = Folder::new().run(&format!("schema {kind}")).stdout;
        assert!(shipped == current, "run: cargo run -- schema {kind} > schemas/{kind}.json");
    }
}

#[test]
fn only_stale_stages_run_again() {
    let folder = Folder::with_corpus("a b\n", "x y\n", "0-0 1-1\n");
    folder.write("text", "a\n");
    let mut pipeline = format!(
        "{ONE_CORPUS}[grammar]\nkind = 'hiero'\n[[export]]\nformat = 'csv'\nfilter = 'text'\n"
    );
    // Checks the forecast, and then that running leaves nothing to do.
    let check = |pipeline: &str, flags: &str, pieces: &[&str]| {
        folder.write("p.toml", pipeline);
        assert_mentions(&folder.run(&format!("run p.toml --dry-run {flags}")).stdout, pieces);
        let log = folder.run(&format!("run p.toml {flags}")).stderr;
        assert!(!folder.run("run ./p.toml --dry-run").stdout.contains("would run"));
        log
    };
    folder.write("p.toml", &pipeline);
    folder.run("run p.toml --dry-run");
    assert!(!folder.path("p.work").exists());
    check(&pipeline, "", &["extract: would run: building the table, since there is no table yet"]);

    // A new time stamp is no change.
    folder.write("f", "a b\n");
    let log = check(&pipeline, "", &["extract: up to date", "export:rules.csv: up to date"]);
    assert_mentions(&log, &["the table is up to date", "== export:rules.csv: up to date"]);

    pipeline += "[[export]]\nformat = 'moses'\n";
    let log = check(
        &pipeline,
        "",
        &[
            "extract: up to date",
            "rules.csv: up to date",
            "rules.moses: would run: it has not run yet",
        ],
    );
    assert_mentions(&log, &["the table is up to date"]);
    folder.write("text", "b\n");
    check(&pipeline, "", &["rules.csv: would run: the filter changed", "rules.moses: up to date"]);
    assert_mentions(&folder.read("p.work/rules.csv"), &["\nb,y,"]);
    pipeline += "top = 1\n";
    check(&pipeline, "", &["rules.csv: up to date", "rules.moses: would run: top changed"]);
    folder.write("p.work/rules.moses.glue", "edited");
    check(&pipeline, "", &["rules.moses.glue is missing or was changed"]);
    check(
        &pipeline,
        "--force export:rules.csv",
        &["rules.csv: would run: that was asked for", "rules.moses: up to date"],
    );
    check(
        &pipeline,
        "--force extract",
        &["extract: would run: building the table, since that was asked for"],
    );
    folder.write("e", "x z\n");
    assert_mentions(
        &check(&pipeline, "", &["updating the table, since e changed"]),
        &["rules.csv: the table changed"],
    );
    assert_mentions(&folder.read("p.work/rules.csv"), &["\nb,z,"]);
    check(
        &pipeline.replace("'hiero'", "'hiero'\nmax_span = 1"),
        "",
        &["max_span changed from 10 to 1"],
    );
    assert_mentions(
        &folder.fail("run p.toml --force exprot"),
        &["the stages are extract, export:rules.csv"],
    );
}

#[test]
fn the_ready_made_systems_run_to_a_score() {
    let (folder, parsed) = (Folder::new(), random::sample(vec(random::parsed_pair(6), 20)));
    let parsed: Vec<_> =
        parsed.into_iter().filter(|it| it.0.sides.iter().all(|side| side.tree.is_some())).collect();
    write_corpus(&folder, "", &Vec::from_iter(parsed.iter().map(|it| it.0.clone())));
    random::write_parses(&folder, "f.conllu", &parsed);
    std::fs::create_dir(folder.path("data")).unwrap();
    for (ours, theirs) in [
        ("f", "fr"),
        ("e", "en"),
        ("a", "align"),
        ("f.ptb", "fr.ptb"),
        ("e.ptb", "en.ptb"),
        ("f.conllu", "fr.conllu"),
    ] {
        ["train", "dev", "test"]
            .iter()
            .for_each(|set| folder.write(&format!("data/{set}.{theirs}.gz"), folder.read(ours)));
    }
    for (name, feature) in [
        ("braune2015-hiero", "glue"),
        ("braune2015-hiero-selection", "selection"),
        ("braune2015-ghkm", "glue"),
        ("braune2015-ghkm-selection", "selection"),
        ("chiang2010-exact", "source_match"),
        ("dep2str", "glue"),
        ("wf-dep2str-mono", "glue"),
        ("wf-dep2str", "reordering"),
    ] {
        std::fs::copy(in_repository(&format!("pipelines/{name}.toml")), folder.path("p.toml"))
            .unwrap();
        let log = folder.run(&format!("run p.toml --work {name}")).stderr;
        assert!(log.contains("\nBLEU ") && !log.contains("warning"), "{name}: {log}");
        assert_mentions(
            &folder.read(&format!("{name}/decoder.toml")),
            &[&format!("\n{feature} = ")],
        );
    }
}

#[test]
fn decoder_settings_alone_give_a_configuration() {
    for (table, line) in [("decoder", "pop_limit = 5"), ("weights", "words = 3.0")] {
        let folder = Folder::with_corpus("a\n", "b\n", "0-0\n");
        folder.write("p.toml", format!("{ONE_CORPUS}[grammar]\nkind = 'hiero'\n[{table}]\n{line}"));
        folder.run("run p.toml --work .");
        assert_mentions(&folder.read("decoder.toml"), &[line]);
    }
}
