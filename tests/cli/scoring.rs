//! Scored tables: smoothing and pruning against their definitions.

use std::collections::{BTreeMap, BTreeSet};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::cluster::write_cluster;
use crate::harness::{
    DEMO_TEST, Folder, Rule, Sides, Symbol, TREES, assert_mentions, in_repository, is_close,
    parse_lines, parse_rules, seeded, sorted_lines,
};
use crate::naive::{Conditioning, Pair, Table};
use crate::random::{self, large_corpus, write_corpus};

/// Leaves in `table` the rules of the pairs, after an update that both added and removed some.
fn extract_by_update(flags: &str, pairs: &[Pair]) -> Folder {
    let folder = Folder::new();
    for pairs in [&[&pairs[1..], &pairs[1..2]].concat(), pairs] {
        write_corpus(&folder, "", pairs);
        let _ = folder.attempt(&format!("extract {TREES} {flags} --max-bad 100 --out table"));
    }
    folder
}

/// Some pairs are repeated, so that there are counts above one.
fn corpus() -> impl Strategy<Value = Vec<Pair>> {
    let parsed = random::pair(6).prop_filter("has trees", |pair| {
        pair.sides.iter().all(|side| side.tree.is_some()) && !pair.links.is_empty()
    });
    vec((parsed, 1..4usize), 2..14)
        .prop_map(|pairs| pairs.into_iter().flat_map(|(pair, copies)| vec![pair; copies]).collect())
}

fn good_turing(count: f64, all: &[f64]) -> f64 {
    let rules_with = |rounded: usize| {
        all.iter().filter(|&&it| (it - 1e-5).ceil() == rounded as f64).count() as f64 + 0.1
    };
    let factor = |rounded: usize| {
        ((rounded + 1) as f64 * rules_with(rounded + 1) / (rounded as f64 * rules_with(rounded)))
            .min(1.0)
    };
    match (count - 2e-5).ceil() as usize {
        rounded @ ..=8 => count * (1..=rounded).map(factor).fold(0.01, f64::max),
        _ => count,
    }
}

/// `sides` has the counts of the rules that share each of its sides.
fn kneser_ney(count: f64, sides: [&[f64]; 2], all: &[f64]) -> f64 {
    let chance_of = |times: f64, count: f64| match times - count.floor() {
        0.0 => 1.0 - count.fract(),
        1.0 => count.fract(),
        _ => 0.0,
    };
    let [once, twice] =
        [1.0, 2.0].map(|times| all.iter().map(|&count| chance_of(times, count)).sum::<f64>());
    let present =
        |counts: &[f64]| counts.iter().map(|&count| 1.0 - chance_of(0.0, count)).sum::<f64>();
    let discount = if once > 0.0 { once / (once + 2.0 * twice) } else { 0.0 };
    count + discount * (present(sides[0]) * present(sides[1]) / present(all) - present(&[count]))
}

/// Minus the log of the chance that two sets of so many pairs, drawn from all, share at least so many.
fn fisher([both, source, target]: [usize; 3], all: usize) -> f64 {
    let choose = |all: usize, some: usize| {
        (0..some)
            .map(|taken| all.saturating_sub(taken) as f64 / (some - taken) as f64)
            .product::<f64>()
    };
    let ways = |shared| choose(source, shared) * choose(all - source, target - shared);
    -((both..=source.min(target)).map(ways).sum::<f64>() / choose(all, target)).ln()
}

