//! Telling corpora apart: their weights, the provenance of rules, and tables with weights of their own.

use std::collections::BTreeSet;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::harness::{
    Folder, Rule, TREES, assert_mentions, is_close, parse_lines, seeded, sorted_lines,
};
use crate::naive::Pair;
use crate::random::{self, write_corpus};

fn pipeline(kind: &str, weights: [f64; 2]) -> String {
    let corpus = |(name, weight)| {
        format!(
            "[[corpus]]\nname = '{name}'\nweight = {weight:?}\nsource = '{name}f'\ntarget = '{name}e'\nalign = '{name}a'\n\
                 source_trees = '{name}f.ptb'\ntarget_trees = '{name}e.ptb'\n"
        )
    };
    let corpora = String::from_iter(["news", "talk"].into_iter().zip(weights).map(corpus));
    format!("{corpora}[input]\nmax_bad = 100\n[grammar]\nkind = '{kind}'\nprovenance = true\n")
}

fn parsed_pairs() -> impl Strategy<Value = Vec<Pair>> {
    let is_usable =
        |pair: &Pair| pair.sides.iter().all(|side| side.tree.is_some()) && !pair.links.is_empty();
    vec(random::pair(6).prop_filter("has trees", is_usable), 2..8)
}

proptest! {
    #![proptest_config(seeded(16))]

    /// A corpus of weight 0.75 is as three copies of it, in a table whose counts are quartered.
    #[test]
    fn weights_are_as_copies_and_provenance_as_each_corpus_alone(
        corpora in [parsed_pairs(), parsed_pairs()],
        quarters in [1..7usize, 1..7usize],
        kind in select(&["hiero", "fuzzy", "exact", "ghkm"][..]),
    ) {
        let folder = Folder::new();
        folder.write("p.toml", pipeline(kind, quarters.map(|it| it as f64 / 4.0)));
        // The first version has the corpora the other way round, so the update moves every pair.
        for names in [["talk", "news"], ["news", "talk"]] {
            names.iter().zip(&corpora).for_each(|(name, pairs)| write_corpus(&folder, name, pairs));
            folder.run("run p.toml --work w --until extract");
        }
        folder.run("run p.toml --work fresh --until extract");
        let (updated, fresh) = (folder.export("w/table"), folder.export("fresh/table"));
        prop_assert_eq!(sorted_lines(&updated), sorted_lines(&fresh));

        let identity = |rule: &Rule| {
            let labels = (kind != "fuzzy").then_some((&rule.source_labels, &rule.target_labels));
            format!("{:?}", (&rule.source, &rule.target, labels))
        };
        let sorted = |jsonl: &str| {
            let mut rules = parse_lines(jsonl);
            rules.sort_by_cached_key(|rule| format!("{} {:?}", identity(rule), (&rule.source_tree, &rule.target_tree)));
            rules
        };
        let plain = |pairs: &[Pair]| {
            write_corpus(&folder, "", pairs);
            sorted(&folder.extract(&format!("--grammar {kind} {TREES}")))
        };
        let alone = corpora.each_ref().map(|pairs| BTreeSet::from_iter(plain(pairs).iter().map(identity)));
        let copied = plain(&[0, 1].map(|corpus| vec![corpora[corpus].clone(); quarters[corpus]].concat()).concat());
        prop_assert_eq!(sorted(&updated).len(), copied.len());
        for (found, expected) in sorted(&updated).iter().zip(&copied) {
            prop_assert!(is_close(4.0 * found.count, expected.count, 1e-4), "{found:?} {expected:?}");
            // Rounding can break a tie between alignments the other way.
            let comparable = expected.scores.iter().filter(|(name, _)| name.starts_with("p_") || found.alignment == expected.alignment);
            for (name, score) in comparable {
                prop_assert!(is_close(found.scores[name], *score, 1e-4), "{found:?} {expected:?}");
            }
            let sources = ["from_news", "from_talk"].into_iter().zip(&alone).filter(|(_, rules)| rules.contains(&identity(found)));
            prop_assert_eq!(found.provenance.as_ref().unwrap(), &Vec::from_iter(sources.map(|it| it.0)));
        }
    }
}

