//! Files as people bring them: either the clean file's table, or a message that helps.

use std::io::Write;
use std::process::Stdio;

use crate::harness::{Folder, TEXT, TREES, assert_mentions, sorted_lines};
use crate::random::{large_corpus, write_corpus};

const SOURCE: &str = "le chat\nun ( chien )\nrien\n";
const TARGET: &str = "the cat\na ( dog )\nnothing\n";
const LINKS: &str = "0-0 1-1\n0-0 1-1 2-2 3-3\n\n";

fn hiero(folder: &Folder) -> String {
    folder.extract(&format!("--grammar hiero {TEXT}"))
}

pub fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn containers_and_line_ends_give_the_same_table() {
    let folder = Folder::with_corpus(SOURCE, TARGET, LINKS);
    let expected = hiero(&folder);
    let forms: [fn(&str) -> Vec<u8>; 9] = [
        |text| [gzip(&text[..5]), gzip(&text[5..])].concat(),
        |text| zstd::encode_all(text.as_bytes(), 1).unwrap(),
        |text| liblzma::encode_all(text.as_bytes(), 1).unwrap(),
        |text| {
            let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
            encoder.write_all(text.as_bytes()).unwrap();
            encoder.finish().unwrap()
        },
        |text| format!("\u{feff}{text}").into(),
        |text| text.replace('\n', "\r\n").into(),
        |text| text.replace('\n', "\r").into(),
        |text| format!("{text}\n \n").into(),
        |text| text.replace(' ', " \t ").replace('\n', " \n\t").into(),
    ];
    for (index, form) in forms.iter().enumerate() {
        for names in [&["f"][..], &["a"], &["f", "e", "a"]] {
            let folder = Folder::with_corpus(SOURCE, TARGET, LINKS);
            names.iter().for_each(|name| folder.write(name, form(&folder.read(name))));
            assert_eq!(hiero(&folder), expected, "form {index} of {names:?}");
        }
    }
    folder.write("f", SOURCE.trim_end());
    folder.write("a", "1-1 0?0 1-1\n3p3 2-2 1-1 0-0\n\n");
    assert_eq!(hiero(&folder), expected);
}

