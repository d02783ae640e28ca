use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;
use std::process::Stdio;

use crate::harness::{
    Folder, Rule, Symbol, TEXT, TREES, assert_mentions, is_close, parse_rules, sorted_lines,
};
use crate::random::{large_corpus, write_corpus};

fn cat_and_mat() -> Folder {
    let folder = Folder::with_corpus("chat de l'\n", "the 's cat\n", "0-2 1-1 2-0\n");
    folder.write("f.ptb", "(GN (N chat) (GP (P de) (D l')))\n");
    folder.write("e.ptb", "(NP (DT the) (POS 's) (NN cat))\n");
    folder
}

fn large_table() -> Folder {
    let folder = Folder::new();
    write_corpus(&folder, "", &large_corpus(200));
    folder.run(&format!("extract --grammar fuzzy {TREES} --out table"));
    folder
}

#[test]
fn moses_gets_rules_glue_and_lexical_tables() {
    let folder = cat_and_mat();
    folder.extract(&format!("--grammar hiero {TEXT}"));
    folder.run("export table --format moses -o rules --lexical-tables lex");
    assert_mentions(
        &folder.read("rules"),
        &[
            "[X][X] de [X][X] [X] ||| [X][X] &apos;s [X][X] [X] ||| 1 1 1 1 ||| 0-2 1-1 2-0 ||| 0.142857 0.142857 0.142857 ||| |||\n",
            "l&apos; [X] ||| the [X] ||| 1 1 1 1 ||| 0-0 ||| 1 1 1 ||| |||\n",
        ],
    );
    assert_eq!(
        folder.read("rules.glue"),
        "<s> [X] ||| <s> [S] ||| 1 ||| 0-0 ||| 0\n\
         [X][S] </s> [X] ||| [X][S] </s> [S] ||| 1 ||| 0-0 1-1 ||| 0\n\
         [X][S] [X][X] [X] ||| [X][S] [X][X] [S] ||| 2.718 ||| 0-0 1-1 ||| 0\n"
    );
    assert_mentions(&folder.read("lex.f2e"), &["cat chat 1.0000000\n"]);
    assert_mentions(&folder.read("lex.e2f"), &["chat cat 1.0000000\n"]);
}

#[test]
fn lexical_tables_tell_the_word_null_from_no_word() {
    let folder = Folder::with_corpus("NULL b\nb\n", "x\nx y\n", "0-0\n0-0\n");
    folder.extract(&format!("--grammar hiero {TEXT}"));
    folder.run("export table --format moses --lexical-tables lex");
    let expected =
        ["NULL b 0.5000000", "x &#78;ULL 1.0000000", "x b 0.5000000", "y NULL 1.0000000"];
    assert_eq!(sorted_lines(&folder.read("lex.f2e")), expected);
}

#[test]
fn moses_gets_the_labels_that_are_asked_for() {
    let folder = cat_and_mat();
    folder.extract(&format!("--grammar fuzzy {TREES}"));
    for (labels, rule, glue) in [
        ("both", "de [D][DT] [GP] ||| [D][DT] &apos;s [DT*POS] |||", "[X][Q] [X][DT*POS] [X]"),
        ("target", "de [X][DT] [X] ||| [X][DT] &apos;s [DT*POS] |||", "[X][Q] [X][NP] [X]"),
        ("source", "de [D][X] [GP] ||| [D][X] &apos;s [X] |||", "[X][S] [X][X] [X]"),
        ("none", "de [X][X] [X] ||| [X][X] &apos;s [X] |||", "[X][S] [X][X] [X]"),
    ] {
        assert_mentions(
            &folder.run(&format!("export table --format moses --labels {labels} --glue g")).stdout,
            &[rule],
        );
        assert_mentions(&folder.read("g"), &[glue]);
    }
}

