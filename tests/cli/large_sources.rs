//! Source sides with too many rules to hold, which the decoder, `inspect` and `explain` stream.

use std::fmt::Write;
use std::process::{Command, Stdio};

use crate::decode::parse_n_best;
use crate::harness::{Folder, TEXT, assert_mentions};

/// The output of a command, and the most memory that it was seen to hold, in MiB. Mapped files count.
fn measure(folder: &Folder, mut command: Command) -> (String, u64) {
    let output = std::fs::File::create(folder.path("output")).unwrap();
    let (mut child, mut peak) = (command.stdout(output).stderr(Stdio::null()).spawn().unwrap(), 0);
    while child.try_wait().unwrap().is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id()));
        let kib =
            |status: String| status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse().ok();
        peak = peak.max(status.ok().and_then(kib).unwrap_or(0));
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    assert!(child.wait().unwrap().success(), "{command:?}");
    (folder.read("output"), peak >> 10)
}

#[test]
fn a_million_rules_of_one_source_side_are_never_held() {
    let common = [(999, 999, 4), (0, 7, 3), (500, 1, 2)];
    let once = (0..1_000_000).map(|rule| (rule / 1000, rule % 1000, 1));
    let target: String =
        once.chain(common).map(|(u, v, n)| format!("u{u} v{v}\n").repeat(n)).collect();
    // The longer source side comes straight after the large one in the table.
    let folder = Folder::with_corpus(
        &("s\n".repeat(1_000_009) + "s s\n"),
        &(target + "twice\n"),
        &("0-0 0-1\n".repeat(1_000_009) + "0-0 1-0\n"),
    );
    folder.run(&format!("extract --grammar hiero {TEXT} --out table"));

    let (listing, peak) = measure(&folder, folder.command("inspect table s --top 4"));
    let rules =
        Vec::from_iter(listing.lines().skip(1).map(|it| it.split_once("||| [X] ").unwrap().1));
    assert_eq!(rules, ["u999 v999", "u0 v7", "u500 v1", "u0 v0"]);
    assert!(peak < 48, "inspect took {peak} MiB");

    folder.write("input", "s\ns s\n");
    for setting in ["rule_limit = 3", "top_rules = 3"] {
        let config = "[[grammar]]\npath = 'table'\n[weights]\np_e_given_f = 1\n[decoder]";
        folder.write("decoder.toml", format!("{config}\n{setting}"));
        let mut decoder = folder.decoder("--n-best 9 --memory 32MiB --threads 1");
        decoder.stdin(std::fs::File::open(folder.path("input")).unwrap());
        let (output, peak) = measure(&folder, decoder);
        let best = Vec::from_iter(output.lines().map(parse_n_best).take(4));
        let expected = [("u999 v999", 5), ("u0 v7", 4), ("u500 v1", 3), ("twice", 1_000_009)];
        assert_eq!(best.len(), expected.len());
        for ((text, _, score), (wanted, count)) in best.into_iter().zip(expected) {
            let log_probability = (f64::from(count) / 1_000_009.0).ln();
            assert!(text == wanted && (score - log_probability).abs() < 1e-3, "{output}");
        }
        assert!(peak < 64, "the decoder took {peak} MiB");
    }
    let origins = folder.run_words(&["explain", "rule", "table", "s ||| u0 v7"]);
    assert_mentions(&origins, &["It comes from 4 pair(s)"]);
}

const LABELS: usize = 12;

/// `[X] s` has 2,000 rules for each label of its gap. Of those, 35 are common, with counts from 2 to
/// 36, and come at random places in the table's order. The word `zN` has the label `LN`.
fn labelled_corpus() -> Folder {
    let (folder, mut rng) = (Folder::new(), fastrand::Rng::with_seed(1));
    let [mut source, mut target, mut links] = <[String; 3]>::default();
    for label in 0..LABELS {
        let mut counts = Vec::from_iter((0..2000).map(|rule| if rule < 35 { rule + 2 } else { 1 }));
        rng.shuffle(&mut counts);
        for (rule, count) in counts.into_iter().enumerate() {
            for _ in 0..count {
                writeln!(source, "(S (A x) (B s))").unwrap();
                writeln!(target, "(S (W w{rule}) (W c{count}) (W l{label}) (L{label} y))").unwrap();
                writeln!(links, "0-3 1-0 1-1 1-2").unwrap();
            }
        }
        writeln!(source, "(A z{label})").unwrap();
        writeln!(target, "(L{label} end)").unwrap();
        writeln!(links, "0-0").unwrap();
    }
    [("f.ptb", source), ("e.ptb", target), ("a", links)]
        .iter()
        .for_each(|it| folder.write(it.0, &it.1));
    folder
}

#[test]
fn the_limits_on_rules_hold_for_each_label_of_a_large_source_side() {
    let folder = labelled_corpus();
    let input: String = (0..LABELS).map(|label| format!("z{label} s\n")).collect();
    // A negative weight prefers the rarest of the 30 rules that are read.
    for (kind, weight, counts) in
        [("fuzzy", 1, [36, 35, 34]), ("ghkm", 1, [36, 35, 34]), ("ghkm", -1, [7, 8, 9])]
    {
        let corpus = "--source-trees f.ptb --target-trees e.ptb --align a";
        folder.run(&format!("extract --grammar {kind} {corpus} --out table"));
        folder.write(
            "decoder.toml",
            format!(
                "[[grammar]]\npath = 'table'\n[weights]\np_e_given_f = {weight}\n\
             [decoder]\nrule_limit = 3\nbeam = inf\nmust_match = 'target'"
            ),
        );
        let output = folder.decode("--n-best 20", &input).unwrap().stdout;
        let by_the_rule = output.lines().filter_map(|it| parse_n_best(it).0.strip_suffix(" end"));
        let found = Vec::from_iter(by_the_rule.map(|text| text.split_once(' ').unwrap().1));
        let expected =
            (0..LABELS).flat_map(|label| counts.map(|count| format!("c{count} l{label}")));
        assert_eq!(found, Vec::from_iter(expected), "{kind} {weight}");
    }
}

#[test]
fn rule_selection_counts_every_competitor_of_a_large_source_side() {
    let folder = Folder::with_corpus("", "", &"0-0\n".repeat(20_000));
    folder.write("f", "(N s)\n".repeat(20_000));
    folder.write("e", String::from_iter((0..20_000).map(|pair| format!("t{}\n", pair % 10_000))));
    let corpus = "[[corpus]]\nsource_trees = 'f'\ntarget = 'e'\nalign = 'a'";
    folder.write("p.toml", format!("{corpus}\n[grammar]\nkind = 'hiero'\n[selection]"));
    folder.run("run p.toml --work .");
    let figures: serde_json::Value = serde_json::from_str(&folder.read("selection.json")).unwrap();
    assert_eq!(figures["diversity"][0]["competitors"].as_f64(), Some(9999.0));
    // Only the two occurrences of each of the 30 rules that take part are examples.
    let examples = ["examples", "held_out_examples"].map(|key| figures[key].as_u64().unwrap());
    assert_eq!(examples[0] + examples[1], 60);
}
