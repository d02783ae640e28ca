//! `treegraft tokenise`, with files, pipes and truecasers.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::harness::{Folder, assert_mentions, gunzip};
use crate::shared_data::data;

const RAW: &str = "L'eau coûte 3 €, à Paris.\n\nParis boit de l'eau !\n";
const TOKENS: &str = "L' eau coûte 3 € , à Paris .\n\nParis boit de l' eau !\n";

#[test]
fn stdin_is_tokenised_and_undone_line_for_line() {
    let folder = Folder::new();
    assert_eq!(folder.filter("tokenise --language fr", RAW), TOKENS);
    assert_eq!(folder.filter("tokenise --language fr --undo", TOKENS), RAW);
    assert_eq!(folder.filter("tokenise -l fr", "Quoi?"), "Quoi ￭?\n");
    assert_eq!(folder.filter("tokenise -l fr --no-marks", "Quoi?"), "Quoi ?\n");
    assert_eq!(folder.filter("tokenise -l en --undo --unescape", "it &apos;s"), "it's\n");
    assert_eq!(folder.filter("tokenise -l en", ""), "");
}

#[test]
fn files_may_be_compressed_or_in_another_encoding() {
    let folder = Folder::new();
    folder.write("marked", format!("\u{feff}{}", RAW.replace('\n', "\r\n")));
    folder.write("plain", RAW.trim_end());
    folder.run("tokenise -l fr marked plain -o tokens.gz");
    assert_eq!(gunzip(&folder.path("tokens.gz")), TOKENS.repeat(2));
    assert_eq!(folder.run("tokenise -l fr --undo tokens.gz").stdout, RAW.repeat(2));

    folder.write("old", encoding_rs::WINDOWS_1252.encode(RAW).0);
    assert_eq!(folder.run("tokenise -l fr old --encoding windows-1252").stdout, TOKENS);
    assert_mentions(&folder.fail("tokenise -l fr old -o out"), &["old:1", "--encoding"]);
    assert!(!folder.path("out").exists());
}

#[test]
fn a_truecaser_is_learnt_applied_and_undone() {
    let folder = Folder::new();
    folder.write("raw", RAW);
    folder.run("tokenise -l fr --learn-case raw -o case");
    assert_mentions(&folder.run("verify case").stdout, &["whole, a truecaser of 6 words"]);
    let truecased = folder.filter("tokenise -l fr --truecaser case", RAW);
    assert_eq!(truecased, TOKENS.replace('L', "l"));
    assert_eq!(folder.filter("tokenise -l fr --undo --case true", &truecased), RAW);
    assert_eq!(folder.filter("tokenise -l fr --case lower", RAW), TOKENS.to_lowercase());
}

#[test]
fn mistakes_are_named_and_destroy_nothing() {
    let folder = Folder::new();
    folder.write("raw", RAW);
    folder.run("tokenise -l fr --learn-case raw -o case");
    folder.write("cut", &std::fs::read(folder.path("case")).unwrap()[..24]);
    for (arguments, piece) in [
        ("tokenise -l french raw", "such as en, fr"),
        ("tokenise -l fr raw missing", "missing"),
        ("tokenise -l fr raw -o raw", "raw"),
        ("tokenise -l fr raw --case true", "--learn-case"),
        ("tokenise -l fr raw --case lower --truecaser case", "only with --case true"),
        ("tokenise -l fr raw --truecaser raw", "raw is not a truecaser"),
        ("tokenise -l fr raw --truecaser cut", "cut is cut short or damaged"),
        ("tokenise -l fr case", "case is a treegraft truecaser, not text"),
        ("verify cut", "cut is cut short or damaged"),
    ] {
        assert_mentions(&folder.fail(arguments), &[piece]);
    }
    assert_eq!(folder.read("raw"), RAW);
}

#[test]
fn each_line_of_a_pipe_is_answered_before_the_next_comes() {
    let folder = Folder::new();
    let mut command = folder.command("tokenise -l fr");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines();
    for (line, tokens) in RAW.split_inclusive('\n').zip(TOKENS.lines()) {
        input.write_all(line.as_bytes()).unwrap();
        assert_eq!(answers.next().unwrap().unwrap(), tokens);
    }
    drop(input);
    assert!(child.wait().unwrap().success());
}

#[test]
#[ignore = "needs TREEGRAFT_DATA"]
fn nearly_every_raw_test_line_comes_back_exactly() {
    let folder = Folder::new();
    for (corpus, language) in
        [("europarl-100k", "fr"), ("europarl-100k", "en"), ("3am", "zh"), ("3am", "en")]
    {
        let raw = gunzip(&data(&format!("corpora/{corpus}/test.raw.{language}.gz")));
        let tokens = folder.filter(&format!("tokenise -l {language}"), &raw);
        let back = folder.filter(&format!("tokenise -l {language} --undo"), &tokens);
        let exact = raw.lines().zip(back.lines()).filter(|(raw, back)| raw == back).count();
        let (lines, marks) = (raw.lines().count(), ['￭', '␣', '⍽', '⎵']);
        let marked = tokens.split_whitespace().filter(|token| token.contains(marks)).count();
        let all = tokens.split_whitespace().count();
        println!("{corpus} {language}: {exact} of {lines} lines; {marked} of {all} tokens marked");
        assert_eq!(back.lines().count(), lines);
        assert!(exact * 100 >= lines * 97 && marked * 50 <= all);
    }
}
