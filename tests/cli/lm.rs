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
    /// Those that are not pruned.
    kept: BTreeSet<Ngram<'a>>,
    /// By order, for counts of 0, 1, 2 and more.
    discounts: Vec<[f64; 4]>,
}

fn padded(line: &str) -> Ngram<'_> {
    ["<s>"].into_iter().chain(line.split_whitespace()).chain(["</s>"]).collect()
}

impl<'a> Naive<'a> {
    /// `keeps` is given an n-gram and how often it occurs.
    fn new(text: &'a str, order: usize, keeps: impl Fn(&[&str], usize) -> bool) -> Self {
        let mut before = BTreeMap::<Ngram, Vec<_>>::new();
        for sentence in text.lines().map(padded) {
            for (start, ngram) in (1..=order).flat_map(|n| sentence.windows(n).enumerate()) {
                before.entry(ngram.into()).or_default().push(sentence[start.saturating_sub(1)]);
            }
        }
        let kept = before.iter().filter(|(ngram, before)| keeps(ngram, before.len()));
        let kept = kept.map(|it| it.0.clone()).chain([vec!["<unk>"], vec!["</s>"]]);
        let kept = kept.filter(|ngram| *ngram != ["<s>"]).collect();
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
        Self { order, discounts: discounts.collect(), adjusted, kept }
    }

    fn probability(&self, ngram: &[&str]) -> f64 {
        let Some((_, context)) = ngram.split_last() else {
            return 1.0 / self.kept.iter().filter(|ngram| ngram.len() == 1).count() as f64;
        };
        let siblings =
            self.adjusted.iter().filter(|(other, _)| other[..other.len() - 1] == *context);
        let (lower, (mut own, mut spare, mut total)) =
            (self.probability(&ngram[1..]), (0.0, 0.0, 0.0));
        for (other, &count) in siblings {
            let (discount, count) = (self.discounts[ngram.len()][count.min(3)], count as f64);
            let left = if self.kept.contains(other) { count - discount } else { 0.0 };
            own += if other == ngram { left } else { 0.0 };
            (spare, total) = (spare + count - left, total + count);
        }
        if total == 0.0 { lower } else { (own + spare * lower) / total }
    }

    fn perplexity(&self, text: &'a str) -> f64 {
        let mut logs = Vec::new();
        for mut sentence in text.lines().map(padded) {
            sentence[1..]
                .iter_mut()
                .filter(|w| !self.kept.contains(&vec![**w]))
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
    #![proptest_config(seeded(60))]

    #[test]
    fn a_model_is_modified_kneser_ney(
        train in text(0..150),
        test in text(0..10),
        order in 1..6usize,
        threads in 1..4,
        mut prune in prop::option::of(vec(0..4usize, 1..6)),
        banned in prop::option::of(vec(0..14, 0..4)),
    ) {
        let (folder, mut flags) = (Folder::new(), format!("--order {order} --threads {threads}"));
        folder.write("train", &train);
        folder.write("test", &test);
        if let Some(prune) = &mut prune {
            prune.truncate(order);
            prune.sort();
            flags += &format!(" --prune {}", Vec::from_iter(prune.iter().map(usize::to_string)).join(","));
        }
        let allowed = banned.map(|banned| (0..150).filter(move |n| !banned.contains(n)).map(|n| format!("w{n}")));
        let allowed = allowed.map(Vec::from_iter);
        if let Some(allowed) = &allowed {
            folder.write("words", allowed.join(" ").replace("0 ", "0\n"));
            flags += " --vocabulary words";
        }
        let keeps = |ngram: &[&str], times| {
            let allows = |word: &&str| word.starts_with('<') || allowed.as_ref().is_none_or(|all| all.iter().any(|it| it == word));
            let threshold = prune.as_ref().map_or(0, |it| it[ngram.len().min(it.len()) - 1]);
            times > threshold && ngram.iter().all(allows)
        };
        folder.run(&format!("lm train train -o model.arpa --store direct {flags}"));
        let (naive, arpa) = (Naive::new(&train, order, keeps), folder.read("model.arpa"));
        let lines: Vec<Vec<_>> = arpa.lines().filter(|line| line.contains('\t')).map(|line| line.split('\t').collect()).collect();
        prop_assert_eq!(lines.len(), naive.kept.len() + 1);
        for fields in lines.iter().filter(|fields| fields[1] != "<s>") {
            let ngram: Vec<_> = fields[1].split(' ').collect();
            prop_assert!(naive.kept.contains(&ngram), "{:?}", fields);
            let expected = naive.probability(&ngram);
            prop_assert!(is_close(10f64.powf(fields[0].parse().unwrap()), expected, 1e-4), "{:?}", fields);
        }
        let found = perplexity(&folder, "model.arpa test")["perplexity"].as_f64().unwrap();
        prop_assert!(is_close(found, naive.perplexity(&test), 1e-4));
        folder.run("lm compile model.arpa -o compiled");
        let [direct, compiled] = ["direct", "compiled"].map(|it| std::fs::read(folder.path(it)).unwrap());
        prop_assert!(direct == compiled);
    }
}

/// The numbers are what `lmplz -o 3 --prune 0 0 1 --limit_vocab_file words` gives.
#[test]
fn pruning_is_that_of_lmplz() {
    let folder = Folder::new();
    folder.write("text", "a b c\na b d\na b c\nb c a\nd e a b\nc\n");
    folder.write("words", "a b\nc e\n");
    let trained = folder.run("lm train text --order 3 --prune 0,0,1 --vocabulary words");
    assert_mentions(
        &trained.stderr,
        &["1-grams: 7 of 8,", "2-grams: 10 of 14,", "3-grams: 3 of 13,"],
    );
    let lines = [
        "\n-0.894316\t<unk>\n",
        "\n-0.724054\te\t-0.20412\n",
        "\n-0.562889\tb </s>\n",
        "\n-0.522633\ta b\t-0.135404\n",
        "\n-0.585752\tb c\t-0.191886\n",
        "\n-0.339232\ta b c\n",
        "\n-0.522633\t<s> a b\n",
        "\n-0.22633\tb c </s>\n",
    ];
    assert_mentions(&trained.stdout, &lines);

    folder.write("none", "\n");
    for (flags, piece) in [
        ("--order 2 --prune 0,0,1", "3 pruning thresholds, but the order is 2"),
        ("--prune 0,2,1", "[0, 2, 1] fall"),
        ("--vocabulary none", "none is empty"),
        ("--vocabulary absent", "cannot read absent"),
        ("--vocabulary words -o words", "is an input too"),
        ("--error-rate 0.1", "--store"),
        ("-o same --store same", "the same name"),
    ] {
        assert_mentions(&folder.fail(&format!("lm train text {flags}")), &[piece]);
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
        assert_mentions(&folder.fail("lm compile model -o store"), pieces);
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
    assert_mentions(&folder.fail("lm compile model -o store --error-rate 2"), &["such as 0.001"]);
}
