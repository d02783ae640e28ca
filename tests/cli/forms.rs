//! Other ways to write the same corpus, each of which must give the clean files' table.

use crate::harness::{Folder, TEXT, TREES, assert_mentions, sorted_lines};

const SOURCE: &str = "l' été ( 夏 )\nle chat & moi\nrien\n";
const TARGET: &str = "the summer\nthe cat \" and me\nnothing\n";
const LINKS: &str = "0-0 1-1 3-1\n0-0 1-1 2-3 3-4\n\n";
const SOURCE_TREES: &str = "(NOUNP (DET l') (NOUN été) (NOUNP (X -LRB-) (NOUN 夏) (X -RRB-)))\n\
                            (NOUNP (DET le) (NOUN chat) (PRONP (CCONJ &) (PRON moi)))\n(PRON rien)\n";
const TARGET_TREES: &str =
    "(NP (D the) (N summer))\n(NP (NP (D the) (N cat)) (Q \") (C and) (N me))\n(N nothing)\n";

fn clean() -> Folder {
    let folder = Folder::with_corpus(SOURCE, TARGET, LINKS);
    folder.write("f.ptb", SOURCE_TREES);
    folder.write("e.ptb", TARGET_TREES);
    folder
}

#[track_caller]
fn assert_same(files: &[(&str, &[u8])], flags: &str) {
    let folder = clean();
    let expected = folder.extract(&format!("--grammar fuzzy {TREES}"));
    files.iter().for_each(|(name, bytes)| folder.write(name, bytes));
    let summary = folder.run(&format!("extract --grammar fuzzy {flags} --out other")).stderr;
    assert_mentions(&summary, &["pairs skipped  0\n"]);
    assert_eq!(sorted_lines(&folder.export("other")), sorted_lines(&expected), "{flags}");
    assert_eq!(
        folder.run(&format!("census {flags}")).stdout,
        clean().run(&format!("census {TREES}")).stdout
    );
}

pub fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('\'', "&apos;").replace('"', "&quot;")
}

