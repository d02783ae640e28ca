//! Files as parsers and aligners write them, each of which must give the table of its plain form.

use crate::harness::{Folder, TEXT, assert_mentions, sorted_lines};

const SOURCE: &str = "le chat ( noir )\nrien\nthé vert\nil dort\n";
const TARGET: &str = "the ( black ) cat\nnothing at all\ngreen tea\nhe sleeps\n";
const LINKS: &str = "0-0 1-4 2-1 3-2 4-3\n\n0-1 1-0\n0-0 0-1\n";

/// The parse of the third has failed.
const TREES: [&str; 4] = [
    "(NP (D the) (P (L -LRB-) (J black) (R -RRB-)) (N cat))",
    "(NP (N nothing) (P at) (D all))",
    "(())",
    "(S (NP (N he)) (V sleeps))",
];

fn corpus() -> Folder {
    Folder::with_corpus(SOURCE, TARGET, LINKS)
}

fn fuzzy(trees: &str, flags: &str) -> (String, String) {
    let folder = corpus();
    folder.write("t", trees);
    let summary = folder.run(&format!(
        "extract --grammar fuzzy --source f --align a --target-trees t {flags} --out table"
    ));
    (sorted_lines(&folder.export("table")).join("\n"), summary.stderr)
}

#[test]
fn each_parsers_file_gives_the_plain_files_table() {
    let [first, second, _, last] = TREES;
    let spread = |tree: &str| format!("(ROOT\n  {})\n", tree.replace(" (", "\n    ("));
    let skipped = "Sentence skipped: no PCFG fallback.\nSENTENCE_SKIPPED_OR_UNPARSABLE";
    let raw = first.replace("-LRB-", "(").replace("-RRB-", ")");
    let tight = |tree: &str| {
        format!(
            "vitprob=0.01\n(TOP{})",
            tree.replace(" (", "(").replace("-LRB-", "\\(").replace("-RRB-", "\\)")
        )
    };
    let spans = |words: &str, nodes: &str| {
        let tags = nodes.split(' ').map(|node| node.split_once(':').unwrap());
        tags.fold(words.to_owned(), |line, (label, span)| {
            format!("{line} <tree span=\"{span}\" label=\"{label}\"/>")
        })
    };
    let expected = fuzzy(&TREES.join("\n"), "--target e").0;
    assert_mentions(
        &expected,
        &[r#""target":["(","black",")"],"source_labels":["X"],"target_labels":["P"]"#],
    );
    for lines in [
        [first.into(), second.into(), skipped.into(), last.into()],
        [spread(first), spread(second), skipped.into(), spread(last)],
        [
            format!("-9.5\t( {raw} )"),
            format!("-3\t( {second} )"),
            "-Infinity\t(())".into(),
            format!("-2.0\t( {last} )"),
        ],
        [
            format!("(S1 {first})"),
            format!("(S1 {second})"),
            "(S1)".into(),
            format!("(S1 {})", last.replace("NP", "NP-1")),
        ],
        [tight(first), tight(second), "No parse for: \"green tea\"".into(), tight(last)],
        [
            spans("the ( black ) cat", "D:0-0 L:1-1 J:2-2 R:3-3 P:1-3 N:4-4 NP:0-4"),
            spans("nothing at all", "N:0-0 P:1-1 D:2-2 NP:0-2 TOP:0-2"),
            "green tea".into(),
            spans("he sleeps", "N:0-0 NP:0-0 V:1-1 S:0-1"),
        ],
    ] {
        let (table, summary) = fuzzy(&lines.join("\n"), "--target e");
        assert_mentions(&summary, &["pairs skipped  0\nfailed parses  1 pairs"]);
        assert!(table == expected && !summary.contains("warning"), "{lines:?}\n{summary}");
    }
    let tagged = TREES.join("\n").replace("(NP", "(NP-SBJ=1");
    assert_eq!(fuzzy(&tagged, "--target e").0, expected.replace("NP", "NP-SBJ"));
    assert_eq!(fuzzy(&tagged, "--target e --drop-function-tags").0, expected);
}

#[test]
fn plain_sentences_are_failed_parses_only_among_xml_trees() {
    let lines = TARGET.replace("green tea", "<tree label=\"NP\"> green tea </tree>");
    let (table, summary) = fuzzy(&lines, "");
    assert_mentions(&summary, &["pairs skipped  0\nfailed parses  3 pairs"]);
    assert_mentions(
        &table,
        &[r#""target":["(","black",")"],"source_labels":["X"],"target_labels":["X"]"#],
    );
    assert_mentions(
        &corpus().fail(&format!("check {TEXT} --target-trees e")),
        &["4 of 4 pairs are bad"],
    );
}

#[test]
fn dropping_function_tags_brings_a_table_up_to_date() {
    let folder = Folder::with_corpus("thé\n", "tea\n", "0-0\n");
    folder.write("t", "(NP-SBJ (N tea))\n");
    for (flag, label) in [("", "[\"NP-SBJ\"]"), ("--drop-function-tags", "[\"NP\"]")] {
        folder.run(&format!("extract --grammar fuzzy {TEXT} --target-trees t {flag} --out table"));
        assert_mentions(&folder.export("table"), &[label, "\"count\":1"]);
    }
}

#[test]
fn a_file_of_rows_with_no_ids_keeps_the_words_that_look_like_other_things() {
    let folder = Folder::with_corpus("a b c\nd\n", "", "0-0 1-1 2-2\n0-0\n");
    folder.write("t", "#\tS\t2\tdep\n(\tP\t0\troot\n3.5\tN\t2\tdep\n\n<\tP\t0\troot\n");
    let table = folder.extract("--grammar fuzzy --source f --target-trees t --align a");
    assert_mentions(
        &table,
        &[r##"["#","(","3.5"],"source_labels":["X"],"target_labels":["PP"]"##, r#"["<"]"#],
    );
}

/// [`LINKS`] as GIZA++ writes them, with this side's words in the third lines.
fn giza(side: usize) -> String {
    let pair = |(number, ((source, target), links)): (usize, ((&str, &str), &str))| {
        let links = links
            .split_whitespace()
            .map(|link| Vec::from_iter(link.split('-').map(|at| at.parse::<usize>().unwrap())));
        let word = |(at, word): (usize, &str)| {
            let linked = links
                .clone()
                .filter(|link| link[side] == at)
                .map(|link| format!("{} ", link[1 - side] + 1));
            format!("{word} ({{ {}}}) ", linked.collect::<String>())
        };
        let listed: String = [source, target][side].split(' ').enumerate().map(word).collect();
        format!(
            "# Sentence pair ({number}) alignment score : 0.1\n{} \nNULL ({{ }}) {listed}\n",
            [source, target][1 - side]
        )
    };
    (1..).zip(SOURCE.lines().zip(TARGET.lines()).zip(LINKS.lines())).map(pair).collect()
}

const NUMBERED: &str = "0001 1 1 S\n0001 2 5\n0001 3 2 P\n0001 4 3 S 0.9\n0001 5 4 0.5\n\n3 1 2\n3 0 1\n3 2 1\n4\t1\t1\n4 1 2\n";

#[test]
fn each_aligners_file_gives_the_plain_files_table() {
    let (folder, flags) = (corpus(), format!("--grammar hiero {TEXT}"));
    let expected = folder.extract(&flags);
    for links in [
        giza(0),
        giza(1),
        giza(1).to_uppercase().replace("SENTENCE PAIR", "Sentence pair"),
        NUMBERED.into(),
    ] {
        folder.write("a", &links);
        assert_eq!(sorted_lines(&folder.extract(&flags)), sorted_lines(&expected), "{links}");
    }
    let sure = folder.extract(&format!("{flags} --sure-links"));
    folder.write("a", LINKS.replace("2-1 ", ""));
    assert_eq!(sorted_lines(&sure), sorted_lines(&folder.extract(&flags)));
}

#[test]
fn links_of_other_sentences_and_a_flag_with_no_trees_get_warnings() {
    let pair = |target: &str, source: &str| {
        format!("# Sentence pair (1)\n{target} \nNULL ({{ }}) {source} ({{ 1 }}) \n")
    };
    let folder = Folder::with_corpus("a\nb\nc\n", "x\ny\nz\n", "");
    let check = "check --source f --target e --align a";
    folder.write("a", [pair("X", "a"), pair("y", "b"), pair("z", "c")].concat());
    assert!(!folder.run(check).stderr.contains("warning"));
    folder.write("a", [pair("x", "a"), pair("z", "c"), pair("y", "b")].concat());
    assert_mentions(
        &folder.run(&format!("{check} --drop-function-tags")).stderr,
        &["a:4: GIZA++ aligned \"z\"", "1 more", "--drop-function-tags has no effect"],
    );
}

#[test]
fn faults_in_aligners_files_are_named_with_their_lines() {
    let (folder, check) = (corpus(), format!("check {TEXT}"));
    for (links, pieces) in [
        (
            giza(0).replace("green tea", "hot green tea"),
            &["a:7:", "sentences of 2 and 3 words"][..],
        ),
        (giza(0).replace("thé ({ 2 })", "thé ({ 9 })"), &["a:7:", "not GIZA++'s list of links"]),
        (NUMBERED.replace("3 1 2", "3 1 9"), &["a:7: the link 1 9 is outside", "count from 1"]),
        (NUMBERED.replace("3 1 2", "3 1 2 Q"), &["a:7: \"1 2 Q\" is not a link"]),
    ] {
        folder.write("a", links);
        let summary = folder.run(&check);
        assert_mentions(&summary.stderr, pieces);
        assert_mentions(&summary.stdout, &["4, of which 1 would be skipped"]);
    }
    for (links, pieces) in [
        (NUMBERED.replace("3 2 1", "1 2 1"), &["a:9:", "sort -n"][..]),
        (NUMBERED.replace("3 2 1", "x 2 1"), &["a:9:", "PAIR SOURCE TARGET"]),
        (NUMBERED.replace("4 1 2", "99999999999 1 2"), &["a:11:", "jump to pair"]),
        ("1 1 1\n3 1 1\n".into(), &["links of 3 pairs but", "\"4 0 0\""]),
    ] {
        folder.write("a", links);
        assert_mentions(&folder.fail(&check), pieces);
    }
}

#[test]
fn large_files_of_links_give_the_same_table_on_any_number_of_workers() {
    const PAIRS: usize = 12_000;
    let lines = |line: &dyn Fn(usize) -> String| (1..=PAIRS).map(line).collect::<String>();
    let folder = Folder::with_corpus(
        &lines(&|pair| format!("f{} g\n", pair % 7)),
        &lines(&|pair| format!("h e{}\n", pair % 7)),
        &lines(&|pair| if pair % 3 == 1 { "\n" } else { "0-1 1-0\n" }.into()),
    );
    let expected = folder.extract(&format!("--grammar hiero {TEXT} --threads 1"));
    let numbered = lines(&|pair| {
        if pair % 3 == 1 {
            String::new()
        } else {
            format!("{pair:09} 1 2 S 0.5\n{pair:09} 2 1 S 0.5\n")
        }
    });
    let giza = lines(&|pair| {
        let ([first, second], word) = (if pair % 3 == 1 { ["", ""] } else { ["2", "1"] }, pair % 7);
        format!(
            "# Sentence pair ({pair})\nh e{word}\nNULL ({{ }}) f{word} ({{ {first} }}) g ({{ {second} }})\n"
        )
    });
    for links in [numbered, giza] {
        assert!(links.len() > 256 << 10, "the file should be read in ranges");
        folder.write("a", links);
        let table = folder.extract(&format!("--grammar hiero {TEXT} --threads 3"));
        assert_eq!(sorted_lines(&table), sorted_lines(&expected));
    }
}