const GRAMMARS: [(&str, Conditioning); 4] = [
    ("hiero", Conditioning::Hierarchical),
    ("fuzzy", Conditioning::Hierarchical),
    ("exact", Conditioning::Symbols),
    ("ghkm", Conditioning::Labels),
];

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn smoothed_scores_are_as_defined(pairs in corpus(), grammar in 0..GRAMMARS.len()) {
        let (folder, naive) = (extract_by_update(&format!("--grammar {}", GRAMMARS[grammar].0), &pairs), Table::new(GRAMMARS[grammar].1));
        let plain = parse_lines(&folder.export("table"));
        // An exact rule is smoothed together with those that differ only in their fragments.
        let flat = |rule: &Rule| format!("{:?}", (&rule.source, &rule.target, &rule.source_labels, &rule.target_labels));
        let (mut counts, mut by_side) = (BTreeMap::new(), BTreeMap::<_, Vec<f64>>::new());
        plain.iter().for_each(|rule| counts.entry(flat(rule)).or_insert((rule, 0.0)).1 += rule.count);
        for (rule, count) in counts.values() {
            (0..2).for_each(|side| by_side.entry(naive.total_of(rule, side)).or_default().push(*count));
        }
        let all = Vec::from_iter(counts.values().map(|it| it.1));
        for how in ["good-turing", "kneser-ney"] {
            let smoothed = parse_lines(&folder.run(&format!("export table --format jsonl --smoothing {how}")).stdout);
            prop_assert_eq!(smoothed.len(), plain.len());
            for (found, rule) in smoothed.iter().zip(&plain) {
                let (count, sides) = (counts[&flat(rule)].1, [0, 1].map(|side| &by_side[&naive.total_of(rule, side)][..]));
                let factor = if how == "good-turing" { good_turing(count, &all) } else { kneser_ney(count, sides, &all) } / count;
                for (name, score) in &rule.scores {
                    let expected = if name.starts_with("p_") { factor * score } else { *score };
                    prop_assert!(is_close(found.scores[name], expected, 1e-3), "{how}: {name} should be {expected} in {found:?}");
                }
            }
        }
    }

    #[test]
    fn pruning_by_count_and_rank_changes_no_score(pairs in corpus(), grammar in 0..GRAMMARS.len(), flags in select(&["", "--top 2", "--min-count 1.5", "--top 1 --min-count 0.2"][..])) {
        let folder = extract_by_update(&format!("--grammar {}", GRAMMARS[grammar].0), &pairs);
        folder.run(&format!("score table --out scored {flags}"));
        for format in if flags.is_empty() { &["csv", "jsonl"][..] } else { &["csv"] } {
            let export = |table: &str| folder.run(&format!("export {table} --format {format}")).stdout;
            prop_assert_eq!(export("scored"), export(&format!("table {flags}")));
        }
    }

    #[test]
    fn significance_is_by_fishers_test(pairs in corpus(), limits in random::limits(), threshold in select(&["a+e", "a-e", "1.3", "6"][..])) {
        let folder = extract_by_update(&format!("--grammar hiero {}", limits.flags()), &pairs);
        let names = |[source, target]: &Sides| {
            let unnumbered = target.iter().map(|it| if let Symbol::Gap(_) = it { &Symbol::Gap(1) } else { it });
            [format!("{source:?} {target:?}"), format!("source {source:?}"), format!("target {:?}", Vec::from_iter(unnumbered))]
        };
        let mut pairs_with = BTreeMap::<String, usize>::new();
        for pair in &pairs {
            let mut own = Table::default();
            own.add(pair, &[limits], false, false);
            BTreeSet::from_iter(own.sides().flat_map(names)).into_iter().for_each(|name| *pairs_with.entry(name).or_default() += 1);
        }
        let alpha = (pairs.len() as f64).ln();
        let least = threshold.parse().unwrap_or(if threshold == "a+e" { alpha + 1e-4 } else { alpha - 1e-4 });
        prop_assume!(least >= 1.0);
        let mut expected = parse_rules(&folder.export("table"));
        expected.retain(|sides, _| matches!(sides[0][..], [Symbol::Word(_)]) || fisher(names(sides).map(|it| pairs_with[&it]), pairs.len()) > least);
        folder.run(&format!("prune table --out scored --significance {threshold}"));
        prop_assert_eq!(format!("{:?}", parse_rules(&folder.export("scored"))), format!("{expected:?}"));
    }
}

