//! `treegraft align`: its links, its stored model, and another aligner's links.

use std::collections::BTreeSet;

use crate::cluster::write_cluster;
use crate::harness::{Folder, assert_mentions, gunzip, in_repository};
use crate::profile::Profile;
use crate::shared_data::data;

const ALIGN: &str = "align --source f --target e";

/// A corpus whose true links are known. Each source word has one translation, neighbours are now and then
/// swapped, and the target has a word of its own here and there.
fn planted(pairs: usize, seed: u64) -> [String; 3] {
    let (mut random, mut files) = (fastrand::Rng::with_seed(seed), <[String; 3]>::default());
    let spell = |number: usize, first: u8| {
        String::from_iter(
            [number % 13, number / 13 % 13, number / 169]
                .map(|digit| char::from(first + digit as u8)),
        )
    };
    for _ in 0..pairs {
        let length = random.usize(2..10);
        // The more pairs, the more words.
        let mut words = random.choose_multiple(0..pairs.max(300) / 3, length);
        random.shuffle(&mut words);
        let mut order = Vec::from_iter((0..words.len()).map(Some));
        order.chunks_exact_mut(2).filter(|_| random.u8(..4) == 0).for_each(|two| two.reverse());
        if random.bool() {
            order.insert(random.usize(..order.len()), None);
        }
        let target = order.iter().map(|at| at.map_or("um".into(), |at| spell(words[at], b'n')));
        let links = order.iter().enumerate().filter_map(|(j, i)| Some(format!("{}-{j}", (*i)?)));
        let lines: [Vec<_>; 3] =
            [words.iter().map(|&it| spell(it, b'a')).collect(), target.collect(), links.collect()];
        files.iter_mut().zip(lines).for_each(|(file, line)| *file += &(line.join(" ") + "\n"));
    }
    files
}

fn with_planted(pairs: usize) -> Folder {
    let [source, target, links] = planted(pairs, 1);
    Folder::with_corpus(&source, &target, &links)
}

fn append(folder: &Folder, [source, target, links]: &[String; 3]) {
    for (name, more) in [("f", source), ("e", target), ("a", links)] {
        folder.write(name, folder.read(name) + more);
    }
}

/// The alignment error rate of the last lines of `found`, in percent. `i?j` is a possible link.
fn error_rate(gold: &str, found: &str) -> f64 {
    let links = |text: &str, marks: &[char]| {
        let lines = text.lines().rev().take(gold.lines().count()).enumerate();
        let all = lines.flat_map(|(at, line)| line.split_whitespace().map(move |link| (at, link)));
        BTreeSet::from_iter(
            all.filter(|it| it.1.contains(marks)).map(|(at, it)| (at, it.replace('?', "-"))),
        )
    };
    let (sure, possible, found) =
        (links(gold, &['-']), links(gold, &['-', '?']), links(found, &['-']));
    100.0
        - 100.0 * ((&found & &sure).len() + (&found & &possible).len()) as f64
            / (found.len() + sure.len()) as f64
}

#[test]
fn planted_links_are_found_and_can_be_extracted_from() {
    let folder = with_planted(400);
    for how in ["posterior", "intersect", "grow-diag-final-and"] {
        folder.run(&format!("{ALIGN} --symmetrise {how} -o links.gz"));
        let rate = error_rate(&folder.read("a"), &gunzip(&folder.path("links.gz")));
        assert!(rate < 4.0, "{how} has an error rate of {rate}");
    }
    assert!(!folder.extract("--grammar hiero --source f --target e --align links.gz").is_empty());
}

#[test]
fn links_and_model_are_the_same_on_any_workers_even_when_word_pairs_are_dropped() {
    let folder = with_planted(700);
    write_cluster(&folder, "threads = 2", &["", ""]);
    for (memory, drops) in [("64MiB", false), ("1MiB", true)] {
        let results = ["--threads 1", "--threads 3", "--cluster hosts.toml"].map(|workers| {
            let flags =
                format!("--memory {memory} {workers} --model m --retrain --profile profile.json");
            let finished = folder.run(&format!("{ALIGN} {flags}"));
            assert_eq!(
                finished.stderr.contains("word pairs were dropped"),
                drops,
                "{}",
                finished.stderr
            );
            (finished.stdout, std::fs::read(folder.path("m")).unwrap())
        });
        assert!(results.iter().all(|result| *result == results[0]), "in {memory}");
        assert!(error_rate(&folder.read("a"), &results[0].0) < 4.0);
        assert_eq!(Profile::read(&folder).workers_in("expect links"), [0, 1, 2, 3]);
    }
}

