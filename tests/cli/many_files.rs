//! Corpora that are read in parallel: in many files, or in ranges of large ones.

use crate::harness::{Folder, TEXT, TREES, assert_mentions};
use crate::input::gzip;
use crate::random::{large_corpus, write_corpus};

const EXTRACT: &str = "--grammar fuzzy --max-gaps 0";

/// Splits a file after each of these numbers of lines, into `NAME.0`, `NAME.1`, …, every other one gzipped.
fn split(folder: &Folder, name: &str, ends: &[usize]) {
    let (text, mut start) = (folder.read(name), 0);
    let lines: Vec<_> = text.split_inclusive('\n').collect();
    for (index, end) in ends.iter().copied().chain([lines.len()]).enumerate() {
        let piece = lines[std::mem::replace(&mut start, end)..end].concat();
        let piece = if index % 2 == 1 { gzip(&piece) } else { piece.into() };
        folder.write(&format!("{name}.{index}"), piece);
    }
}

fn edit_line(folder: &Folder, name: &str, line: usize, text: &[u8]) {
    let bytes = std::fs::read(folder.path(name)).unwrap();
    let mut lines: Vec<_> = bytes.split(|&byte| byte == b'\n').collect();
    lines[line - 1] = text;
    folder.write(name, lines.join(&b'\n'));
}

/// A corpus whose lines are padded, so that each plain file is read as several ranges.
fn padded_corpus() -> Folder {
    let folder = Folder::new();
    write_corpus(&folder, "", &large_corpus(900));
    for (name, width) in [("f", 700), ("e", 1500), ("a", 400), ("f.ptb", 900)] {
        folder.write(name, folder.read(name).replace('\n', &(" ".repeat(width) + "\n")));
    }
    folder
}

#[test]
fn ranges_give_the_table_the_model_and_the_census_of_one_reader() {
    let folder = padded_corpus();
    let results = |threads| {
        let run = |command: &str| folder.run(&format!("{command} --threads {threads}")).stdout;
        [
            folder.extract(&format!("{EXTRACT} {TREES} --threads {threads}")),
            run("lm train e f"),
            run(&format!("census {TREES}")),
        ]
    };
    let expected = results(1);
    assert!([2, 3, 7].into_iter().all(|threads| results(threads) == expected));
}

#[test]
fn faults_deep_in_a_file_are_named_by_their_first_line() {
    let folder = padded_corpus();
    edit_line(&folder, "a", 871, b"0-0 oops");
    let command =
        |threads| format!("extract {EXTRACT} {TREES} --out table --rebuild --threads {threads}");
    assert_mentions(&folder.run(&command(5)).stderr, &["a:871: \"oops\" is not a link"]);
    (700..900).for_each(|line| edit_line(&folder, "e", line, b"caf\xe9"));
    for threads in [1, 2, 5] {
        assert_mentions(&folder.fail(&command(threads)), &["e:700:", "not UTF-8"]);
    }
    edit_line(&folder, "f", 600, &vec![b'a'; 3 << 20]);
    for threads in [1, 2, 5] {
        assert_mentions(&folder.fail(&command(threads)), &["f:600: the line is longer than 1 MiB"]);
    }
}

