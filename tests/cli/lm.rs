//! Language models against the textbook recursion.

use std::collections::{BTreeMap, BTreeSet};

use proptest::collection::vec;
use proptest::prelude::*;
use serde_json::Value;

use crate::harness::{Folder, assert_mentions, is_close, seeded};

type Ngram<'a> = Vec<&'a str>;

/// Interpolated modified Kneser-Ney.
struct Naive<'a> {
    order: usize,
    adjusted: BTreeMap<Ngram<'a>, usize>,
    /// By order, for counts of 0, 1, 2 and more.
    discounts: Vec<[f64; 4]>,
}

fn padded(line: &str) -> Ngram<'_> {
    ["<s>"].into_iter().chain(line.split_whitespace()).chain(["</s>"]).collect()
}

impl<'a> Naive<'a> {
    fn new(text: &'a str, order: usize) -> Self {
        let mut before = BTreeMap::<Ngram, Vec<_>>::new();
        for sentence in text.lines().map(padded) {
            for (start, ngram) in (1..=order).flat_map(|n| sentence.windows(n).enumerate()) {
                before.entry(ngram.into()).or_default().push(sentence[start.saturating_sub(1)]);
            }
        }
        let adjust = |(ngram, before): (Ngram<'a>, Vec<&str>)| {
            let is_raw = ngram.len() == order || ngram[0] == "<s>";
            (ngram, if is_raw { before.len() } else { BTreeSet::from_iter(before).len() })
        };
        let mut adjusted: BTreeMap<_, _> = before.into_iter().map(adjust).collect();
        adjusted.remove(&vec!["<s>"]);
        adjusted.insert(vec!["<unk>"], 0);
        let discounts = (0..=order).map(|length| {
            let n = |count| {
                adjusted.iter().filter(|(g, c)| g.len() == length && **c == count).count() as f64
            };
            let y = n(1) / (n(1) + 2.0 * n(2));
            let d = [
                0.0,
                1.0 - 2.0 * y * n(2) / n(1),
                2.0 - 3.0 * y * n(3) / n(2),
                3.0 - 4.0 * y * n(4) / n(3),
            ];
            if d[1..].iter().all(|&d| d > 0.0) { d } else { [0.0, 0.5, 1.0, 1.5] }
        });
        Self { order, discounts: discounts.collect(), adjusted }
    }

    fn probability(&self, ngram: &[&str]) -> f64 {
        let Some((_, context)) = ngram.split_last() else {
            return 1.0 / self.adjusted.keys().filter(|ngram| ngram.len() == 1).count() as f64;
        };
        let siblings =
            self.adjusted.iter().filter(|(other, _)| other[..other.len() - 1] == *context);
        let counts: Vec<_> = siblings.map(|(_, &count)| count).collect();
        let lower = self.probability(&ngram[1..]);
        if counts.is_empty() {
            return lower;
        }
        let discount = |count: usize| self.discounts[ngram.len()][count.min(3)];
        let own =
            self.adjusted.iter().find(|(other, _)| *other == ngram).map_or(0, |(_, &count)| count);
        let spare: f64 = counts.iter().map(|&count| discount(count)).sum();
        (own as f64 - discount(own) + spare * lower) / counts.iter().sum::<usize>() as f64
    }

    fn perplexity(&self, text: &'a str) -> f64 {
        let mut logs = Vec::new();
        for mut sentence in text.lines().map(padded) {
            sentence[1..]
                .iter_mut()
                .filter(|w| !self.adjusted.contains_key(&vec![**w]))
                .for_each(|w| *w = "<unk>");
            logs.extend(
                (2..=sentence.len()).map(|end| {
                    self.probability(&sentence[end.saturating_sub(self.order)..end]).ln()
                }),
            );
        }
        (-logs.iter().sum::<f64>() / logs.len() as f64).exp()
    }
}

fn text(lines: std::ops::Range<usize>) -> impl Strategy<Value = String> {
    let word = prop_oneof![3 => 0..3, 2 => 0..12, 1 => 0..200].prop_map(|n| format!("w{n} "));
    vec(vec(word, 0..9), lines).prop_map(|lines| {
        lines.iter().map(|words| words.concat() + "\n").collect::<String>() + "w0\n"
    })
}

fn zipfian_text(rng: &mut fastrand::Rng) -> String {
    (0..40_000)
        .map(|i| format!("w{}{}", 2000 / rng.u32(1..2000), if i % 10 == 9 { "\n" } else { " " }))
        .collect()
}