#[test]
fn a_pipe_is_read() {
    let folder = Folder::with_corpus(SOURCE, TARGET, LINKS);
    let mut command = folder
        .command("extract --grammar hiero --source /dev/stdin --target e --align a --out piped");
    let mut child = command.stdin(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(&gzip(SOURCE)).unwrap();
    assert!(child.wait().unwrap().success());
    assert_eq!(folder.export("piped"), hiero(&folder));
}

#[test]
fn words_come_from_the_leaves_when_there_is_no_text() {
    let folder = Folder::with_corpus(SOURCE, TARGET, LINKS);
    folder.write(
        "f.ptb",
        "( (S (D le) (N chat)) )\n(S (D un) (P -LRB-) (-NONE- *) (N chien) (P -RRB-))\n(N rien)\n",
    );
    let from_trees = folder.extract("--grammar hiero --source-trees f.ptb --target e --align a");
    assert_eq!(from_trees, hiero(&folder));
}

#[test]
fn a_bad_pair_is_reported_and_shifts_nothing() {
    let mut pairs = large_corpus(600);
    let (line, long) = (300, "w ".repeat(251));
    let folder = Folder::new();
    let extract =
        format!("extract --grammar fuzzy {TREES} --max-gaps 0 --rebuild --threads 2 --out");
    let removed = pairs.remove(line - 1);
    write_corpus(&folder, "", &pairs);
    folder.run(&format!("{extract} clean"));
    let expected = folder.export("clean");
    pairs.insert(line - 1, removed);
    for (name, text, pieces) in [
        ("a", "0-0 1:1", &["a:300: \"1:1\" is not a link", "i-j", "malformed link: 1"][..]),
        (
            "a",
            "0-0 99999999999999999999-1",
            &["a:300: the link 99999999999999999999-1 is outside", "count from 0"],
        ),
        (
            "f.ptb",
            "(S (N w)",
            &["f.ptb:300: the tree \"(S (N w)\" lacks 1 closing", "malformed tree: 1"],
        ),
        ("e.ptb", "(N w)", &["e.ptb:300: the tree has 1 leaves but the target text has"]),
        ("f.ptb", &"(A ".repeat(2001), &["f.ptb:300:", "more than 2000 nodes deep"]),
        ("f", &long, &["f:300: the sentence has 251 words", "--max-length"]),
        ("e", "", &["e:300: the sentence has no words", "empty side: 1"]),
    ] {
        write_corpus(&folder, "", &pairs);
        let clean = folder.read(name);
        let mut lines: Vec<_> = clean.lines().collect();
        lines[line - 1] = text;
        folder.write(name, lines.join("\n") + "\n");
        assert_mentions(&folder.run(&format!("{extract} table")).stderr, pieces);
        assert_mentions(&folder.read("table/rejects.txt"), &pieces[..1]);
        assert!(sorted_lines(&folder.export("table")) == sorted_lines(&expected), "{pieces:?}");
    }
    write_corpus(&folder, "", &pairs);
    folder.run(&format!("{extract} table"));
    assert!(!folder.path("table/rejects.txt").exists());
}

#[test]
fn too_many_bad_pairs_stop_the_run_and_keep_the_old_table() {
    let folder = Folder::with_corpus(SOURCE, TARGET, LINKS);
    let old = hiero(&folder);
    folder.write("a", "1-1 7-7\n1-1 9-9\nx\n");
    for command in [format!("extract --grammar hiero {TEXT} --out table"), format!("census {TEXT}")]
    {
        let message = folder.fail(&command);
        assert_mentions(
            &message,
            &["3 of 3 pairs are bad", "--max-bad", "2 times, is \"link out of range\"", "a:1:"],
        );
        assert_eq!(folder.export("table"), old);
    }
    assert_eq!(folder.read("table/rejects-new.txt").lines().count(), 3);
    assert!(!folder.path("table/rejects.txt").exists());
    let tolerant = format!("extract --grammar hiero {TEXT} --out table --max-bad 100");
    assert_mentions(&folder.fail(&tolerant), &["every pair was skipped", "left as it was"]);
    assert_eq!(folder.export("table"), old);
    folder.write("a", "0-0\n1-1 9-9\nx\n");
    assert_mentions(
        &folder.run(&tolerant).stderr,
        &["pairs skipped  2 (malformed link: 1, link out of range: 1)"],
    );
    assert_mentions(&folder.fail(&tolerant.replace("100", "1")), &["2 of 3 pairs are bad"]);
}

#[test]
fn a_stray_carriage_return_splits_no_line() {
    let folder = Folder::with_corpus("a\rb\nc\n\n", "x\ny\n\n", "0-0\n0-0\n\n");
    assert_mentions(&hiero(&folder), &[r#"["a\rb"],"target":["x"]"#, r#"["c"],"target":["y"]"#]);
}

#[test]
fn failed_parses_are_kept_and_counted() {
    let folder = Folder::with_corpus(SOURCE, TARGET, LINKS);
    folder.write("f.ptb", "(())\n\n(N rien)\n");
    let summary = folder
        .run(&format!("extract --grammar fuzzy {TEXT} --source-trees f.ptb --out table"))
        .stderr;
    assert_mentions(&summary, &["pairs skipped  0\nfailed parses  2 pairs"]);
}

#[test]
fn unusable_files_stop_the_run() {
    let packed = gzip(SOURCE);
    for (contents, pieces) in [
        (&b"le chat\n"[..], &["f has 1 lines but e has 3"][..]),
        (b"", &["f is empty"]),
        (b"\n\n\n", &["f is empty"]),
        (&packed[..packed.len() - 6], &["f:", "cut short"]),
        (b"le chat\nd\xe9j\xe0\nrien\n", &["f:2:", "not UTF-8", "--encoding"]),
        (&vec![b'a'; (1 << 20) + 1], &["f:1: the line is longer than 1 MiB"]),
    ] {
        let folder = Folder::with_corpus(SOURCE, TARGET, LINKS);
        folder.write("f", contents);
        assert_mentions(
            &folder.fail(&format!("extract --grammar hiero {TEXT} --out table --threads 3")),
            pieces,
        );
        assert_mentions(&folder.fail(&format!("census {TEXT}")), pieces);
        assert_mentions(&folder.fail("export table --format csv"), &["not a finished table"]);
    }
    let folder = Folder::with_corpus(SOURCE, TARGET, LINKS);
    assert_mentions(
        &folder.fail("census --source nowhere --target e --align a"),
        &["cannot read nowhere"],
    );
    assert_mentions(
        &folder.fail("census --target e --align a"),
        &["--source, --source-trees or both"],
    );
}
