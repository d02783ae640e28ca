//! Word classes, and language models of them.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use crate::cluster::write_cluster;
use crate::decode::parse_n_best;
use crate::harness::{Folder, assert_mentions};

/// Each sentence is a determiner, perhaps an adjective, a noun and a verb. A word's first letter tells which.
fn with_text() -> Folder {
    let (folder, mut rng) = (Folder::new(), Rng::with_seed(1));
    let mut sentence = || {
        let kinds = if rng.bool() { "danv" } else { "dnv" };
        kinds.chars().map(|kind| format!("{kind}{} ", rng.usize(..12))).collect::<String>() + "\n"
    };
    folder.write("text", (0..3000).map(|_| sentence()).collect::<String>());
    folder
}

fn classes_in(file: &str) -> BTreeMap<&str, &str> {
    file.lines().map(|line| line.split_once('\t').unwrap()).collect()
}

#[test]
fn the_classes_are_the_parts_of_speech_on_any_workers() {
    let folder = with_text();
    let file = folder.run("lm classes text --count 4 --threads 1").stdout;
    let classes = classes_in(&file);
    let kinds = BTreeSet::from_iter(classes.iter().map(|(word, class)| (&word[..1], *class)));
    assert_eq!((classes.len(), kinds.len()), (48, 4));
    assert_eq!(BTreeSet::from_iter(classes.values()).len(), 4);
    write_cluster(&folder, "threads = 2", &["", ""]);
    for flags in ["--threads 3", "--cluster hosts.toml"] {
        folder.run(&format!("lm classes text --count 4 -o classes {flags}"));
        assert_eq!(folder.read("classes"), file);
    }
}

#[test]
fn a_model_of_classes_scores_as_one_of_text_with_its_words_replaced() {
    let folder = with_text();
    let file = folder.run("lm classes text --count 7").stdout;
    folder.write("classes", &file);
    let classes = classes_in(&file);
    let replace = |line: &str| {
        let class = |word| format!("{} ", classes.get(word).unwrap_or(&"other"));
        line.split_whitespace().map(class).collect::<String>() + "\n"
    };
    folder.write("replaced", folder.read("text").lines().map(replace).collect::<String>());
    folder.run("lm train text --classes classes --order 3 --store classes.store");
    folder.run("lm train replaced --order 3 --store replaced.store");
    let sentence = "d1 n2 new v3 a4";
    let lm_of = |lm: &str, line: &str| {
        folder.write("rules", "[X] ||| none ||| none\n");
        let grammar = "[[grammar]]\npath = 'rules'\nformat = 'cdec'";
        folder.write("decoder.toml", format!("{grammar}\n[[lm]]\n{lm}\n[weights]\nlm0 = 1"));
        let found = folder.decode("--n-best 1", line)?;
        Ok::<_, String>(parse_n_best(found.stdout.trim_end()).1["lm0"])
    };
    assert_eq!(
        lm_of("path = 'classes.store'\nclasses = 'classes'", sentence).unwrap(),
        lm_of("path = 'replaced.store'", &replace(sentence)).unwrap()
    );
    for (lm, expected) in [
        ("path = 'classes.store'", "classes.store is a model of word classes"),
        ("path = 'replaced.store'\nclasses = 'classes'", "is not a model of the classes of"),
    ] {
        assert_mentions(&lm_of(lm, sentence).unwrap_err(), &[expected]);
    }
}

#[test]
fn bad_classes_are_refused_with_their_line() {
    let folder = with_text();
    for (file, expected) in [
        ("a 1\n\nb\n", "classes:3: \"b\" is not a word and its class"),
        ("a 1\na 2\n", "classes:2: \"a\" already has a class"),
        ("", "classes is empty"),
    ] {
        folder.write("classes", file);
        assert_mentions(&folder.fail("lm train text --classes classes -o model"), &[expected]);
    }
    assert_mentions(&folder.fail("lm classes text --count 1"), &["give from 2 to 1000"]);
}

#[test]
fn a_pipeline_learns_its_classes_and_follows_them() {
    let folder = crate::tune::misled("algorithm = 'expected-bleu'");
    folder.edit("p.toml", "[decoder]", "[[lm]]\norder = 3\nclasses = 5\n[decoder]");
    folder.run("run p.toml --work w");
    assert_mentions(&folder.read("w/decoder.toml"), &["classes = \"lm1.classes\"", "lm1 = "]);
    let classes = folder.read("w/lm1.classes");
    assert_eq!(classes, folder.run("lm classes train.e --count 5").stdout);
    folder.write("w/lm1.classes", "t1 1\n");
    folder.run("run p.toml --work w");
    assert_eq!(folder.read("w/lm1.classes"), classes);
    let export =
        "export w/table --format moses -o rules --config moses.ini --weights w/decoder.toml";
    let error = folder.fail(&format!("{export} --lm w/lm0.arpa.gz --lm w/lm1.arpa.gz"));
    assert_mentions(&error, &["lm1 is a model of word classes"]);
    let export = "[[export]]\nformat = 'moses'\noutput = 'rules'\nconfig = 'moses.ini'";
    folder.write("p.toml", folder.read("p.toml") + export);
    assert_mentions(&folder.fail("run p.toml"), &["cannot read a language model of classes"]);
}
