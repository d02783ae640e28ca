//! Stores that are made out of core, from ARPA files and straight from text.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::process::Stdio;

use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use serde_json::Value;

use crate::cluster::write_cluster;
use crate::harness::{Folder, assert_mentions, gunzip, is_close, seeded};
use crate::lm::perplexity;
use crate::profile::Profile;

const WORDS: [&str; 6] = ["<unk>", "<s>", "</s>", "a", "b", "c"];

/// Each n-gram's log probability and backoff, as a file lists them.
#[derive(Debug)]
struct Listed {
    order: usize,
    ngrams: BTreeMap<Vec<&'static str>, (f32, f32)>,
}

/// A model that lacks any of its n-grams' parts. Its numbers are eighths, so their sums are exact.
fn listed() -> impl Strategy<Value = Listed> {
    let numbers = || (-24..0i8, prop_oneof![Just(0), -8..4i8]);
    let longer = btree_map(vec(prop::sample::select(&WORDS[..]), 2..6), numbers(), 0..40);
    (1..6usize, vec(numbers(), WORDS.len()), longer).prop_map(|(order, unigrams, longer)| {
        let all = WORDS.iter().map(|&word| vec![word]).zip(unigrams).chain(longer);
        let scale = |(ngram, (probability, backoff)): (Vec<_>, (i8, i8))| {
            let backoff = if ngram.len() == order { 0 } else { backoff };
            (ngram, (f32::from(probability) / 8.0, f32::from(backoff) / 8.0))
        };
        Listed { order, ngrams: all.filter(|it| it.0.len() <= order).map(scale).collect() }
    })
}

impl Listed {
    fn arpa(&self) -> String {
        let (mut header, mut sections) = (String::new(), String::new());
        for order in 1..=self.order {
            let ngrams = self.ngrams.iter().filter(|it| it.0.len() == order);
            header += &format!("ngram {order}={}\n", ngrams.clone().count());
            sections += &format!("\\{order}-grams:\n");
            sections.extend(ngrams.map(|(it, (p, b))| format!("{p} {} {b}\n", it.join(" "))));
        }
        format!("\\data\\\n{header}{sections}\\end\\\n")
    }

