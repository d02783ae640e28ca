//! `--profile`, and the report's picture of it.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::harness::{Folder, TREES, assert_mentions};
use crate::random::{large_corpus, write_corpus};

pub struct Profile(Value);

impl Profile {
    pub fn read(folder: &Folder) -> Self {
        Self(serde_json::from_str(&folder.read("profile.json")).unwrap())
    }

    fn list(&self, key: &str) -> &[Value] {
        self.0[key].as_array().unwrap()
    }

    /// The workers that spent time in an operator.
    pub fn workers_in(&self, name: &str) -> Vec<u64> {
        let is_it = |it: &&Value| it["name"] == name && it["seconds"].as_f64().unwrap() > 0.0;
        self.list("operators")
            .iter()
            .filter(is_it)
            .map(|it| it["worker"].as_u64().unwrap())
            .collect()
    }

    fn has_channel(&self, from: &str, to: &str) -> bool {
        self.list("channels").iter().any(|it| it["from"] == from && it["to"] == to)
    }
}

#[test]
fn a_profile_has_the_graph_and_each_workers_times() {
    let folder = Folder::new();
    write_corpus(&folder, "", &large_corpus(200));
    let extract =
        format!("extract --grammar fuzzy --nesting {TREES} --out table --threads 3 --profile");
    folder.run(&format!("{extract} profile.json"));
    let profile = Profile::read(&folder);
    let steps = [
        "sentence pairs",
        "phrase pairs",
        "nesting",
        "labels",
        "rules",
        "count rules",
        "count target sides",
    ];
    assert!(steps.iter().all(|step| profile.workers_in(step) == [0, 1, 2]));
    assert!(steps.windows(2).all(|pair| profile.has_channel(pair[0], pair[1])));
    assert!(
        profile.has_channel("counted pairs", "Negate") && !profile.has_channel("rules", "nesting")
    );
    let names: BTreeSet<_> =
        profile.list("operators").iter().map(|it| it["name"].as_str().unwrap()).collect();
    assert_eq!(3 * names.len(), profile.list("operators").len());
    assert!(
        profile
            .list("channels")
            .iter()
            .all(|it| ["from", "to"].iter().all(|end| names.contains(it[end].as_str().unwrap())))
    );
    assert!(profile.list("workers").iter().all(|it| it["cpu_seconds"].as_f64().unwrap() > 0.0));

    // No graph runs for a table that is up to date.
    folder.run(&format!("{extract} profile.json"));
    assert!(Profile::read(&folder).list("operators").is_empty());
    assert_mentions(&folder.fail(&format!("{extract} f")), &["f is an input too"]);
    assert_mentions(
        &folder.fail(&format!("{extract} nowhere/p.json")),
        &["cannot write nowhere/p.json"],
    );
    assert_mentions(&folder.fail("export table --format csv --profile p.json"), &["--cluster"]);
}

#[test]
fn the_report_draws_the_graph_of_the_last_extraction() {
    let folder = Folder::with_corpus("a b\n", "x y\n", "0-0 1-1\n");
    folder.write(
        "p.toml",
        "[[corpus]]\nsource = 'f'\ntarget = 'e'\nalign = 'a'\n[grammar]\nkind = 'hiero'\n",
    );
    for flags in ["", "--force report"] {
        folder.run(&format!("run p.toml {flags}"));
        assert_mentions(
            &folder.read("p.work/report.html"),
            &["The dataflow graph", ">phrase pairs</text>", "stroke-dasharray"],
        );
        let graph =
            &serde_json::from_str::<Value>(&folder.read("p.work/report.json")).unwrap()["graph"];
        let row = |name: &str| {
            graph["rows"].as_array().unwrap().iter().position(|row| row["name"] == name).unwrap()
        };
        for [from, to] in [["rules", "count rules"], ["count rules", "sentence pairs"]] {
            assert!(
                graph["edges"]
                    .as_array()
                    .unwrap()
                    .contains(&serde_json::json!([row(from), row(to)]))
            );
        }
    }
}
