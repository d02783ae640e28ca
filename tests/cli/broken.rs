//! Corpora that can be read, but are plainly not what their owner meant.

use crate::harness::{Folder, TEXT, assert_mentions};

const EXTRACT: &str = "extract --grammar hiero --source f --target e --align a --out table";

#[test]
fn a_corpus_with_no_links_stops_the_run_and_keeps_the_old_table() {
    let folder = Folder::with_corpus("a\nb\nc\n", "x\ny\nz\n", "0-0\n\n\n");
    folder.run(EXTRACT);
    let old = folder.export("table");
    for (links, flag) in
        [("\n\n\n", ""), ("failed\n\n\n", ""), ("0?0\n\n\n", "--sure-links"), ("3 0 0\n", "")]
    {
        folder.write("a", links);
        for command in [EXTRACT.into(), format!("check {TEXT}"), format!("census {TEXT}")] {
            assert_mentions(
                &folder.fail(&format!("{command} {flag}")),
                &["no pair has a link in a", flag],
            );
        }
        assert_eq!(folder.export("table"), old);
    }
}

#[test]
fn the_links_of_pairs_that_are_already_counted_are_not_overlooked() {
    let folder = Folder::with_corpus("a\nb\n", "x\ny\n", "0-0\n\n");
    let write = |files: [&str; 3]| {
        ["f", "e", "a"].iter().zip(files).for_each(|(name, text)| folder.write(name, text))
    };
    folder.run(EXTRACT);
    write(["a\nb\nc\n", "x\ny\nz\n", "0-0\n\n\n"]);
    assert_mentions(&folder.run(EXTRACT).stderr, &["1 added, 0 removed"]);
    write(["b\nc\n", "y\nz\n", "\n\n"]);
    assert_mentions(&folder.fail(EXTRACT), &["no pair has a link"]);
}

#[test]
fn most_pairs_may_not_be_skipped_even_if_none_is_bad() {
    let folder = Folder::with_corpus("a b\nc d\ne\n", "x y\nz w\nv\n", "0-0 1-1\n0-0 1-1\n0-0\n");
    folder.run(EXTRACT);
    let old = folder.export("table");
    folder.write("t", "(())\n(())\n(N v)\n");
    folder.write("blank", "\n\nv\n");
    for (flags, reason) in [
        ("--grammar ghkm --target e --target-trees t", "failed parse: 2"),
        ("--grammar hiero --target blank", "empty side: 2"),
        ("--grammar hiero --target e --max-rules 2", "too many rules: 2"),
    ] {
        let extract = format!("extract --source f --align a {flags} --out");
        assert_mentions(
            &folder.fail(&format!("{extract} table")),
            &["most pairs are skipped, 2 of 3", reason, ":1: "],
        );
        assert_eq!(folder.export("table"), old);
        let said = folder
            .attempt(&format!("check --source f --align a {flags}"))
            .map_or_else(|error| error, |it| it.stderr);
        assert_mentions(&said, &["most pairs"]);
        assert_mentions(&folder.run(&format!("{extract} rest --max-bad 100")).stderr, &[reason]);
    }
}

#[test]
fn a_tree_of_another_sentence_gets_a_warning() {
    let folder = Folder::with_corpus(
        "l&apos; été (\nun chat\nun chien\n",
        "a b c\nd e\nf g\n",
        "0-0\n0-0 1-1\n0-0\n",
    );
    let trees = ["(S (D L') (N ÉTÉ) (P -LRB-))", "(S (D un) (N chat))", "(S (D un) (N chien))"];
    folder.write("sound", trees.join("\n"));
    folder.write("swapped", [trees[0], trees[2], trees[1]].join("\n"));
    let warning = "swapped:2: the tree has the leaves \"un chien\", but its sentence has other words, \"un chat\"";
    for command in [
        "check",
        "extract --grammar fuzzy --threads 1 --out one",
        "extract --grammar fuzzy --threads 3 --out three",
    ] {
        let said =
            |trees: &str| folder.run(&format!("{command} {TEXT} --source-trees {trees}")).stderr;
        assert_mentions(&said("swapped"), &[warning, "1 more"]);
        assert!(!said("sound").contains("other words"));
    }

    let rows = |word: &str| format!("1\tUn\t_\tD\t_\t_\t2\n2\t{word}\t_\tN\t_\t_\t0\n\n");
    folder.write("rows", rows("chat") + &rows("chien"));
    folder.write("links", "0-0 1-1\n0-0 1-1\n");
    folder.write("target", "a cat\na dog\n");
    folder.run(
        "extract --grammar dep2str --source-trees rows --target target --align links --out table",
    );
    folder.write("decoder.toml", "[[grammar]]\npath = 'table'");
    let decoded = folder.decode("--source-trees rows", "un chat\nun chat\n").unwrap();
    assert_mentions(&decoded.stderr, &["rows:4: the tree has the leaves \"Un chien\""]);
    assert_eq!(
        (decoded.stderr.matches("other words").count(), decoded.stdout.lines().count()),
        (1, 2)
    );
}
