//! Damage to stores and work folders, and files that are overwritten while they are in use.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::FileExt;
use std::process::Stdio;
use std::time::{Duration, SystemTime};

use crate::harness::{Folder, assert_mentions, in_repository};

fn with_fixture(name: &str) -> Folder {
    let folder = Folder::new();
    folder.copy_from(&in_repository(&format!("tests/fixtures/{name}")), ".");
    folder
}

fn flip(folder: &Folder, name: &str, at: impl Fn(usize) -> usize) {
    let mut bytes = std::fs::read(folder.path(name)).unwrap();
    let at = at(bytes.len());
    bytes[at] ^= 1;
    folder.write(name, bytes);
}

#[test]
fn stores_of_each_version_are_read_and_verified() {
    for folder in ["lm-v1", "lm-v2", "lm-v3"].map(with_fixture) {
        for name in ["exact", "randomised"] {
            let (store, expected) =
                (format!("{name}.store"), folder.read(&format!("{name}.expected")));
            assert_eq!(folder.run(&format!("lm perplexity {store} text")).stdout, expected);
            assert_mentions(
                &folder.run(&format!("verify {store}")).stdout,
                &["whole, a language-model store"],
            );
            for eighths in 0..=8 {
                flip(&folder, &store, |len| (len - 1) * eighths / 8);
                assert_mentions(&folder.fail(&format!("verify {store}")), &[&store, "damaged"]);
                flip(&folder, &store, |len| (len - 1) * eighths / 8);
            }
        }
    }
}

/// Writes a store above the size that is checked whole, by moving the fixture's sections behind 65 MiB of
/// zeros. Returns where they start.
fn write_large_store(folder: &Folder) -> usize {
    const PADDING: usize = 65 << 20;
    let small = std::fs::read(folder.path("exact.store")).unwrap();
    let start = 12 + u32::from_le_bytes(small[8..12].try_into().unwrap()) as usize;
    let mut header: serde_json::Value = serde_json::from_slice(&small[12..start]).unwrap();
    let end = start + header["ngrams"]["end"].as_u64().unwrap() as usize;
    for section in ["text", "bounds", "index", "unigrams", "ngrams"] {
        for edge in header[section].as_object_mut().unwrap().values_mut() {
            *edge = (edge.as_u64().unwrap() + PADDING as u64).into();
        }
    }
    let json = format!("{:4084}", header.to_string());
    let body = [
        &small[..8],
        &4084u32.to_le_bytes(),
        json.as_bytes(),
        &vec![0; PADDING],
        &small[start..end],
    ]
    .concat();
    let hash = |bytes: &[u8]| xxhash_rust::xxh3::xxh3_64(bytes).to_le_bytes();
    let zeros = [0; 4096];
    let of_zeros = hash(&zeros);
    let checksums: Vec<_> =
        body.chunks(4096).flat_map(|it| if it == zeros { of_zeros } else { hash(it) }).collect();
    folder.write("large", [&body[..], &checksums, &hash(&checksums)].concat());
    4096 + PADDING
}

const DECODER: &str =
    "[[grammar]]\npath = 'rules'\nformat = 'cdec'\n[[lm]]\npath = 'large'\n[weights]\nlm0 = 1";

#[test]
fn a_large_store_is_checked_where_it_is_read() {
    let folder = with_fixture("lm-v2");
    let start = write_large_store(&folder);
    folder.write("rules", "[X] ||| a ||| the cat");
    folder.write("decoder.toml", DECODER);
    flip(&folder, "large", |_| 9000);
    assert_eq!(folder.run("lm perplexity large text").stdout, folder.read("exact.expected"));
    assert_eq!(folder.decode("", "a").unwrap().stdout, "the cat\n");
    assert_mentions(&folder.fail("verify large"), &["cannot use large", "damaged"]);
    flip(&folder, "large", |_| start);
    for message in [folder.fail("lm perplexity large text"), folder.decode("", "a").err().unwrap()]
    {
        assert_mentions(
            &message,
            &["cannot use large", "compile it again", &format!("at byte {start}")],
        );
    }
}

/// Translates a line, lets `disturb` change a file, and translates another. Returns that answer or the error.
fn disturb_decoder(
    folder: &Folder,
    name: &str,
    disturb: impl Fn(&std::fs::File),
) -> Result<String, String> {
    let mut decoder = folder.decoder("--threads 1");
    let mut child = decoder
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut input = child.stdin.take().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines();
    writeln!(input, "le chat dort .").unwrap();
    answers.next().unwrap().unwrap();
    let file = std::fs::File::options().write(true).open(folder.path(name)).unwrap();
    disturb(&file);
    // The file system's clock may not have ticked since the file was made.
    file.set_modified(SystemTime::now() + Duration::from_secs(9)).unwrap();
    writeln!(input, "Paul ne dort pas .").unwrap();
    drop(input);
    let (answer, output) = (answers.next(), child.wait_with_output().unwrap());
    assert_eq!(output.status.code(), Some(answer.is_none().into()));
    answer.map(Result::unwrap).ok_or(String::from_utf8(output.stderr).unwrap())
}