#[test]
fn old_pairs_keep_their_links_until_enough_of_the_corpus_is_new() {
    let (folder, command) = (with_planted(300), format!("{ALIGN} --model m"));
    let first = folder.run(&command).stdout;
    append(&folder, &planted(40, 2));
    let second = folder.run(&command);
    assert_mentions(
        &second.stderr,
        &["aligned 40 pairs with the stored model", "300 kept", "11.8%"],
    );
    assert!(
        second.stdout.starts_with(&first) && error_rate(&folder.read("a"), &second.stdout) < 4.0
    );
    assert_mentions(&folder.run(&command).stderr, &["aligned 0 pairs", "11.8%"]);
    append(&folder, &planted(40, 3));
    let third = folder.run(&command);
    assert_mentions(&third.stderr, &["trained the model again", "21.1%"]);
    assert_eq!(third.stdout, folder.run(ALIGN).stdout);
    assert_mentions(&folder.run(&format!("{command} --retrain")).stderr, &["trained a model"]);
    assert_mentions(&folder.run("verify m").stdout, &["an alignment model of 380 pairs"]);
}

#[test]
fn a_stored_model_follows_the_options() {
    let folder = with_planted(100);
    folder.run(&format!("{ALIGN} --model m"));
    for (flags, outcome) in
        [("--threshold 0.05", "aligned 100 pairs"), ("--hmm-iterations 1", "trained a model")]
    {
        let finished = folder.run(&format!("{ALIGN} --model m {flags}"));
        assert_mentions(&finished.stderr, &[outcome]);
        assert_eq!(finished.stdout, folder.run(&format!("{ALIGN} {flags}")).stdout);
    }
}

#[test]
fn the_first_version_of_the_model_aligns_new_text_and_is_left_alone() {
    let folder = Folder::new();
    folder.copy_from(&in_repository("tests/fixtures/align-v1"), ".");
    let before = std::fs::read(folder.path("model")).unwrap();
    let finished = folder.run("align --pairs pairs --model model --keep-model");
    assert_eq!(finished.stdout, folder.read("expected"));
    assert_mentions(&finished.stderr, &["aligned 2 pairs with the stored model, and 1 kept"]);
    assert!(std::fs::read(folder.path("model")).unwrap() == before);
}

#[test]
fn a_damaged_model_or_another_file_is_named_and_not_overwritten() {
    let folder = with_planted(20);
    folder.run(&format!("{ALIGN} --model m"));
    let whole = std::fs::read(folder.path("m")).unwrap();
    let flipped = |at: usize| [&whole[..at], &[!whole[at]], &whole[at + 1..]].concat();
    let cases = [
        (flipped(900), "m is damaged"),
        (whole[..10].into(), "m is damaged"),
        (flipped(9), "upgrade"),
    ];
    for (bytes, message) in cases {
        folder.write("m", bytes);
        assert_mentions(&folder.fail(&format!("{ALIGN} --model m")), &[message]);
        assert_mentions(&folder.fail("verify m"), &[message]);
    }
    folder.run(&format!("{ALIGN} --model m --retrain"));
    assert_mentions(
        &folder.fail(&format!("{ALIGN} --model a --retrain")),
        &["a is not an alignment model"],
    );
    assert_mentions(&folder.fail(&format!("{ALIGN} -o f")), &["f is an input too"]);
    assert_mentions(&folder.fail(&format!("{ALIGN} --model gone --keep-model")), &["gone"]);
    assert_mentions(&folder.fail(&format!("{ALIGN} --threshold 1.5")), &["1.5", "between 0 and 1"]);
}

