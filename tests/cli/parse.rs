//! `treegraft parse`, with parsers that are a few lines of sh and awk.

mod cache;
mod faults;

use crate::cluster::write_cluster;
use crate::harness::{Finished, Folder, assert_mentions};

/// Notes each start and each sentence. The tests change it through `hook`, which the command does not name.
const MOCK: &str = r#"set -f
echo $$ >> starts
tree() { printf '(S'; for word in $line; do printf ' (W %s)' "$word"; done; echo ')'; }
answer() { tree; }
serve() { while read -r line; do echo "$line" >> seen; answer; done; }
main() { serve; }
. ./hook
main
"#;

fn with_mock(hook: &str) -> Folder {
    let folder = Folder::new();
    folder.write("mock.sh", MOCK);
    folder.write("hook", hook);
    folder
}

fn command(folder: &Folder, arguments: &str) -> std::process::Command {
    let mut command = folder.command(&format!("parse {arguments}"));
    command.args(["--parser", "sh mock.sh"]);
    command
}

/// Runs the mock, whose notes are then of this run alone.
fn attempt(folder: &Folder, arguments: &str) -> Result<Finished, String> {
    ["starts", "seen"].iter().for_each(|name| folder.write(name, ""));
    crate::harness::finish(&mut command(folder, arguments))
}

#[track_caller]
fn parse(folder: &Folder, arguments: &str) -> Finished {
    attempt(folder, arguments).unwrap()
}

fn count(folder: &Folder, name: &str) -> usize {
    folder.read(name).lines().count()
}

fn numbered(numbers: std::ops::Range<usize>) -> String {
    numbers.map(|number| format!("line {number} .\n")).collect()
}

/// What the mock gives when it is asked about every line.
fn naive(text: &str) -> String {
    let leaves =
        |line: &str| line.split_whitespace().map(|it| format!(" (W {it})")).collect::<String>();
    let tree = |line: &str| {
        if line.is_empty() { "(())\n".into() } else { format!("(S{})\n", leaves(line)) }
    };
    text.lines().map(tree).collect()
}

#[test]
fn each_distinct_sentence_is_parsed_once_and_never_again() {
    let (folder, mut random) = (with_mock(""), fastrand::Rng::with_seed(2010));
    let mut known = std::collections::BTreeSet::new();
    for (lines, flags) in
        [(3000, "--threads 3 --memory 1MiB"), (1500, "--threads 1"), (40, "--threads 4")]
    {
        let mut line = || {
            if random.u8(..20) == 0 { "\n".into() } else { format!("a {}\n", random.u32(..2000)) }
        };
        let texts =
            [lines, 30].map(|lines| (0..lines).map(|_| line()).collect::<String>() + "end\n");
        folder.write("one", &texts[0]);
        folder.write("two", &texts[1]);
        let summary = parse(&folder, &format!("one two -o one.ptb -o two.gz {flags}")).stderr;
        assert!(folder.read("one.ptb") == naive(&texts[0]));
        assert!(crate::harness::gunzip(&folder.path("two.gz")) == naive(&texts[1]));
        let all = texts.concat();
        let mut new: Vec<_> =
            all.lines().filter(|it| !it.is_empty() && known.insert(it.to_string())).collect();
        new.sort_unstable();
        assert_eq!(crate::harness::sorted_lines(&folder.read("seen")), new);
        assert_mentions(
            &summary,
            &[&format!("{} parsed", indicatif::HumanCount(new.len() as u64))],
        );
        assert_eq!(count(&folder, "starts"), if lines == 3000 { 3 } else { 1 });
    }
    parse(&folder, "two one -o two.ptb -o one.ptb");
    assert_eq!(count(&folder, "starts"), 0);

    folder.write("mock.sh", format!("{MOCK}# edited\n"));
    assert_mentions(&parse(&folder, "two").stderr, &["parsed"]);
    assert!(count(&folder, "seen") > 20);
}