#[test]
fn odd_words_survive_each_format() {
    let words = [
        "|||", "[X,1]", "\\[x]", "<s>", "&amp;", "\"", "a,b", "=1+1", "'=", "'s", "1", "a\u{a0}b",
        "\u{1}",
    ];
    let lines = words.map(|word| format!("{word}\n")).concat();
    let folder = Folder::with_corpus(&lines, &lines, &"0-0\n".repeat(words.len()));
    let rules = parse_rules(&folder.extract(&format!("--grammar hiero {TEXT}")));
    let sources: BTreeSet<_> = rules.values().map(|rule| rule.source.clone()).collect();
    assert_eq!(sources, words.map(|word| vec![Symbol::Word(word.into())]).into());

    let moses = folder.run("export table --format moses").stdout;
    assert!(moses.lines().all(|line| line.matches("|||").count() == 6));
    assert_mentions(
        &moses,
        &[
            "&#124;&#124;&#124; [X]",
            "&#91;X,1&#93; [X]",
            "&lt;s&gt; [X]",
            "&amp;amp; [X]",
            "&quot; [X]",
        ],
    );

    let csv = folder.run("export table --format csv").stdout;
    let rows: Vec<_> =
        csv::Reader::from_reader(csv.as_bytes()).records().map(Result::unwrap).collect();
    let cells: BTreeSet<_> = rows.iter().map(|row| &row[0]).collect();
    let expected = [
        "|||", "\\[X,1]", "\\\\[x]", "<s>", "&amp;", "\"", "a,b", "'=1+1", "''=", "'s", "1",
        "a\u{a0}b", "\u{1}",
    ];
    assert_eq!(cells, expected.into());
}

#[test]
fn csv_has_a_header_and_numbered_gaps() {
    let folder = cat_and_mat();
    folder.extract(&format!("--grammar fuzzy {TREES}"));
    let csv = folder.run("export table --format csv --sorted").stdout;
    assert!(
        csv.starts_with("source,target,source_labels,target_labels,alignment,count,p_f_given_e,")
    );
    assert_mentions(
        &csv,
        &["\n\"[X,1] de [X,2]\",\"[X,2] 's [X,1]\",GN N D,NP NN DT,1-1,0.142857,1,1,1,1\n"],
    );
}

#[test]
fn sources_are_adjacent_and_sorting_is_by_bytes() {
    let folder = large_table();
    let plain = folder.export("table");
    let mut sources: Vec<_> =
        plain.lines().map(|line| line.split_once("\"target\"").unwrap().0).collect();
    sources.dedup();
    assert_eq!(sources.len(), sources.iter().collect::<BTreeSet<_>>().len());
    for memory in ["1MiB", "1GiB"] {
        let sorted =
            folder.run(&format!("export table --format jsonl --sorted --memory {memory}")).stdout;
        assert!(sorted.lines().eq(sorted_lines(&plain)), "{memory}");
    }
}

/// Tries every width for every gap.
fn matches_here(source: &[Symbol], words: &[&str]) -> bool {
    match source {
        [] => true,
        [Symbol::Word(word), rest @ ..] => {
            words.first() == Some(&word.as_str()) && matches_here(rest, &words[1..])
        }
        [Symbol::Gap(_), rest @ ..] => {
            (1..=words.len()).any(|width| matches_here(rest, &words[width..]))
        }
    }
}

/// The rules that `--top` should keep.
fn best(rules: Vec<(Rule, &str)>, top: usize) -> Vec<&str> {
    let mut by_source = BTreeMap::<_, Vec<_>>::new();
    for (rule, line) in rules {
        let text = |symbol: &Symbol| match symbol {
            Symbol::Word(word) => word.clone(),
            Symbol::Gap(gap) => gap.to_string(),
        };
        let target = rule.target.iter().map(text).collect::<Vec<_>>().join(" ");
        by_source.entry(rule.source).or_default().push((-rule.count, target, line));
    }
    by_source.values_mut().for_each(|rules| rules.sort_by(|a, b| a.partial_cmp(b).unwrap()));
    by_source
        .into_values()
        .flat_map(|rules| rules.into_iter().take(top).map(|rule| rule.2))
        .collect()
}

