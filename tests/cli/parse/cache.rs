//! The cache on disk: its stored format, damage, and its limits.

use std::path::PathBuf;

use super::{count, naive, numbered, parse, with_mock};
use crate::harness::{Folder, assert_mentions, in_repository};

const FAST: &str = r#"main() { awk '{ gsub(/[^ ]+/, "(W &)"); print "(S " $0 ")" }'; }"#;

fn cache_files(folder: &Folder) -> Vec<PathBuf> {
    let pattern = folder.path("parser-cache/*/*.trees");
    glob::glob(pattern.to_str().unwrap()).unwrap().map(Result::unwrap).collect()
}

#[test]
fn a_cache_of_version_1_is_read() {
    let (folder, fixture) = (Folder::new(), in_repository("tests/fixtures/parser-cache-v1"));
    folder.copy_from(&fixture.join("files"), "");
    let parser = fixture.join("cache").read_dir().unwrap().next().unwrap().unwrap();
    folder.copy_from(&parser.path(), &format!("parser-cache/{}", parser.file_name().display()));
    assert_mentions(&folder.run("verify parser-cache").stdout, &["a cache of 3 parses"]);
    let finished = parse(&folder, "text");
    assert_mentions(&finished.stderr, &["0 parsed, 4 reused, 1 failed"]);
    assert_eq!(finished.stdout, folder.read("expected"));
}

#[test]
fn damage_costs_only_the_trees_that_it_touches_and_is_mended() {
    let (folder, text) = (with_mock(""), numbered(0..30));
    for end in [10, 20, 30] {
        folder.write("text", numbered(0..end));
        parse(&folder, "text");
    }
    // Files are only sequences of frames, so joining them gives one of several.
    let files = cache_files(&folder);
    let whole: Vec<u8> = files.iter().flat_map(|path| std::fs::read(path).unwrap()).collect();
    let flipped = |at: usize| [&whole[..at], &[!whole[at]], &whole[at + 1..]].concat();
    let cut = whole[..whole.len() - 1].to_vec();
    for damaged in [0, 9, 19, 23, 30, whole.len() / 2].map(flipped).into_iter().chain([cut]) {
        cache_files(&folder).iter().for_each(|path| std::fs::remove_file(path).unwrap());
        std::fs::write(&files[0], damaged).unwrap();
        assert_mentions(&folder.fail("verify parser-cache"), &[".trees is damaged"]);
        let finished = parse(&folder, "text");
        assert_eq!(finished.stdout, naive(&text));
        assert_mentions(&finished.stderr, &["was damaged"]);
        assert!((1..=10).contains(&count(&folder, "seen")));
        assert_mentions(&folder.run("verify parser-cache").stdout, &["a cache of 30 parses"]);
    }
}

#[test]
fn the_oldest_trees_go_once_there_are_three_times_the_largest_run() {
    let folder = with_mock(FAST);
    let run = |numbers| {
        folder.write("text", numbered(numbers));
        parse(&folder, "text -o trees --threads 2").stderr
    };
    (0..3).for_each(|part| _ = run(part * 10_000..(part + 1) * 10_000));
    assert_mentions(&run(0..5), &["0 parsed"]);
    assert_mentions(&run(29_999..30_001), &["1 parsed"]);
    assert_mentions(&folder.run("verify parser-cache").stdout, &["a cache of 10,001 parses"]);
    assert_mentions(&run(19_995..20_005), &["5 parsed, 5 reused"]);
}

#[test]
fn small_files_are_merged_and_old_parsers_are_forgotten() {
    let folder = with_mock("");
    folder.write("text", numbered(0..3));
    parse(&folder, "text");
    let file = cache_files(&folder).remove(0);
    for copy in 0..80 {
        std::fs::copy(&file, file.with_file_name(format!("00000001-{copy}.trees"))).unwrap();
    }
    folder.write("text", numbered(3..4));
    parse(&folder, "text --threads 1");
    assert_eq!(cache_files(&folder).len(), 2);
    assert_mentions(&folder.run("verify parser-cache").stdout, &["a cache of 4 parses"]);

    std::fs::create_dir(folder.path("parser-cache/mine")).unwrap();
    for edit in 0..8 {
        folder.write("mock.sh", format!("{}# {edit}\n", super::MOCK));
        parse(&folder, "text");
    }
    assert_eq!(folder.list("parser-cache").len(), 9);
    assert!(folder.path("parser-cache/mine").exists() && !file.parent().unwrap().exists());
}

#[test]
fn a_log_that_the_command_names_is_no_part_of_the_parser_but_a_model_is() {
    let folder = with_mock("answer() { echo \"$line\" >> log; tree; }; [ -e model ] || exit 1");
    let run = |lines| {
        folder.write("text", numbered(0..lines));
        let mut command = folder.command("parse text --parser");
        crate::harness::finish(command.arg("sh mock.sh --log=log model")).map(|it| it.stderr)
    };
    assert_mentions(&run(3).unwrap_err(), &["crashed"]);
    folder.write("model", "old");
    assert_mentions(&run(3).unwrap(), &["3 parsed"]);
    assert_mentions(&run(4).unwrap(), &["1 parsed"]);
    folder.write("model", "new");
    assert_mentions(&run(4).unwrap(), &["4 parsed"]);
    assert_mentions(&run(6).unwrap(), &["2 parsed"]);
}