fn two_translations() -> Folder {
    let folder = Folder::new();
    for (name, word) in [("news", "bank"), ("talk", "shore")] {
        for (ending, text) in [
            ("f", "rive"),
            ("e", word),
            ("a", "0-0"),
            ("f.ptb", "(N rive)"),
            ("e.ptb", &format!("(N {word})")),
        ] {
            folder.write(&format!("{name}{ending}"), text);
        }
    }
    folder.write("p.toml", pipeline("hiero", [3.0, 1.0]));
    folder
}

#[test]
fn provenance_reaches_the_decoder_and_every_export() {
    let folder = two_translations();
    folder.run("run p.toml --work w");
    folder.run("score w/table --out scored");
    for table in ["w/table", "scored"] {
        for (weight, word) in [(1.0, "bank\n"), (1.2, "shore\n")] {
            folder.write("decoder.toml", format!("[[grammar]]\npath = '{table}'\n[weights]\np_e_given_f = 1\nfrom_talk = {weight}"));
            assert_eq!(folder.decode("", "rive").unwrap().stdout, word);
        }
    }
    for (format, feature) in [
        ("moses", " from_talk 1 |||"),
        ("cdec", " from_talk=1 "),
        ("joshua", " from_talk=1 "),
        ("travatar", " from_talk=1 "),
    ] {
        folder.run(&format!(
            "export w/table --format {format} -o rules --config {format} --weights decoder.toml"
        ));
        assert_mentions(
            folder.read("rules").lines().find(|line| line.contains("shore")).unwrap(),
            &[feature],
        );
    }
    assert_mentions(&folder.read("cdec.weights"), &["from_talk 1.2"]);
    assert_mentions(
        &folder.run("export w/table --format csv").stdout,
        &[",from_news,from_talk\n", ",0.25,0.25,0,1\n"],
    );
}

#[test]
fn bad_weights_and_names_are_refused_and_new_ones_rebuild() {
    let folder = two_translations();
    folder.run("run p.toml --work w");
    for (old, new, message) in [
        ("3.0", "0", "corpus 1 has the weight 0"),
        ("3.0", "0.12345", "at most three decimals"),
        ("3.0", "nan", "corpus 1 has the weight NaN"),
        ("name = 'talk'", "", "give corpus 2 a `name`"),
    ] {
        folder.write("bad.toml", folder.read("p.toml").replace(old, new));
        assert_mentions(&folder.fail("run bad.toml --work w"), &[message]);
    }
    folder.edit("p.toml", "3.0", "1.0");
    assert_mentions(
        &folder.run("run p.toml --work w").stderr,
        &["building the table", "changed from 3000 to 1000"],
    );
    folder.edit("p.toml", "provenance = true", "");
    assert_mentions(
        &folder.run("run p.toml --work w").stderr,
        &["building the table", "provenance is no longer set"],
    );
}

#[test]
fn a_table_with_a_prefix_has_weights_of_its_own() {
    let folder = two_translations();
    for name in ["news", "talk"] {
        folder.run(&format!(
            "extract --grammar hiero --source {name}f --target {name}e --align {name}a --out {name}"
        ));
    }
    for (weight, word) in [(-1, "bank"), (1, "shore")] {
        let grammars = "[[grammar]]\npath = 'news'\n[[grammar]]\npath = 'talk'\nprefix = 'talk_'";
        folder.write("decoder.toml", format!("{grammars}\n[weights]\ntalk_rules = {weight}"));
        assert_mentions(
            &folder.decode("--n-best 1", "rive").unwrap().stdout,
            &[word, " p_e_given_f= ", " talk_p_e_given_f= "],
        );
    }
    folder.write(
        "p.toml",
        folder.read("p.toml") + "[[extra_grammar]]\npath = 'talk'\nprefix = 'talk_'",
    );
    folder.run("run p.toml --work w");
    assert_mentions(&folder.read("w/decoder.toml"), &["talk_lex_e_given_f = 0.2"]);
}
