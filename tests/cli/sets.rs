//! Tuning and test sets, and the weights that a pipeline starts from and leaves.

use crate::decode::parse_n_best;
use crate::disturbed::{HIERO, with_pipeline};
use crate::harness::{Folder, assert_mentions};

fn weights(folder: &Folder, file: &str) -> toml::Table {
    folder.read(file).parse::<toml::Table>().unwrap()["weights"].as_table().unwrap().clone()
}

#[test]
fn a_set_that_looks_unlike_the_corpus_gets_a_warning() {
    let (source, target) = ("le chat boit l' eau .\n", "the cat drinks the water .\n");
    let folder = Folder::with_corpus(source, target, "0-0 1-1 2-2 3-3 4-4 5-5\n");
    let set = "source = 's'\nreferences = ['e', 'r']";
    for section in [format!("[test]\n{set}"), format!("[tune]\n{set}\niterations = 0")] {
        folder.write("p.toml", format!("{HIERO}{section}"));
        let warnings = |source: &str, reference: &str| {
            folder.write("s", source);
            folder.write("r", reference);
            let log = folder.run("run p.toml --quiet").stderr;
            log.replace("looks unlike the corpus'", "unlike")
        };
        assert_eq!(warnings("le chien boit l' eau-de-vie .", "the dog drinks 3.5 ."), "");
        assert_mentions(
            &warnings("le chat boit l'eau, le chat boit.", target),
            &["s unlike source side: 2 of its 7 words, such as \"l'eau,\"", "tokenise it"],
        );
        assert_mentions(
            &warnings(source, "The Cat drinks ."),
            &["r unlike target side: 2 of its 4 words, such as \"The\"", "another case"],
        );
        assert_mentions(
            &warnings(target, source),
            &["s unlike source side: 5 of its 6 words", "r unlike target side", "are unknown"],
        );
    }
}

#[test]
fn a_lowercased_set_for_a_cased_corpus_gets_a_warning() {
    let words = "A a The the He he She she It it\nWe we\n";
    let folder = Folder::with_corpus(words, words, "0-0\n0-0\n");
    folder.write("p.toml", format!("{HIERO}[test]\nsource = 's'\nreferences = ['r']"));
    folder.write("s", "he it the a\n".repeat(50));
    folder.write("r", "He it the a\n".repeat(50));
    assert_eq!(
        folder.run("run p.toml --quiet").stderr,
        "warning: s looks unlike the corpus' source side: it has no capitals, and the corpus has many; give it the corpus' case\n"
    );
}

#[test]
fn a_set_may_be_trees_alone() {
    let folder = Folder::with_corpus("a b c d\n", "w x y z\n", "0-0 1-1 2-2 3-3\n");
    let row = |(id, word)| format!("{id}\t{word}\t_\tNOUN\t_\t_\t{}\tdep\t_\t_\n", id - 1);
    folder.write("f.conllu", String::from_iter((1..).zip(["a", "b", "c", "d"]).map(row)) + "\n");
    folder.write("f.ptb", "(S (N a) (V b)\n  (P (N c) (N d)))\n");
    folder.write("e.ptb", "(S (N w) (N x) (N y) (N z))\n");
    for (kind, trees) in [("hiero", "f.ptb"), ("hiero", "f.conllu"), ("dep2str", "f.conllu")] {
        let corpus = HIERO.replace("source = 'f'", &format!("source_trees = '{trees}'"));
        let set = format!("source_trees = '{trees}'\nreference_trees = ['e.ptb']");
        folder.write(
            "p.toml",
            format!("{}[tune]\n{set}\n[test]\n{set}", corpus.replace("hiero", kind)),
        );
        let log = folder.run("run p.toml --work w").stderr;
        assert_mentions(&log, &["iteration 0: BLEU 100.00", "a b c d\n  -> w x y z\nBLEU 100.00"]);
        assert!(!log.contains("warning"), "{log}");
    }
    folder.write("p.toml", format!("{HIERO}[test]\nsource_trees = 't'\nreferences = ['r']"));
    folder.write("r", "w\nx\n");
    folder.write("t", "(N a)\n(())\n");
    assert_mentions(
        &folder.run("run p.toml --work w").stderr,
        &["t:2: the tree is a failed parse"],
    );
    folder.write("t", "(N b)\n(N a)\n");
    folder.run("run p.toml --work w");
    assert_eq!(folder.read("w/test.out"), "x\nw\n");
    folder.write("t", "(N b)\n(N a))\n");
    assert_mentions(&folder.fail("run p.toml --work w"), &["t:2: the tree"]);
    folder.write("t", "(N b)\n");
    assert_mentions(&folder.fail("run p.toml --work w"), &["r has 2", "t has 1"]);
    folder.write("p.toml", format!("{HIERO}[test]\nreferences = ['r']"));
    assert_mentions(&folder.fail("run p.toml"), &["[test] has no source side"]);
}