#[test]
fn odd_texts_are_read_as_their_clean_forms() {
    let folder = with_mock("");
    let long = "w ".repeat(1001);
    let text = format!("\u{feff}a  b\r\n \t\r\n\ta b \r\n{long}\r\n$x; *\r\n\r\n");
    folder.write("text.zst", zstd::encode_all(text.as_bytes(), 1).unwrap());
    let expected = naive("a b\n\na b\n\n$x; *\n") + "\n";
    let first = parse(&folder, "text.zst");
    assert_eq!(first.stdout, expected);
    assert_mentions(&first.stderr, &["2 parsed, 1 reused, 1 failed"]);

    let mut piped = command(&folder, "");
    piped.stdin(std::fs::File::open(folder.path("text.zst")).unwrap());
    assert_eq!(crate::harness::finish(&mut piped).unwrap().stdout, expected);
    folder.write("empty", "");
    assert_eq!(parse(&folder, "empty").stdout, "");
    folder.write("latin", b"a\ncaf\xe9\n");
    assert_mentions(&attempt(&folder, "latin").err().unwrap(), &["latin:2:", "not UTF-8"]);
    assert_mentions(&attempt(&folder, "latin -o latin").err().unwrap(), &["is an input too"]);
}

#[test]
fn every_notation_gives_trees_that_fit_the_text_in_another_case() {
    let rows = r#"n=0; for w in $line; do printf '%s\t%s\t_\tW\t_\t_\t%s\n' $((n + 1)) "$w" $n; n=$((n + 1)); done; echo"#;
    let xml = r#"printf '<tree label="S">'; printf ' <tree label="W"> %s </tree>' $line; echo ' </tree>'"#;
    let pretty = r#"printf '(ROOT\n  (S'; printf '\n    (W %s)' $line; printf '))\n\n'"#;
    for (answer, grammar) in
        [("tree", "fuzzy"), (xml, "fuzzy"), (pretty, "fuzzy"), (rows, "dep2str")]
    {
        let folder = with_mock(&format!(
            "answer() {{ case $line in No*) echo '(())';; *) {answer};; esac; }}"
        ));
        let text = "\nNo tree\nLe Chat\n\nNo more\nUn CHIEN\n\n\n";
        folder.write("cased", text);
        folder.write("f", text.to_lowercase());
        folder.write("e", "\nx y\nthe cat\n\nx y\na dog\n");
        folder.write("a", "\n0-0\n0-0 1-1\n\n0-0\n0-0 1-1\n");
        assert_mentions(
            &parse(&folder, "cased -o trees.zst").stderr,
            &["4 parsed, 0 reused, 2 failed"],
        );
        let files = "--source f --target e --align a --source-trees trees.zst";
        let said = folder
            .run(&format!("extract --grammar {grammar} {files} --out table --max-bad 100"))
            .stderr;
        assert!(!said.contains("leaves"), "{said}");
        let rules = crate::harness::parse_lines(&folder.export("table"));
        let is_dog = |rule: &&crate::harness::Rule| {
            format!("{:?}", rule.source) == r#"[Word("un"), Word("chien")]"#
        };
        let dog = rules.iter().find(is_dog).unwrap_or_else(|| panic!("{answer}: {rules:?}"));
        assert!(grammar == "dep2str" || dog.source_labels == ["S"], "{answer}: {dog:?}");
    }
}

#[test]
fn a_parser_that_answers_only_at_the_end_of_its_input_gets_it_in_batches() {
    let awk = r#"{ gsub(/[^ ]+/, "(W &)"); all[NR] = $0; print "busy with", $0 > "/dev/stderr" }
        END { for (n = 1; n <= NR; n++) print "(S " all[n] ")" }"#;
    let (folder, text) = (with_mock(&format!("main() {{ awk '{awk}'; }}")), numbered(0..12_000));
    folder.write("text", &text);
    assert!(parse(&folder, "text --threads 1").stdout == naive(&text));
    assert_eq!(count(&folder, "starts"), 2);
}

#[test]
fn a_cluster_runs_a_parser_on_each_worker_and_gives_the_bytes_of_one_thread() {
    let folder = with_mock("");
    folder.write("text", numbered(0..2500));
    write_cluster(&folder, "threads = 2", &["", ""]);
    parse(&folder, "text -o spread.zst --cluster hosts.toml");
    assert_eq!((count(&folder, "starts"), count(&folder, "seen")), (4, 2500));
    parse(&folder, "text -o reused.zst --threads 3");
    assert_eq!(count(&folder, "starts"), 0);
    parse(&folder, "text -o alone.zst --threads 1 --cache other");
    let read = |name| std::fs::read(folder.path(name)).unwrap();
    assert!(read("spread.zst") == read("alone.zst") && read("reused.zst") == read("alone.zst"));
}