pub fn perplexity(folder: &Folder, arguments: &str) -> Value {
    serde_json::from_str(&folder.run(&format!("lm perplexity {arguments} --json")).stdout).unwrap()
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn a_model_is_modified_kneser_ney(train in text(0..150), test in text(0..10), order in 1..6usize, threads in 1..4) {
        let folder = Folder::new();
        folder.write("train", &train);
        folder.write("test", &test);
        folder.run(&format!("lm train --order {order} train -o model.arpa --threads {threads}"));
        let (naive, arpa) = (Naive::new(&train, order), folder.read("model.arpa"));
        let lines: Vec<Vec<_>> = arpa.lines().filter(|line| line.contains('\t')).map(|line| line.split('\t').collect()).collect();
        prop_assert_eq!(lines.len(), naive.adjusted.len() + 1);
        for fields in lines.iter().filter(|fields| fields[1] != "<s>") {
            let expected = naive.probability(&fields[1].split(' ').collect::<Vec<_>>());
            prop_assert!(is_close(10f64.powf(fields[0].parse().unwrap()), expected, 1e-4), "{:?}", fields);
        }
        let found = perplexity(&folder, "model.arpa test")["perplexity"].as_f64().unwrap();
        prop_assert!(is_close(found, naive.perplexity(&test), 1e-4));
    }
}

#[test]
fn threads_memory_and_files_do_not_change_the_model() {
    let (folder, mut rng) = (Folder::new(), fastrand::Rng::with_seed(1));
    let halves = [zipfian_text(&mut rng), zipfian_text(&mut rng)];
    [("1", &halves[0]), ("2", &halves[1]), ("all", &halves.concat())]
        .iter()
        .for_each(|(name, text)| folder.write(name, text));
    let expected = folder.run("lm train all --threads 1").stdout;
    folder.run("lm train 1 2 --threads 3 --memory 1MiB -o model.gz");
    assert!(crate::harness::gunzip(&folder.path("model.gz")) == expected);
}

#[test]
fn words_that_look_like_markers_stay_words() {
    let folder = Folder::new();
    folder.write("text", "<s> a </s> <unk>\n");
    assert_mentions(
        &folder.run("lm train --order 2 text -o model").stderr,
        &["1-grams: 7,", "fallbacks"],
    );
    assert_mentions(&folder.read("model"), &["\t<s> &lt;s&gt;\n", "\t&lt;unk&gt; </s>\n"]);
    let result = perplexity(&folder, "model text");
    assert_eq!((&result["tokens"], &result["unknown"]), (&5.into(), &0.into()));
}

/// It has a comment, spaces for tabs, no `<unk>`, and a trigram whose last two words are missing.
const PRUNED: &str = "a comment\n\\data\\\nngram 1 = 4\nngram 2=1\nngram 3=1\n\n\\1-grams:\n-inf <s> -0.5\n-1 </s>\n\
                      -1 a -0.25\n-2 b\n\n\\2-grams:\n-0.5 <s> a -2\n\n\\3-grams:\n-0.125 <s> a b\n\n\\end\\\n";

#[test]
fn other_toolkits_models_are_read() {
    let folder = Folder::new();
    folder.write("model", PRUNED);
    for (text, tokens, sum) in [
        ("a b", 3.0, 0.5 + 0.125 + 1.0),
        ("b a b", 4.0, 2.5 + 1.0 + 2.25 + 1.0),
        ("c", 2.0, 100.5 + 1.0),
    ] {
        folder.write("text", text);
        let found = perplexity(&folder, "model text")["perplexity"].as_f64().unwrap();
        assert!(is_close(found.log10() * tokens, sum, 1e-6), "{text}: {found}");
    }
}

#[test]
fn a_broken_model_is_explained() {
    let folder = Folder::new();
    folder.write("text", "a\n");
    for (old, new, pieces) in [
        ("\\data\\", "data", &["not an ARPA model"][..]),
        ("\\end\\", "", &["cut short"]),
        ("ngram 2=1", "ngram 2=5", &["model:16:", "promises 5 2-grams, but there are 1"]),
        ("ngram 2=1", "ngram 7=1", &["model:4:", "expected \"ngram 2=COUNT\""]),
        ("-2 b", "nan b", &["model:11:", "\"nan\" is not a number"]),
        ("<s> a b", "<s> a z", &["model:17:", "\"z\" is not among the 1-grams"]),
        ("<s> a b", "<s>", &["model:17:", "3 word(s)"]),
    ] {
        folder.write("model", PRUNED.replace(old, new));
        assert_mentions(&folder.fail("lm perplexity model text"), pieces);
    }
}

#[test]
fn stores_give_the_models_perplexity_or_nearly() {
    let (folder, mut rng) = (Folder::new(), fastrand::Rng::with_seed(2));
    folder.write("train", zipfian_text(&mut rng));
    folder.write("test", zipfian_text(&mut rng));
    folder.run("lm train --order 4 train -o model");
    let of =
        |model: &str| perplexity(&folder, &format!("{model} test"))["perplexity"].as_f64().unwrap();
    let error = |flags: &str| {
        folder.run(&format!("lm compile model -o store {flags}"));
        (of("store") / of("model") - 1.0).abs()
    };
    assert_eq!(error(""), 0.0);
    assert!(error("--error-rate 0.0001") < 0.01);
    assert!(error("--error-rate 0.5") > 0.02);
    assert_mentions(&folder.fail("lm compile model -o store --error-rate 2"), &["such as 0.001"]);
}