#[test]
fn a_file_that_is_overwritten_under_the_decoder_is_named() {
    for name in ["exact.store", "table/3519c6bf7cbc-1-0.seg"] {
        let disturbed = |disturb: fn(&std::fs::File)| {
            let folder = with_fixture("lm-v2");
            folder.copy_from(&in_repository("tests/fixtures/table-v2/ghkm"), "table");
            folder
                .write("decoder.toml", "[[grammar]]\npath = 'table'\n[[lm]]\npath = 'exact.store'");
            disturb_decoder(&folder, name, disturb)
        };
        assert_mentions(&disturbed(|_| ()).unwrap(), &["Paul"]);
        assert_mentions(
            &disturbed(|file| file.set_len(0).unwrap()).unwrap_err(),
            &[name, "was overwritten"],
        );
        let zeroed = disturbed(|file| {
            file.write_all_at(&vec![0; file.metadata().unwrap().len() as usize], 0).unwrap()
        });
        assert_mentions(&zeroed.unwrap_err(), &[name, "was overwritten"]);
    }
}

#[test]
fn a_store_that_is_cut_short_between_checks_gives_a_message_and_no_signal() {
    let folder = with_fixture("lm-v2");
    assert!(
        std::process::Command::new("mkfifo").arg(folder.path("pipe")).status().unwrap().success()
    );
    let child =
        folder.command("lm perplexity exact.store pipe").stderr(Stdio::piped()).spawn().unwrap();
    // The text is opened after the store, so this waits until the store is mapped.
    let mut pipe = std::fs::File::create(folder.path("pipe")).unwrap();
    folder.write("exact.store", "");
    writeln!(pipe, "the cat").unwrap();
    drop(pipe);
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert_mentions(
        &String::from_utf8(output.stderr).unwrap(),
        &["error: exact.store was overwritten"],
    );
}

#[test]
fn classifiers_models_and_the_files_of_a_table_are_verified() {
    let folder = with_fixture("table-v2/files");
    folder.copy_from(&in_repository("tests/fixtures/table-v2/ghkm"), "t");
    folder.run("lm train f -o model.gz");
    for (name, contents) in [
        ("selection.model", "a classifier"),
        ("reordering.model", "a classifier"),
        ("model.gz", "an ARPA model of 15 words"),
        ("t/3519c6bf7cbc-1-0.seg", "with 115 rules"),
        ("t/manifest.json", "with 115 rules"),
    ] {
        assert_mentions(&folder.run(&format!("verify {name}")).stdout, &["whole", contents]);
        flip(&folder, name, |len| len / 2);
        assert_mentions(&folder.fail(&format!("verify {name}")), &[name, "damaged"]);
        flip(&folder, name, |len| len / 2);
    }
    folder.write("t/3519c6bf7cbc-2-0.seg", "left over");
    assert_mentions(&folder.fail("verify t/3519c6bf7cbc-2-0.seg"), &["no part of its table"]);
    assert_mentions(
        &folder.fail("verify f"),
        &["is not a store, a classifier or a language model"],
    );
}

#[test]
fn a_work_folder_is_verified_wherever_it_has_moved() {
    let folder = Folder::with_corpus("a b\n", "x y\n", "0-0 1-1\n");
    let pipeline = "[[corpus]]\nsource = 'f'\ntarget = 'e'\nalign = 'a'\n[grammar]\nkind = 'hiero'\n\
                    [[lm]]\n[[export]]\nformat = 'csv'";
    folder.write("p.toml", pipeline);
    folder.run("run p.toml");
    std::fs::rename(folder.path("p.work"), folder.path("w")).unwrap();
    let whole = folder.run("verify w");
    assert_mentions(
        &whole.stdout,
        &["w/table: whole", "w/lm0.store: whole", "w/rules.csv: whole", "w: whole"],
    );
    assert_eq!(whole.stderr, "");
    let segment = folder.list("w/table").into_iter().find(|name| name.ends_with(".seg")).unwrap();
    let names = ["w/lm0.store", "w/lm0.arpa.gz", "w/rules.csv", &format!("w/table/{segment}")];
    names.iter().for_each(|name| flip(&folder, name, |len| len / 2));
    assert_mentions(&folder.fail("verify w"), &names);
    names.iter().for_each(|name| flip(&folder, name, |len| len / 2));
    std::fs::remove_file(folder.path("w/lm0.store")).unwrap();
    assert_mentions(&folder.fail("verify w"), &["cannot read w/lm0.store"]);
}
