//! Tests of truecasing. The sentences are model-written.

use std::path::Path;

use proptest::prelude::*;

use super::sentences::Words;
use super::{Case, CaseCounts, Truecaser, restore_case};

const TEXT: [&str; 3] = [
    "The bill is in Paris , and the Bill is l'␣ école of the bill .",
    "We may go in May , or in May with an iPhone .",
    "Zebras met . Zebras left .",
];

fn count(lines: &[impl AsRef<str>]) -> CaseCounts {
    let mut counts = CaseCounts::default();
    lines.iter().for_each(|line| counts.add(line.as_ref()));
    counts
}

fn apply(truecaser: &Truecaser, tokens: &str) -> String {
    let mut out = String::new();
    truecaser.apply(tokens, &mut out);
    out
}

fn restore(tokens: &str) -> String {
    let mut out = String::new();
    restore_case(tokens, &mut out);
    out
}

#[test]
fn first_words_get_their_usual_case_and_back() {
    let truecaser = count(&TEXT).finish();
    for (tokens, truecased) in [
        ("The Bill . Bill ? May ! Paris . Zebras", "the Bill . bill ? May ! Paris . Zebras"),
        ("\" École ⍽! L' école . L'␣ école", "\" école ⍽! l' école . l'␣ école"),
        ("- ( FR ) The end : The end", "- ( FR ) the end : The end"),
        ("( a ) the end", "( a ) the end"),
        ("\" Go ? \" the man said", "\" go ? \" the man said"),
        ("THE end . 3 bills , e.g. the bill .", "THE end . 3 bills , e.g. the bill ."),
        ("iPhone . www.example.org . ßa . ეს", "iPhone . www.example.org . ßa . ეს"),
        ("", ""),
    ] {
        assert_eq!(apply(&truecaser, tokens), truecased);
        assert_eq!(restore(truecased), tokens);
    }
}

#[test]
fn a_version_1_truecaser_is_read() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/truecaser-v1/truecaser");
    let truecaser = Truecaser::read(&path).unwrap();
    assert_eq!(apply(&truecaser, "The end . Paris . École"), "the end . Paris . école");
    assert_eq!(truecaser.to_bytes(), std::fs::read(path).unwrap());
}

#[test]
fn every_cut_or_changed_byte_of_a_file_is_noticed() {
    let (truecaser, file) = (count(&TEXT).finish(), tempfile::NamedTempFile::new().unwrap());
    let read = |bytes: &[u8]| {
        std::fs::write(&file, bytes).unwrap();
        Truecaser::read(file.path())
    };
    let bytes = truecaser.to_bytes();
    assert_eq!(read(&bytes).unwrap(), truecaser);
    for at in 0..bytes.len() {
        let mut changed = bytes.clone();
        changed[at] ^= 1;
        assert!(read(&changed).is_err() && read(&bytes[..at]).is_err(), "{at}");
    }
}

#[test]
fn a_case_is_read_from_toml_and_from_a_message() {
    let read = |value: &str| value.parse::<toml::Value>().unwrap().try_into::<Case>();
    assert_eq!(read("true").unwrap(), Case::True);
    for (name, case) in [("'true'", Case::True), ("'lower'", Case::Lower), ("'keep'", Case::Keep)] {
        assert_eq!(read(name).unwrap(), case);
        assert_eq!(postcard::from_bytes(&postcard::to_stdvec(&case).unwrap()), Ok(case));
    }
    for wrong in ["false", "'upper'"] {
        assert!(read(wrong).unwrap_err().to_string().contains(r#""lower" or "keep""#));
    }
}

fn lines() -> impl Strategy<Value = String> {
    let tokens = Vec::from_iter("a A be Be BE é É İ ǆ 3 . ? ␣! , \" ( ) e.g. ...".split(' '));
    prop::collection::vec(prop::sample::select(tokens), 0..12).prop_map(|it| it.join(" "))
}

proptest! {
    #![proptest_config(crate::seeded(500))]

    #[test]
    fn skipping_finds_every_start(line in lines()) {
        let mut words = Words::of(&line);
        let skipping = std::iter::from_fn(|| words.next_start()).map(|word| word.at);
        let all = Words::of(&line).filter(|word| word.starts_sentence).map(|word| word.at);
        prop_assert_eq!(Vec::from_iter(skipping), Vec::from_iter(all));
    }

    #[test]
    fn counts_do_not_depend_on_order(text in prop::collection::vec(lines(), 1..8), cut in 0..8usize) {
        let (first, second) = text.split_at(cut % text.len());
        let message = postcard::to_stdvec(&count(first)).unwrap();
        let (mut parts, whole) = (count(second), count(&text));
        parts.absorb(postcard::from_bytes(&message).unwrap());
        prop_assert_eq!(postcard::to_stdvec(&parts), postcard::to_stdvec(&whole));
        prop_assert_eq!(parts.finish().to_bytes(), whole.finish().to_bytes());
    }

    #[test]
    fn restoring_undoes_truecasing(text in prop::collection::vec(lines(), 1..8)) {
        let truecaser = count(&text).finish();
        for line in text.iter().map(|line| restore(line)) {
            let truecased = apply(&truecaser, &line);
            prop_assert_eq!(truecased.split(' ').count(), line.split(' ').count());
            prop_assert_eq!(restore(&truecased), line);
        }
    }
}