#[test]
fn removing_tune_keeps_the_tuned_weights() {
    let folder = with_pipeline("");
    let run = |rest: &str| {
        folder.write("p.toml", format!("{HIERO}[weights]\n{rest}"));
        let log = folder.run("run p.toml --work w --quiet").stderr;
        (log, folder.read("w/decoder.toml"))
    };
    let tune = "\n[tune]\nsource = 'f'\nreferences = ['e']";
    let tuned = ["decoder.tuned.toml", "decoder.tuned.2.toml"].map(|backup| {
        let (_, tuned) = run(&format!("words = {}{tune}", backup.len()));
        let (log, untuned) = run("words = 1");
        assert_mentions(&log, &["warning: ", "the weights are now untuned", backup]);
        assert_ne!(untuned, tuned);
        (backup, tuned)
    });
    assert_eq!(run("words = 2").0, "");
    for (backup, tuned) in tuned {
        assert_eq!(folder.read(&format!("w/{backup}")), tuned);
    }
    assert_eq!(folder.list("w").iter().filter(|name| name.contains("tuned")).count(), 2);
}

#[test]
fn an_exported_table_as_an_extra_grammar_starts_with_the_tables_scores() {
    let folder = Folder::with_corpus("a\na\na\nb\n", "x\nx\ny\nx\n", &"0-0\n".repeat(4));
    let scores = |config: String| {
        folder.write("decoder.toml", config);
        let lines = folder.decode("--n-best 2", "a\n").unwrap().stdout;
        lines.lines().map(|line| parse_n_best(line).2).collect::<Vec<_>>()
    };
    folder.write("p.toml", format!("{HIERO}[weights]\nwords = 0.8"));
    folder.run("run p.toml --work .");
    let expected = scores(folder.read("decoder.toml"));
    // Only the extra grammar now has rules for `a`.
    folder.write("f", "c\nc\nc\nb\n");
    for (format, keys) in [("cdec", ""), ("moses", "scores = ['s0', 's1', 's2', 's3']")] {
        folder.run(&format!("export table --format {format} -o {format}"));
        let extra = format!("[[extra_grammar]]\npath = '{format}'\nformat = '{format}'\n{keys}");
        folder.write("p.toml", format!("{HIERO}{extra}"));
        assert!(!folder.run("run p.toml --work w").stderr.contains("warning"));
        let found =
            scores(folder.read("w/decoder.toml").replace("path = \"table", "path = \"w/table"));
        assert_eq!(found.len(), 2);
        assert!(
            found.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-3),
            "{found:?} {expected:?}"
        );
    }
}

#[test]
fn each_kind_of_extra_score_starts_with_its_own_sign() {
    let folder = with_pipeline(
        "[[extra_grammar]]\npath = 'g'\nformat = 'cdec'\nfeature = 'mine'\n[weights]\nGiven = 7",
    );
    folder.write(
        "g",
        "[X] ||| c ||| u ||| Log=-1 Cost=2.5 Given=-2 CountEF=1.3 Flag=1 Odd=0.5\n\
         [X] ||| c ||| v ||| Log=-3 Cost=0.5 Given=-1 CountEF=0.3 Odd=0.1\n",
    );
    let log = folder.run("run p.toml --work w").stderr;
    assert_mentions(&log, &["warning: Odd of ", "give it one under [weights]"]);
    let weights = weights(&folder, "w/decoder.toml");
    let names = ["Log", "Cost", "Given", "CountEF", "Flag", "Odd", "mine"];
    assert_eq!(
        names.map(|name| weights.get(name).and_then(toml::Value::as_float)),
        [Some(0.2667), Some(-0.614), Some(7.0), None, None, None, None]
    );
    folder.write("g", "[X] ||| c ||| u ||| 2.5\n");
    assert_mentions(&folder.run("run p.toml --work w").stderr, &["p_f_given_e is positive in"]);
}
