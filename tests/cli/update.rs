//! An updated table against a fresh one.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::harness::{Folder, TREES, assert_mentions, seeded, sorted_lines};
use crate::naive::Pair;
use crate::random::{self, large_corpus, write_corpus};

const GRAMMARS: [&str; 5] = ["hiero", "fuzzy", "fuzzy --nesting", "exact", "ghkm"];

#[derive(Clone, Debug)]
enum Edit {
    Insert(Index, Box<Pair>),
    Repeat(Index),
    Remove(Index),
    Swap(Index, Index),
    NewWord(Index, u8),
    DropLink(Index),
    /// Makes the pair a bad one.
    Break(Index),
}

impl Edit {
    fn any() -> impl Strategy<Value = Self> {
        let at = any::<Index>;
        prop_oneof![
            (at(), random::pair(7)).prop_map(|(at, pair)| Self::Insert(at, pair.into())),
            at().prop_map(Self::Repeat),
            at().prop_map(Self::Remove),
            (at(), at()).prop_map(|(a, b)| Self::Swap(a, b)),
            (at(), 0..3u8).prop_map(|(at, word)| Self::NewWord(at, word)),
            at().prop_map(Self::DropLink),
            at().prop_map(Self::Break),
        ]
    }

    fn apply(self, pairs: &mut Vec<Pair>) {
        let len = pairs.len();
        match self {
            Self::Insert(at, pair) => pairs.insert(at.index(len + 1), *pair),
            Self::Repeat(at) => pairs.push(at.get(pairs).clone()),
            Self::Remove(at) if len > 1 => drop(pairs.remove(at.index(len))),
            Self::Remove(_) => {}
            Self::Swap(a, b) => pairs.swap(a.index(len), b.index(len)),
            Self::NewWord(at, word) => {
                at.get_mut(pairs).sides[usize::from(word % 2)].words[0] = format!("new{word}")
            }
            Self::DropLink(at) => drop(at.get_mut(pairs).links.pop_first()),
            Self::Break(at) => drop(at.get_mut(pairs).links.insert((99, 99))),
        }
    }
}

pub fn generations(folder: &Folder, manifest: &str) -> usize {
    let manifest: serde_json::Value = serde_json::from_str(&folder.read(manifest)).unwrap();
    manifest["generations"].as_array().unwrap().len()
}

proptest! {
    #![proptest_config(seeded(24))]

    /// Small corpora are compacted often, and checkpoints after every pair make many generations.
    #[test]
    fn an_updated_table_has_the_lines_of_a_fresh_one(
        grammar in proptest::sample::select(&GRAMMARS[..]),
        limits in random::limits(),
        mut pairs in vec(random::pair(7), 1..60),
        rounds in vec((vec(Edit::any(), 0..4), 1..4, prop::bool::weighted(0.2)), 1..10),
    ) {
        let folder = Folder::new();
        let extract = format!("extract --grammar {grammar} {TREES} {} --max-bad 100", limits.flags());
        for (edits, threads, has_checkpoints) in rounds {
            edits.into_iter().for_each(|edit| edit.apply(&mut pairs));
            write_corpus(&folder, "", &pairs);
            let every = if has_checkpoints { "0s" } else { "1h" };
            folder.run(&format!("{extract} --out table --threads {threads} --checkpoint-every {every}"));
            folder.run(&format!("{extract} --out fresh --rebuild"));
            let (updated, fresh) = (folder.export("table"), folder.export("fresh"));
            prop_assert_eq!(sorted_lines(&updated), sorted_lines(&fresh));
        }
    }
}

#[test]
fn small_updates_add_generations_until_they_are_compacted() {
    for grammar in &GRAMMARS[..3] {
        let (folder, pairs) = (Folder::new(), large_corpus(310));
        let extract = format!("extract --grammar {grammar} {TREES} --out");
        let mut counts = Vec::new();
        for step in 0..8 {
            write_corpus(&folder, "", &pairs[step..300 + step]);
            let summary = folder.run(&format!("{extract} table")).stderr;
            assert_eq!(summary.contains("1 added, 1 removed"), step > 0, "{summary}");
            counts.push(generations(&folder, "table/manifest.json"));
        }
        assert_eq!(counts, [1, 2, 3, 4, 5, 6, 2, 3]);
        folder.run(&format!("{extract} fresh"));
        let rules = |table| {
            folder.run(&format!("verify {table}")).stdout.split(' ').nth(3).map(String::from)
        };
        assert_eq!(rules("table"), rules("fresh"));
        for flags in ["", "--top 2 --memory 1MiB"] {
            let export = |table| {
                folder.run(&format!("export {table} --format jsonl --sorted {flags}")).stdout
            };
            assert!(export("table") == export("fresh"), "{grammar} {flags}");
        }
    }
}

#[test]
fn an_unchanged_rerun_writes_nothing_and_new_settings_rebuild() {
    let (folder, mut pairs) = (Folder::new(), large_corpus(20));
    write_corpus(&folder, "", &pairs);
    let extract = format!("extract --grammar fuzzy {TREES} --out table");
    folder.run(&extract);
    let written = || {
        (
            folder.list("table"),
            folder.path("table/manifest.json").metadata().unwrap().modified().unwrap(),
        )
    };
    let before = written();
    assert_mentions(
        &folder.run(&extract).stderr,
        &["the table is up to date", "pairs read     20"],
    );
    assert_eq!(written(), before);

    pairs.reverse();
    write_corpus(&folder, "", &pairs);
    assert_mentions(&folder.run(&extract).stderr, &["0 added, 0 removed"]);
    assert_eq!(folder.list("table"), before.0);

    let log = folder.run(&format!("{extract} --nesting --max-gaps 1")).stderr;
    assert_mentions(
        &log,
        &[
            "building the table, since nesting changed from false to true, max_gaps changed from 2 to 1",
        ],
    );
    let rebuilt = folder.export("table");
    assert_eq!(rebuilt, folder.extract(&format!("--grammar fuzzy {TREES} --nesting --max-gaps 1")));
}