#[test]
fn files_that_pair_up_are_read_as_one_corpus() {
    let folder = padded_corpus();
    let (table, census) = (
        folder.extract(&format!("{EXTRACT} {TEXT}")),
        folder.run(&format!("census {TEXT}")).stdout,
    );
    ["f", "e", "a"].iter().for_each(|name| split(&folder, name, &[1, 128, 700, 701]));
    // Each file may end in blank lines of its own.
    folder.write("f.0", folder.read("f.0") + "\n\n");
    let patterns = "--source f.? --target e.[0-4] --align a.*";
    let listed = "--source f.0 f.1 f.2 --source f.3 f.4 --target e.? --align a.?";
    for (files, threads) in [(patterns, 1), (patterns, 8), (listed, 3)] {
        assert!(folder.extract(&format!("{EXTRACT} {files} --threads {threads}")) == table);
        assert_eq!(folder.run(&format!("census {files} --threads {threads}")).stdout, census);
    }
    assert_mentions(&folder.run(&format!("check {patterns}")).stdout, &["pairs    900,"]);
    assert_mentions(
        &folder.run(&format!("extract {EXTRACT} {TEXT} --out table")).stderr,
        &["0 added, 0 removed"],
    );

    edit_line(&folder, "a.2", 9, b"oops");
    for command in [format!("extract {EXTRACT} --out table"), "census".into(), "check".into()] {
        assert_mentions(&folder.run(&format!("{command} {patterns}")).stderr, &["a.2:9: \"oops\""]);
    }
    // The columns are still as long as each other, but their lines no longer agree.
    split(&folder, "e", &[2, 128, 700, 701]);
    for command in [format!("extract {EXTRACT} --out table"), "check".into()] {
        assert_mentions(
            &folder.fail(&format!("{command} {patterns}")),
            &["a.0 has 1 lines but e.0 has 2"],
        );
    }
    assert_mentions(
        &folder.fail("census --source f.?x --target e --align a"),
        &["f.?x: no file matches"],
    );
}

#[test]
fn columns_with_different_numbers_of_files_are_joined_end_to_end() {
    let folder = padded_corpus();
    let table = folder.extract(&format!("{EXTRACT} {TEXT}"));
    split(&folder, "f", &[600, 640, 640]);
    split(&folder, "a", &[100, 130]);
    folder.write("f.0", folder.read("f.0").trim_end());
    let files = "--source f.? --target e --align a.?";
    for threads in [1, 4] {
        assert!(folder.extract(&format!("{EXTRACT} {files} --threads {threads}")) == table);
    }
    assert_mentions(
        &folder.fail("census --source /dev/stdin f --target e --align a"),
        &["/dev/stdin is a pipe"],
    );
    edit_line(&folder, "a.2", 700, b"oops");
    for command in [format!("extract {EXTRACT} --out table --threads 3"), "check".into()] {
        assert_mentions(&folder.run(&format!("{command} {files}")).stderr, &["a.2:700: \"oops\""]);
        let short = format!("{command} --source f.[01] --target e --align a.?");
        assert_mentions(
            &folder.fail(&short),
            &["the list of 2 files from f.0 to f.1 has 640 lines"],
        );
    }
}

#[test]
fn a_pipeline_takes_lists_and_patterns_and_notices_a_new_file() {
    let folder = Folder::new();
    write_corpus(&folder, "", &large_corpus(30));
    let (table, model) =
        (folder.extract(&format!("--grammar hiero {TEXT}")), folder.run("lm train e").stdout);
    ["f", "e", "a"].iter().for_each(|name| split(&folder, name, &[10, 20]));
    std::fs::create_dir(folder.path("odd[1]")).unwrap();
    let corpus = "source = '../f.?'\ntarget = ['../e.0', '../e.[1-9]']\nalign = '../a.?'";
    folder.write(
        "odd[1]/p.toml",
        format!("[[corpus]]\n{corpus}\n[grammar]\nkind = 'hiero'\n[[lm]]\n"),
    );
    folder.run("run odd[1]/p.toml");
    assert!(folder.export("odd[1]/p.work/table") == table);
    assert!(crate::harness::gunzip(&folder.path("odd[1]/p.work/lm0.arpa.gz")) == model);
    [("f.3", "un\n"), ("e.3", "one\n"), ("a.3", "0-0\n")]
        .iter()
        .for_each(|(name, text)| folder.write(name, text));
    assert_mentions(
        &folder.run("run odd[1]/p.toml").stderr,
        &["1 added, 0 removed", "== lm:0: text 4 changed"],
    );
}