    fn backoff(&self, context: &[&'static str]) -> f32 {
        self.ngrams.get(context).map_or(0.0, |numbers| numbers.1)
    }

    /// The listed n-grams, and every run of words within one.
    fn closure(&self) -> BTreeSet<&[&'static str]> {
        self.ngrams.keys().flat_map(|it| (1..=it.len()).flat_map(|n| it.windows(n))).collect()
    }

    fn probability(&self, ngram: &[&'static str]) -> f32 {
        if let Some(numbers) = self.ngrams.get(ngram) {
            return numbers.0;
        }
        let backed_off = self.probability(&ngram[1..]) + self.backoff(&ngram[..ngram.len() - 1]);
        if self.closure().contains(ngram) { backed_off.min(0.0) } else { backed_off }
    }

    /// What an exact store should hold, sorted: each n-gram's two numbers, with its flags in their signs.
    fn entries(&self) -> Vec<[u32; 2]> {
        let all = self.closure();
        let has_longer =
            |ngram: &[&'static str], part: for<'a> fn(&'a [&'static str]) -> &'a [&'static str]| {
                all.iter().any(|other| part(other) == ngram)
            };
        let entry = |&ngram: &&[&'static str]| {
            let extends_right = all.iter().filter(|other| other.ends_with(ngram)).any(|other| {
                self.backoff(other) != 0.0 || has_longer(other, |it| &it[..it.len() - 1])
            });
            let sign = if has_longer(ngram, |it| &it[1..]) { 1.0 } else { -1.0 };
            let backoff = if extends_right { self.backoff(ngram) } else { -0.0 };
            [self.probability(ngram).copysign(sign), backoff].map(f32::to_bits)
        };
        let mut entries = Vec::from_iter(all.iter().map(entry));
        entries.sort();
        entries
    }

    fn total(&self, sentence: &[&'static str]) -> f64 {
        let padded = [&["<s>"], sentence, &["</s>"]].concat();
        let ngram = |end: usize| &padded[end.saturating_sub(self.order)..end];
        (2..=padded.len()).map(|end| f64::from(self.probability(ngram(end)))).sum()
    }
}

fn read(folder: &Folder, name: &str) -> Vec<u8> {
    std::fs::read(folder.path(name)).unwrap()
}

/// A store's header, and the bytes after it.
fn split_store(store: &[u8]) -> (Value, &[u8]) {
    let end = 12 + u32::from_le_bytes(store[8..12].try_into().unwrap()) as usize;
    (serde_json::from_slice(&store[12..end]).unwrap(), &store[end..])
}

fn entries_in(exact: &[u8]) -> Vec<[u32; 2]> {
    let (header, sections) = split_store(exact);
    let numbers = |name: &str| {
        let [start, end] = ["start", "end"].map(|it| header[name][it].as_u64().unwrap() as usize);
        Vec::from_iter(sections[start..end].as_chunks().0.iter().map(|&it| u32::from_le_bytes(it)))
    };
    let (mut entries, slots) = (numbers("unigrams").as_chunks().0.to_vec(), numbers("ngrams"));
    entries.extend(slots.chunks(4).filter(|it| it[0] != u32::MAX).map(|it| [it[2], it[3]]));
    entries.sort();
    entries
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn a_store_has_every_ngram_that_its_file_implies(
        model in listed(),
        text in vec(vec(prop::sample::select(&WORDS[3..]), 1..8), 20),
        threads in 1..6,
    ) {
        let folder = Folder::new();
        folder.write("model", model.arpa());
        folder.write("text", text.iter().map(|it| it.join(" ") + "\n").collect::<String>());
        let warnings = folder.run(&format!("-q lm compile model -o exact --threads {threads}")).stderr;
        folder.run(&format!("lm compile model -o randomised --error-rate 1e-9 --threads {threads}"));
        prop_assert_eq!(entries_in(&read(&folder, "exact")), model.entries());

        let is_orphan = |it: &&Vec<_>| it.len() > 1 && !model.ngrams.contains_key(&it[..it.len() - 1]);
        let orphans = model.ngrams.keys().filter(is_orphan).count();
        prop_assert_eq!(warnings.contains(&format!("contexts of {orphans} n-gram")), orphans > 0);
        prop_assert_eq!(warnings, folder.run("lm perplexity model text").stderr);

        // So few values are not rounded, even by the randomised store.
        let expected: f64 = text.iter().map(|sentence| model.total(sentence)).sum();
        for name in ["model", "exact", "randomised"] {
            let result = perplexity(&folder, &format!("{name} text"));
            let [perplexity, tokens] = ["perplexity", "tokens"].map(|it| result[it].as_f64().unwrap());
            prop_assert!(is_close(-perplexity.log10() * tokens, expected, 1e-6), "{name}: {result}");
        }
    }
}

/// Text with some 80,000 n-grams of each order, which need several tables.
fn with_large_model() -> Folder {
    let (folder, mut rng) = (Folder::new(), fastrand::Rng::with_seed(3));
    let word =
        |i| format!("w{}{}", rng.u32(..9) * rng.u32(..200), if i % 20 == 19 { "\n" } else { " " });
    folder.write("text", (0..100_000).map(word).collect::<String>());
    folder.run("lm train text --order 4 -o model.gz");
    folder
}

#[test]
fn a_store_is_the_same_however_it_is_made() {
    let folder = with_large_model();
    write_cluster(&folder, "threads = 2", &["", ""]);
    let of =
        |name: &str| perplexity(&folder, &format!("{name} text"))["perplexity"].as_f64().unwrap();
    for (kind, tables, error) in
        [("", "/tables/2", 0.0), ("--error-rate 0.0001", "/levels/2/tables/1", 0.002)]
    {
        folder.run(&format!("lm compile model.gz -o expected --threads 1 {kind}"));
        let expected = read(&folder, "expected");
        assert!(split_store(&expected).0.pointer(tables).is_some(), "there are several tables");
        assert!((of("expected") / of("model.gz") - 1.0).abs() <= error);
        for command in [
            "compile model.gz -o store --threads 3 --memory 1MiB",
            "train text --order 4 --store store --threads 3",
            "train text --order 4 --store store -o both.gz --cluster hosts.toml",
            "compile model.gz -o store --cluster hosts.toml --profile profile.json",
        ] {
            folder.run(&format!("lm {command} {kind}"));
            assert!(read(&folder, "store") == expected, "{command} {kind}");
            std::fs::remove_file(folder.path("store")).unwrap();
        }
        assert_eq!(Profile::read(&folder).workers_in("complete"), [0, 1, 2, 3]);
    }
    assert!(read(&folder, "both.gz") == read(&folder, "model.gz"));
    assert!(!folder.list(".").iter().any(|name| name.contains("temporary")));
}

#[test]
fn the_first_fault_is_reported_whoever_finds_it() {
    let folder = with_large_model();
    let model = gunzip(&folder.path("model.gz"));
    let lines: Vec<_> = model.lines().collect();
    let repeat = lines[150_000];
    for (faults, piece) in [
        (
            &[(100_000, "x"), (100_900, "y"), (190_000, "\\end\\")][..],
            "broken:100001: \"x\": expected",
        ),
        (&[(150_010, "\n\nx"), (150_011, "\\end\\")], "broken:150013: \"x\": expected"),
        (&[(150_100, repeat), (150_050, repeat), (150_060, lines[150_001])], "broken:150051: \""),
    ] {
        let mut lines = lines.clone();
        faults.iter().for_each(|&(index, line)| lines[index] = line);
        folder.write("broken", lines.join("\n"));
        for threads in [1, 5] {
            let command = format!("lm compile broken -o store --threads {threads} --memory 8MiB");
            assert_mentions(&folder.fail(&command), &[piece]);
        }
    }
    assert!(!folder.list(".").iter().any(|name| name.starts_with("store")));
}

#[test]
fn a_pipe_gives_the_same_store_as_a_file() {
    let folder = Folder::new();
    let ngrams = WORDS.map(|word| vec![word]).into_iter().chain([vec!["a", "b", "c", "a"]]);
    let arpa = Listed { order: 4, ngrams: ngrams.map(|it| (it, (-0.5, 0.0))).collect() }.arpa();
    folder.write("model", &arpa);
    folder.run("lm compile model -o expected");
    let mut command = folder.command("lm compile /dev/stdin -o store --threads 2");
    let mut child = command.stdin(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(arpa.as_bytes()).unwrap();
    assert!(child.wait().unwrap().success());
    assert!(read(&folder, "store") == read(&folder, "expected"));
}

fn run_pipeline(folder: &Folder, corpus: &str, rest: &str) -> Result<String, String> {
    folder.write(
        "p.toml",
        format!("[[corpus]]\n{corpus}\nalign = 'a'\n[grammar]\nkind = 'hiero'\n{rest}"),
    );
    folder.attempt("run p.toml --work w").map(|finished| finished.stderr)
}

#[test]
fn a_pipeline_prunes_and_can_skip_the_arpa_file() {
    let folder = Folder::with_corpus("x\ny\nx\n", "a b c\na b d\nb c\n", "0-0\n0-1\n0-0\n");
    folder.write("words", "a b\nc\n");
    let run = |rest: &str| {
        let lm = format!("[[lm]]\norder = 3\nvocabulary = 'words'\nerror_rate = 0.01\n{rest}");
        run_pipeline(&folder, "source = 'f'\ntarget = 'e'", &lm)
    };
    run("prune = [0, 1]\nwrite_arpa = false").unwrap();
    assert!(!folder.path("w/lm0.arpa.gz").exists());
    folder.run("lm train e --order 3 --prune 0,1 --vocabulary words -o model");
    folder.run("lm compile model -o store --error-rate 0.01");
    assert!(read(&folder, "w/lm0.store") == read(&folder, "store"));

    assert_mentions(&run("prune = [0, 1]").unwrap(), &["lm0.arpa.gz is missing"]);
    assert_eq!(gunzip(&folder.path("w/lm0.arpa.gz")), folder.read("model"));
    assert_mentions(&run("prune = [0, 1]\nwrite_arpa = false").unwrap(), &["lm:0: up to date"]);
    folder.write("words", "a b\n");
    assert_mentions(&run("").unwrap(), &["lm:0: the vocabulary, prune changed"]);

    let export = "write_arpa = false\n[[export]]\nformat = 'moses'\nconfig = 'c'";
    assert_mentions(&run(export).unwrap_err(), &["drop `write_arpa = false`"]);
    assert_mentions(&run("prune = [1, 0]").unwrap_err(), &["[1, 0] fall"]);
    let given = |rest: &str| {
        run_pipeline(
            &folder,
            "source = 'f'\ntarget = 'e'",
            &format!("[[lm]]\narpa = 'model'\n{rest}"),
        )
    };
    assert_mentions(&given("prune = [1]").unwrap_err(), &["drop its `prune`"]);
    assert_mentions(&given("write_arpa = false").unwrap(), &["`write_arpa` has no effect"]);
}

#[test]
fn only_a_model_of_trees_is_stale_after_the_reading_of_trees_changes() {
    for (corpus, has_trees) in [
        ("source = 'f'\ntarget = 'e'\ntarget_trees = 't'", false),
        ("source = 'f'\ntarget_trees = 't'", true),
        ("pairs = 'texts'", false),
        ("pairs = 'trees'", true),
    ] {
        let (folder, tree) = (Folder::with_corpus("x\n", "tea\n", "0-0\n"), "(NP (N tea))\n");
        folder.write("t", tree);
        folder.write("texts", "x ||| tea\n");
        folder.write("trees", format!("x ||| {tree}"));
        run_pipeline(&folder, corpus, "[[lm]]").unwrap();
        // The first version of reading stamped a stage with only these.
        let mut stamps: Value = serde_json::from_str(&folder.read("w/stages.json")).unwrap();
        let inputs = stamps["stages"]["lm:0"]["inputs"].as_object_mut().unwrap();
        inputs.retain(|key, _| ["order", "error_rate", "text 1"].contains(&key.as_str()));
        folder.write("w/stages.json", stamps.to_string());
        let why = if has_trees { "lm:0: the reading of trees changed" } else { "lm:0: up to date" };
        assert_mentions(&run_pipeline(&folder, corpus, "[[lm]]").unwrap(), &[why]);
    }
}