#[test]
fn a_pair_that_cannot_be_aligned_gets_an_empty_line_and_a_warning() {
    let (long, longest) = ("w ".repeat(1001), "w ".repeat(1000));
    let source = format!("le chat\n\nLe chien\n{long}\n{longest}\nle\n");
    let folder = Folder::with_corpus(&source, "the cat\nlost\nthe dog\nw\nw\nthe\n", "");
    let finished = folder.run(ALIGN);
    let lines = Vec::from_iter(finished.stdout.lines());
    assert_eq!((&lines[..4], &lines[5..]), (&["0-0 1-1", "", "0-0 1-1", ""][..], &["0-0"][..]));
    assert_mentions(
        &finished.stderr,
        &["f:2: this pair gets no links", "f:4: ", "over 1000 words"],
    );
    folder.write("e", "the cat\n");
    assert_mentions(&folder.fail(&format!("{ALIGN} -o links")), &["e has 1 lines but f has 6"]);
    assert!(!folder.path("links").exists());
}

#[test]
fn another_aligners_two_directions_are_symmetrised() {
    let folder = Folder::new();
    folder.write("forward", "0-0 1-1 1-2 3-4\n\n0-0\n\n");
    folder.write("reverse", "0-0 1-1 2-0\n0-1\n0-0\n\n");
    folder.write("turned", "0-0 1-1 0-2\n1-0\n0-0\n\n");
    let links = |flags: &str| folder.run(&format!("align --forward forward {flags}")).stdout;
    let grown = "0-0 1-1 1-2 2-0 3-4\n0-1\n0-0\n\n";
    assert_eq!(links("--reverse reverse"), grown);
    assert_eq!(links("--reverse turned --reverse-target-first"), grown);
    assert_eq!(links("--reverse reverse --symmetrise intersect"), "0-0 1-1\n\n0-0\n\n");
    assert_eq!(links("--reverse reverse --symmetrise grow"), "0-0 1-1 1-2\n\n0-0\n\n");
    for (text, message) in
        [("0-0\n", "bad has 1 lines"), ("0-0\n0:1\n0-0\n", "bad:2: \"0:1\" is not a link")]
    {
        folder.write("bad", text);
        assert_mentions(&folder.fail("align --forward forward --reverse bad"), &[message]);
    }
}

#[test]
fn gizas_two_files_are_symmetrised_with_their_text() {
    let folder = Folder::with_corpus("thé vert\n", "the green tea\n", "0-5\n");
    let header = "# Sentence pair (1) source length 2 target length 3 alignment score : 0.01";
    folder.write(
        "forward",
        format!("{header}\nthe green tea\nNULL ({{ }}) thé ({{ 1 3 }}) vert ({{ 2 }})\n"),
    );
    folder.write(
        "reverse",
        format!("{header}\nthé vert\nNULL ({{ }}) the ({{ }}) green ({{ 2 }}) tea ({{ 1 }})\n"),
    );
    let both = "--forward forward --reverse reverse";
    assert_eq!(folder.run(&format!("{ALIGN} {both} --symmetrise intersect")).stdout, "0-2 1-1\n");
    assert_mentions(&folder.fail(&format!("align {both}")), &["GIZA++", "--source"]);
    assert_mentions(
        &folder.fail(&format!("{ALIGN} --forward a --reverse reverse")),
        &["a:1: the link 0-5"],
    );
}

#[test]
#[ignore = "needs TREEGRAFT_DATA"]
fn the_error_rates_on_manual_links_are_below_eflomals() {
    let sets =
        [("europarl-100k", "hansards-gold/test", "fr", 7.0), ("3am", "zh-en/train", "zh", 27.4)];
    for (corpus, gold, language, most) in sets {
        let read = |name: &str, ending: &str| gunzip(&data(&format!("corpora/{name}.{ending}.gz")));
        let text = |language| read(&format!("{corpus}/train"), language) + &read(gold, language);
        let folder = Folder::with_corpus(&text(language), &text("en"), "");
        let rate = error_rate(&read(gold, "align"), &folder.run(ALIGN).stdout);
        assert!(rate <= most, "{corpus} has an error rate of {rate}");
    }
}