#[test]
fn a_scored_table_depends_on_no_worker_and_decodes_as_its_export_does() {
    let (folder, score) =
        (Folder::new(), "score table --smoothing kneser-ney --significance a-e --top 9 --out");
    write_corpus(&folder, "", &large_corpus(150));
    folder.run(&format!("extract --grammar hiero {TREES} --out table"));
    folder.run(&format!("{score} alone --threads 1"));
    write_cluster(&folder, "threads = 2", &["", ""]);
    folder.run(&format!("{score} spread --cluster hosts.toml --memory 8MiB"));
    assert!(folder.export("alone") == folder.export("spread"));
    assert_mentions(
        &folder.run("inspect alone").stdout,
        &["smoothing kneser-ney, ", "significance a-e"],
    );

    folder.run("export alone --format moses -o rules");
    let best_scores = |grammar: &str| {
        let weights = "[weights]\np_e_given_f = 1\np_f_given_e = 0.7\nunknown = -9";
        folder.write("decoder.toml", format!("[[grammar]]\n{grammar}\n{weights}"));
        let input = Vec::from_iter(folder.read("f").lines().take(20)).join("\n");
        let lines = folder.decode("--n-best 1", input).unwrap().stdout;
        Vec::from_iter(
            lines.lines().map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()),
        )
    };
    let (ours, as_text) =
        (best_scores("path = 'alone'"), best_scores("path = 'rules'\nformat = 'moses'"));
    assert!(ours.len() == 20 && ours.iter().zip(&as_text).all(|(a, b)| is_close(*a, *b, 1e-4)));
    assert_ne!(ours, best_scores("path = 'table'"));
}

#[test]
fn counted_and_scored_tables_are_not_taken_for_each_other() {
    let folder = extract_by_update("--grammar hiero", &large_corpus(5));
    folder.run("score table --out scored");
    folder.copy_from(&folder.path("table"), "other");
    for (command, message) in [
        ("score scored --out again", "scored already"),
        ("export scored --format csv --smoothing good-turing", "scored already"),
        ("score table --out table", "a table of counts"),
        ("score table --out other", "a table of counts"),
        ("score table --out scored --significance 0.05", "give 1 or more"),
        (&format!("extract --grammar hiero {TREES} --out scored"), "cannot be updated"),
        ("explain rule scored x", "no sentence pairs"),
    ] {
        assert_mentions(&folder.fail(command), &[message]);
    }
    assert_eq!(folder.export("scored"), folder.export("table"));
}

#[test]
fn a_pipeline_exports_and_translates_with_the_scored_table() {
    let more = format!(
        "[scores]\nsmoothing = 'good-turing'\ntop = 1\n[[export]]\nformat = 'jsonl'\n[test]\n{DEMO_TEST}"
    );
    let folder = Folder::with_demo(&more);
    for reason in ["it has not run yet", "up to date", "the table changed"] {
        assert_mentions(
            &folder.run("run p.toml --work w").stderr,
            &[&format!("== score: {reason}")],
        );
        let expected =
            folder.run("export w/table --format jsonl --smoothing good-turing --top 1").stdout;
        assert_eq!(folder.read("w/rules.jsonl"), expected);
        if reason == "up to date" {
            folder.edit("demo/train.align", "0-0 ", "");
        }
    }
    assert_mentions(&folder.read("w/decoder.toml"), &["path = \"scored\""]);
    assert_mentions(&folder.read("w/report.html"), &["smoothing good-turing"]);
    assert_mentions(&folder.run("verify w").stdout, &["w/scored: whole"]);
}

#[test]
fn version_3_tables_are_read_and_updated() {
    let folder = Folder::new();
    folder.copy_from(&in_repository("tests/fixtures/table-v3/files"), ".");
    for name in ["table", "scored"] {
        folder.copy_from(
            &in_repository(&format!("tests/fixtures/table-v3/{name}")),
            &format!("w/{name}"),
        );
        assert_eq!(folder.export(&format!("w/{name}")), folder.read(&format!("{name}.jsonl")));
    }
    folder.edit("b.align", "0-0 ", "");
    assert_mentions(&folder.run("run p.toml --work w").stderr, &["1 added, 1 removed"]);
    folder.run("run p.toml --work fresh");
    assert_eq!(
        sorted_lines(&folder.export("w/scored")),
        sorted_lines(&folder.export("fresh/scored"))
    );
}
