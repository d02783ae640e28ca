use proptest::prelude::*;
use tempfile::TempDir;

use super::answers::Answers;
use super::*;
use crate::corpus::one_line;

/// A parser's tree for some words, in one of six notations, with the line that ends it.
fn written(words: &[String], notation: usize) -> String {
    let each = |show: &dyn Fn(usize, &str) -> String| -> String {
        words.iter().enumerate().map(|(at, word)| show(at, word)).collect()
    };
    let flat = format!("(S{})\n", each(&|_, word| format!(" (W {word})")));
    match notation {
        0 => flat,
        1 => format!("<tree label=\"S\">{} </tree>\n", each(&|_, it| format!(" {it}"))),
        2 => flat + "\n",
        3 => format!("(ROOT\n  (S{}))\n", each(&|_, word| format!("\n    (W {word})"))),
        4 => format!("(ROOT\r\n(S{}))\r\n\r\n", each(&|_, word| format!("\r\n(W {word})"))),
        _ => format!(
            "# a note\n{}\n",
            each(&|at, it| format!("{}\t{it}\t_\tN\t_\t_\t{at}\n", at + 1))
        ),
    }
}

/// What a parser that writes this notation may write for a failed parse.
fn failure(sentence: &str, notation: usize, style: usize) -> String {
    match (notation, style) {
        (0, 0) => "\n".into(),
        (1, 0) => format!("{sentence}\n"),
        (2 | 4 | 5, _) => "(())\n\n".into(),
        _ => "(())\n".into(),
    }
}

/// The trees that are accepted, and whether the output was found sound.
fn accepted(sentences: &[String], output: &str) -> (Vec<String>, bool) {
    let mut answers = Answers::default();
    for text in sentences {
        answers.expect(Question { text: text.clone(), place: String::new() });
    }
    let read = output.split_terminator('\n').try_for_each(|line| answers.take_line(line));
    let is_sound = read.and_then(|()| answers.finish()).is_ok();
    (answers.accepted.into_iter().map(|answer| answer.1).collect(), is_sound)
}

proptest! {
    #![proptest_config(crate::seeded(600))]

    #[test]
    fn each_sentence_gets_its_own_tree_and_a_lost_or_added_one_shifts_none(
        cases in prop::collection::vec((1..4usize, prop::bool::weighted(0.3)), 1..8),
        notation in 0..6usize,
        style in 0..2usize,
        place: prop::sample::Index,
    ) {
        let (mut sentences, mut outputs, mut expected) = (Vec::new(), Vec::new(), Vec::new());
        for (number, &(length, fails)) in cases.iter().enumerate() {
            let words: Vec<_> = (0..length).map(|at| format!("w{number}x{at}")).collect();
            let (sentence, tree) = (words.join(" "), written(&words, notation));
            expected.push(if fails { String::new() } else { one_line(&tree) });
            outputs.push(if fails { failure(&sentence, notation, style) } else { tree });
            sentences.push(sentence);
        }
        prop_assert_eq!(accepted(&sentences, &outputs.concat()), (expected.clone(), true));

        // A blank line may be a failed parse or nothing, so only the other outputs can be counted.
        if notation != 2 && (notation, style) != (0, 0) {
            let (at, mut lost, mut added) = (place.index(cases.len()), outputs.clone(), outputs);
            lost.remove(at);
            added.insert(at, added[at].clone());
            for output in [lost, added] {
                let (trees, is_sound) = accepted(&sentences, &output.concat());
                let is_right = |(tree, own): (&String, &String)| tree == own || tree.is_empty();
                prop_assert!(trees.iter().zip(&expected).all(is_right));
                prop_assert!(!is_sound || trees == expected || expected.iter().any(String::is_empty));
            }
        }
    }
}

const TREE: &str = r#"printf '(S'; for word in $line; do printf ' (W %s)' "$word"; done; echo ')'"#;

/// A parser that notes each of its starts.
fn mock(script: &str) -> (TempDir, ParserCommand) {
    let folder = TempDir::new().unwrap();
    let script = format!("echo >> starts\n{}", script.replace("TREE", TREE));
    std::fs::write(folder.path().join("mock.sh"), script).unwrap();
    let command =
        ParserCommand { command: "sh mock.sh".into(), folder: folder.path().into(), timeout: None };
    (folder, command)
}

fn starts(folder: &TempDir) -> usize {
    std::fs::read(folder.path().join("starts")).map_or(0, |lines| lines.len())
}

#[test]
fn a_parser_that_flushes_is_started_once_and_only_when_needed() {
    let (folder, command) = mock("sleep 1.5; while read -r line; do TREE; done");
    let mut parser = Parser::new(&command);
    assert_eq!(parser.parse(&["", " \t"]).unwrap(), ["", ""]);
    assert_eq!(starts(&folder), 0);
    assert_eq!(parser.parse(&["a  b", "", "c"]).unwrap(), ["(S (W a) (W b))", "", "(S (W c))"]);
    assert_eq!(parser.parse(&["d\re"]).unwrap(), ["(S (W d\u{fffd}e))"]);
    assert_eq!(starts(&folder), 1);
}

#[test]
fn a_parser_that_waits_for_the_end_of_its_input_is_given_it() {
    let (folder, command) = mock("all=$(cat); echo \"$all\" | while read -r line; do TREE; done");
    let mut parser = Parser::new(&command);
    assert_eq!(parser.parse(&["a", "b"]).unwrap(), ["(S (W a))", "(S (W b))"]);
    assert_eq!(parser.parse(&["c"]).unwrap(), ["(S (W c))"]);
    assert_eq!(starts(&folder), 3);
}

#[test]
fn a_failure_names_its_sentence_and_the_next_call_starts_afresh() {
    let (_folder, command) = mock("while read -r line; do [ \"$line\" = b ] && exit 7; TREE; done");
    let mut parser = Parser::new(&command);
    let message = parser.parse(&["a", "b", "c"]).unwrap_err().to_string();
    assert!(message.contains("crashed (exit status: 7) at the sentence \"b\""), "{message}");
    assert_eq!(parser.parse(&["c"]).unwrap(), ["(S (W c))"]);
}

#[test]
fn a_parser_is_known_by_its_words_and_files_and_not_by_its_folder() {
    let [(folder, command), (_other, moved)] = ["cat", "cat"].map(mock);
    let identity =
        |text: &str| ParserCommand { command: text.into(), ..command.clone() }.identity().unwrap();
    assert_eq!(identity("sh  'mock.sh'"), moved.identity().unwrap());
    let commands = ["sh mock.sh", "sh mock.sh -x", "sh --file=mock.sh", "./mock.sh"];
    let before = commands.map(identity);
    assert_ne!(before[0], before[1]);
    std::fs::write(folder.path().join("mock.sh"), "cat -u").unwrap();
    assert!(commands.map(identity).iter().all(|after| !before.contains(after)));
}