#[test]
fn utf16_and_other_encodings_are_read() {
    let marked =
        |text: &str, to_bytes| utf16(&format!("\u{feff}{}", text.replace('\n', "\r\n")), to_bytes);
    assert_same(
        &[("f", &marked(SOURCE, u16::to_le_bytes)), ("a", &marked(LINKS, u16::to_be_bytes))],
        TREES,
    );
    let chinese = encoding_rs::GB18030.encode(SOURCE).0;
    // The trees stay in UTF-8.
    assert_same(&[("f", &chinese)], &format!("{TREES} --encoding GB18030"));

    let (folder, command) = (clean(), format!("extract --grammar hiero {TEXT} --out table"));
    folder.write("f", b"caf\xe9 \x80\nb\nc\n");
    folder.write("a", "0-0 1-1\n\n\n");
    assert_mentions(&folder.fail(&command), &["f:1:", "--encoding"]);
    folder.run(&format!("{command} --encoding Windows-1252"));
    assert_mentions(&folder.export("table"), &[r#"["café","€"]"#]);
    folder.run(&format!("{command} --encoding windows-1251"));
    assert_mentions(&folder.export("table"), &[r#"["cafй","Ђ"]"#]);
    assert_mentions(
        &folder.fail(&format!("{command} --encoding gb18030")),
        &["f:1:", "is not gb18030"],
    );
    assert_mentions(&folder.fail(&format!("{command} --encoding klingon")), &["no known encoding"]);
    folder.write("f", utf16(SOURCE, u16::to_le_bytes));
    assert_mentions(&folder.fail(&command), &["f:1:", "--encoding utf-16le"]);
}

#[test]
fn bracketed_trees_may_be_wrapped_or_pretty_printed() {
    let each = |form: &dyn Fn(&str) -> String| TARGET_TREES.lines().map(form).collect::<String>();
    for trees in [
        each(&|tree| format!("( {tree} )\n")),
        each(&|tree| format!("\u{feff}{tree}\n")),
        each(&|tree| format!("{}\n", tree.replace(" (", "\n  ("))).replace("\n(N n", "\n (N n"),
        each(&|tree| format!("(TOP (-NONE- *T*) {tree})\n")),
        each(&|tree| format!("(ROOT\n  {})\n\n\n", tree.replace(" (", "\n    ("))),
        each(&|tree| format!("{}\r\n", tree.replace(" (", "\r\n\t("))),
        each(&|tree| format!("\n{}\n", tree.replace(" (", "\n("))),
    ] {
        assert_same(&[("e.ptb", trees.as_bytes())], TREES);
        assert_same(&[("e.ptb", trees.as_bytes())], &TREES.replace("--target e", ""));
    }
}

#[test]
fn a_broken_tree_among_pretty_printed_ones_shifts_nothing() {
    for broken in ["(NP\n  (D the)\n  (N cat\n", "(NP\n  (D the))\n  (N cat))\n"] {
        let folder = clean();
        folder.write("e.ptb", format!("(NP\n  (D the)\n  (N summer))\n\n{broken}(N\n  nothing)\n"));
        let summary = folder.run(&format!("extract --grammar fuzzy {TREES} --out table")).stderr;
        assert_mentions(&summary, &["e.ptb:5: the tree", "pairs skipped  1 (malformed tree: 1)"]);
    }
}

#[test]
fn moses_xml_trees_are_read() {
    let xml = |trees: &str, newline: &str| {
        let token = |token: &str| match token.strip_prefix('(') {
            Some(label) => format!("{newline}<tree label=\"{label}\">"),
            None => {
                escaped(token.trim_end_matches(')'))
                    + &" </tree>".repeat(token.matches(')').count())
            }
        };
        trees
            .lines()
            .map(|tree| {
                tree.split(' ').map(token).collect::<Vec<_>>().join(" ").trim().to_owned() + "\n"
            })
            .collect::<String>()
    };
    let (source, target) = (xml(SOURCE_TREES, ""), xml(TARGET_TREES, "\n  "));
    let files = [("f.ptb", source.as_bytes()), ("e.ptb", target.as_bytes())];
    assert_same(&files, "--source-trees f.ptb --target-trees e.ptb --align a");
    assert_same(&files, "--source-trees f.ptb --target-trees e.ptb --align a --unescape");
}

#[test]
fn conll_is_read_as_treebanks_and_parsers_write_it() {
    let rows = "# newdoc\n# sent_id = 1\n1-2 l'été _ _ _ _ _\n1 l' _ DET d _ 2\n2 été _ NOUN n _ 0\n3 ( _ X x _ 4\n3.1 est _ V v _ _\n\
                4 夏 _ NOUN n _ 2\n5 ) _ X x _ 4\n\n\n1 le _ DET d _ 2\n2 chat _ NOUN n _ 0\n3 & _ CCONJ c _ 4\n4 moi _ PRON p _ 2\n\n\
                # text = rien\n1 rien _ PRON p _ 0";
    let conll =
        rows.lines()
            .map(|row| {
                if row.starts_with('#') {
                    format!("{row}\n")
                } else {
                    row.replace(' ', "\t") + "\n"
                }
            })
            .collect::<String>();
    let flags = TREES.replace("--source f", "");
    assert_same(&[("f.ptb", conll.as_bytes())], &flags);
    assert_same(&[("f.ptb", rows.as_bytes())], TREES);

    let folder = clean();
    folder.write("f.ptb", conll.replace("\tchat\t", "\t10 000\t"));
    assert_mentions(
        &folder.extract(&format!("--grammar fuzzy {flags} --xpos")),
        &["[\"le\",\"10\u{a0}000\"]", r#""source_labels":["d*n"]"#],
    );
    folder.write("f.ptb", conll.replace("p\t_\t2", "p\t_\t3"));
    let summary = folder.run(&format!("extract --grammar fuzzy {flags} --out table")).stderr;
    assert_mentions(
        &summary,
        &["f.ptb:12: the tree", "cycle of heads above word 3", "dependency cycle: 1"],
    );
    folder.write("f.ptb", &conll[..conll.find("# text").unwrap()]);
    assert_mentions(
        &folder.fail(&format!("census {flags}")),
        &["f.ptb has 2 trees but", "3 lines"],
    );
}

#[test]
fn links_follow_their_options_and_wrong_options_are_named() {
    assert_same(
        &[("a", b"0-0 1-1 3-1 4?0\n0-0 1-1 2-3 2p2 3-4\n\n")],
        &format!("{TREES} --sure-links"),
    );
    for (links, flags, looks) in [
        ("1-1 2-2 4-2\n1-1 2-2 3-4 4-5\n\n", "--one-based", "look 1-based"),
        ("0-0 1-1 1-3\n0-0 1-1 3-2 4-3\n\n", "--target-first", "look target-first"),
        (
            "1-1 2-2 2-4\n1-1 2-2 4-3 5-4\n\n",
            "--one-based and give --target-first",
            "look 1-based and target-first",
        ),
    ] {
        assert_same(
            &[("a", links.as_bytes())],
            &format!("{TREES} {}", flags.replace("and give", "")),
        );
        let folder = clean();
        folder.write("a", links);
        for command in ["extract --grammar hiero --out table", "check", "census"] {
            assert_mentions(
                &folder.fail(&format!("{command} {TEXT}")),
                &[looks, &format!("give {flags}")],
            );
        }
    }
    assert_mentions(
        &clean().fail(&format!("check {TEXT} --one-based")),
        &["look 0-based", "drop --one-based"],
    );
}

#[test]
fn what_is_tolerated_but_suspect_gets_a_warning() {
    let folder = clean();
    let warnings = |flags: &str| folder.run(&format!("check --grammar fuzzy {flags}")).stderr;
    assert_mentions(&warnings("--source f.ptb --target e --align a"), &["looks like trees"]);
    folder.write("bare", "(ROOT ())\n(())\n(ROOT ())\n");
    assert_mentions(&warnings(&format!("{TEXT} --source-trees bare")), &["have no parse"]);
    folder.write("a", "0-0 1-1 1-3\n0-0 1-1 3-2 4-3\n\n");
    assert_mentions(&warnings(&format!("{TEXT} --max-bad 100")), &["look target-first"]);
    folder.write("all", "a ||| x |||\nb ||| y ||| 0-0\nc ||| z\n");
    assert_mentions(&warnings("--pairs all"), &["all:3:", "wrong number of fields: 1"]);
    folder.write("a", LINKS);
    assert_mentions(&warnings(&format!("{TEXT} --max-rules 1")), &["raise --max-rules"]);
}

#[test]
fn a_changed_option_brings_the_table_up_to_date() {
    let folder = Folder::with_corpus("a b\n", "x &amp;\n", "0-0 1?1\n");
    for flags in ["", "--sure-links", "--unescape", ""] {
        folder.run(&format!("extract --grammar hiero {TEXT} {flags} --out kept"));
        assert_eq!(
            sorted_lines(&folder.export("kept")),
            sorted_lines(&folder.extract(&format!("--grammar hiero {TEXT} {flags}")))
        );
    }
}

#[test]
fn one_file_may_hold_both_sides_and_the_links() {
    let joined = |files: &[&str], separator: &str| {
        let line = |index| {
            files
                .iter()
                .map(|file| file.lines().nth(index).unwrap())
                .collect::<Vec<_>>()
                .join(separator)
        };
        (0..3).map(|index| line(index) + "\n").collect::<String>()
    };
    let trees = "--source-trees f.ptb --target-trees e.ptb";
    for separator in [" ||| ", "\t", "\t\t", "  |||\t"] {
        for (files, flags) in [
            (&[SOURCE, TARGET][..], format!("--align a {trees}")),
            (&[SOURCE, TARGET, LINKS], trees.into()),
            (&[SOURCE_TREES, TARGET, LINKS], "--target-trees e.ptb".into()),
            (&[SOURCE_TREES, TARGET_TREES, LINKS], String::new()),
            (&[&SOURCE_TREES.replace(')', " )"), TARGET_TREES, LINKS], String::new()),
        ] {
            assert_same(
                &[("all", joined(files, separator).as_bytes())],
                &format!("--pairs all {flags}"),
            );
        }
    }
    let folder = clean();
    folder.write("all", "a ||| x\nb ||| y ||| z\nc ||| w\n");
    assert_mentions(&folder.fail("check --pairs all"), &["no third field of links; give --align"]);
    folder.write("a", "0-0\n0-0\n0-0\n");
    folder.write(
        "p.toml",
        "[[corpus]]\npairs = 'all'\nalign = 'a'\n[grammar]\nkind = 'hiero'\n[[lm]]\norder = 1",
    );
    assert_mentions(
        &folder.run("run p.toml --work .").stderr,
        &["all:2: \"b ||| y ||| z\"", "wrong number of fields: 1"],
    );
    assert_eq!(folder.decode("", "a b c").unwrap().stdout, "x b w\n");
    assert_mentions(&folder.fail("check --pairs f --align a"), &["does not hold both sides"]);
}

#[test]
fn escaped_text_gets_a_hint_and_is_never_escaped_twice() {
    let [source, target] = [SOURCE, TARGET].map(escaped);
    assert_same(
        &[("f", source.as_bytes()), ("e", target.as_bytes())],
        &format!("{TREES} --unescape"),
    );
    let (folder, command) = (
        Folder::with_corpus(&source, &target, LINKS),
        format!("extract --grammar hiero {TEXT} --out table"),
    );
    assert_mentions(&folder.run(&command).stderr, &["f has &a", "give --unescape"]);
    assert!(!folder.run(&format!("{command} --unescape")).stderr.contains("warning"));
    assert_mentions(
        &folder.run("export table --format moses").stdout,
        &["l&apos; [X] ||| the [X]"],
    );
}

#[test]
fn pipelines_and_decoder_input_come_in_the_same_forms() {
    let folder = Folder::with_corpus("é\n", "&\n", "0-0\n");
    folder.write("dev.f", b"\xe9\n");
    folder.write("dev.e", "&amp;\n");
    let pipeline = "# é\n[[corpus]]\nsource = 'f'\ntarget = 'e'\nalign = 'a'\n[grammar]\nkind = 'hiero'\n[test]\n\
                    source = 'dev.f'\nreferences = ['dev.e']\nencoding = 'latin-1'\nunescape = true\n";
    for bytes in [
        format!("\u{feff}{}", pipeline.replace('\n', "\r")).into(),
        utf16(&format!("\u{feff}{pipeline}"), u16::to_be_bytes),
    ] {
        folder.write("p.toml", bytes);
        folder.run("run p.toml --work . --force all");
        assert_mentions(
            &folder.read("report.json"),
            &["\"translation\": \"&\"", "\"reference\": \"&\""],
        );
    }
    folder.write("p.toml", encoding_rs::WINDOWS_1252.encode(pipeline).0);
    assert_mentions(&folder.fail("run p.toml"), &["p.toml:1:", "save the file as UTF-8"]);
    for (flags, input) in [
        ("", utf16("\u{feff}é\r\n\r\né\r\n", u16::to_le_bytes)),
        ("", "é\r\ré\r".into()),
        ("", zstd::encode_all("é\n\né".as_bytes(), 1).unwrap()),
        ("--encoding windows-1252", b"\xe9\n\n\xe9\n".into()),
        ("--unescape", b"&#233;\n\n&#xE9;\n".into()),
    ] {
        assert_eq!(folder.decode(flags, input).unwrap().stdout, "&\n\n&\n");
    }
}

/// The cap is on address space, which counts every thread's stack and arena too.
#[test]
fn input_past_each_limit_is_refused_in_a_gibibyte() {
    let row = |index: usize| format!("{}\tw\t_\tN\t_\t_\t{index}\n", index + 1);
    let endless =
        zstd::encode_all(std::io::Read::take(std::io::repeat(b'a'), 2 << 30), -5).unwrap();
    let words = "w ".repeat(250);
    for (name, bytes, flags, message) in [
        ("f", endless, "", "f:1: the line is longer than 1 MiB"),
        ("f", "w ".repeat(500_000).into(), "", "over the limit of 250"),
        ("t", "(A ".repeat(300_000).into(), "--source-trees t", "more than 2000 nodes deep"),
        ("t", "<a>".repeat(300_000).into(), "--source-trees t", "more than 2000 nodes deep"),
        (
            "t",
            (0..30_000).map(row).collect::<String>().into(),
            "--source-trees t",
            "more than 2000 nodes deep",
        ),
        (
            "t",
            (0..300_000).map(row).collect::<String>().into(),
            "--source-trees t",
            "t:1: the tree is longer than 1 MiB",
        ),
        (
            "a",
            "125-125".into(),
            "--max-span 250 --loose-source inf --loose-target inf",
            "more than 524288 phrase pairs",
        ),
    ] {
        let folder = Folder::with_corpus(&words, &words, "0-0");
        folder.write(name, bytes);
        let script = format!(
            "ulimit -v 1048576 && exec \"$0\" extract --grammar fuzzy {TEXT} --threads 2 --out table {flags}"
        );
        let mut command = std::process::Command::new("sh");
        let output = command
            .args(["-c", &script, env!("CARGO_BIN_EXE_treegraft")])
            .current_dir(folder.path("."))
            .output()
            .unwrap();
        assert_mentions(&String::from_utf8_lossy(&output.stderr), &[message]);
    }
}