#[test]
fn selections_keep_whole_lines_of_the_full_export() {
    let folder = large_table();
    let all = folder.export("table");
    let rules: Vec<(Rule, &str)> =
        all.lines().map(|line| (serde_json::from_str(line).unwrap(), line)).collect();
    let check = |flags: &str, mut expected: Vec<&str>| {
        expected.sort_unstable();
        assert!(
            !expected.is_empty() && expected.len() < rules.len(),
            "{flags} selects all or nothing"
        );
        let selected = folder.run(&format!("export table --format jsonl {flags}")).stdout;
        assert!(sorted_lines(&selected) == expected, "{flags}");
    };
    let having = |test: &dyn Fn(&Rule) -> bool| {
        rules.iter().filter(|rule| test(&rule.0)).map(|rule| rule.1).collect()
    };
    check("--min-count 1", having(&|rule| rule.count >= 1.0));
    check("--min-count 0.166667", having(&|rule| rule.count >= 0.166667));
    check("--top 2", best(rules.clone(), 2));

    let text = ["w0 w1 unknown w2 w0 w7 w1 w1", "", "w2 w2"];
    folder.write("text", text.join("\n"));
    let text = text.map(|line| line.split_whitespace().collect::<Vec<_>>());
    let applies = |rule: &Rule| {
        text.iter().any(|words| (0..words.len()).any(|i| matches_here(&rule.source, &words[i..])))
    };
    check("--filter text", having(&applies));
}

/// More rules for one source side than the reader holds at once.
#[test]
fn a_hot_source_side_is_totalled_and_ranked() {
    let lines = 20_000;
    let targets: String =
        (0..lines).map(|i| format!("t{}\n", if i < 5 { 19_000 } else { i })).collect();
    let folder = Folder::with_corpus(&"de\n".repeat(lines), &targets, &"0-0\n".repeat(lines));
    let rules = parse_rules(&folder.extract(&format!("--grammar hiero {TEXT}")));
    assert_eq!(rules.len(), lines - 5);
    assert!(rules.values().all(|rule| is_close(
        rule.scores["p_e_given_f"],
        rule.count / lines as f64,
        1e-5
    )));
    let top = parse_rules(&folder.run("export table --format jsonl --top 3").stdout);
    let targets: Vec<_> = top.into_values().flat_map(|rule| rule.target).collect();
    assert_eq!(targets, ["t10", "t100", "t19000"].map(|word| Symbol::Word(word.into())));
}

#[test]
fn output_is_compressed_by_its_extension() {
    let folder = large_table();
    for flags in ["--min-count 0.3", "--min-count 0.3 --sorted", "--min-count 1e9"] {
        let expected = folder.run(&format!("export table --format jsonl {flags}")).stdout;
        for extension in ["gz", "zst", "xz", "bz2"] {
            folder.run(&format!("export table --format jsonl {flags} -o out.{extension}"));
            let file = std::fs::File::open(folder.path(&format!("out.{extension}"))).unwrap();
            let decoder: Box<dyn Read> = match extension {
                "gz" => Box::new(flate2::read::MultiGzDecoder::new(file)),
                "zst" => Box::new(zstd::Decoder::new(file).unwrap()),
                "xz" => Box::new(liblzma::read::XzDecoder::new_multi_decoder(file)),
                _ => Box::new(bzip2::read::MultiBzDecoder::new(file)),
            };
            assert!(std::io::read_to_string(decoder).unwrap() == expected, "{flags} {extension}");
        }
    }
}

#[test]
fn a_closed_pipe_is_no_error_but_a_full_disk_is() {
    let folder = large_table();
    let mut command = folder.command("export table --format jsonl --quiet");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
    if cfg!(target_os = "linux") {
        assert_mentions(
            &folder.fail("export table --format csv -o /dev/full"),
            &["cannot write /dev/full", "No space"],
        );
    }
}

#[test]
fn outputs_that_cannot_be_written_leave_the_old_files() {
    let folder = cat_and_mat();
    folder.extract(&format!("--grammar hiero {TEXT}"));
    folder.write("r", "old");
    let before = folder.list(".");
    for (flags, message) in [
        ("--glue ./r", "already being written"),
        ("--lexical-tables no/lex", "cannot write no/lex.f2e"),
    ] {
        assert_mentions(
            &folder.fail(&format!("export table --format moses -o r {flags}")),
            &[message],
        );
        assert_eq!((folder.read("r"), folder.list(".")), ("old".into(), before.clone()));
    }
}
