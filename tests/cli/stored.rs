//! Tables on disk: old ones stay readable, and damaged ones are never misread.

use crate::harness::{Folder, TEXT, assert_mentions, gunzip, in_repository, sorted_lines};

fn with_fixture() -> Folder {
    let folder = Folder::new();
    folder.copy_from(&in_repository("tests/fixtures/table-v1/table"), "table");
    folder.copy_from(&in_repository("tests/fixtures/table-v1/corpus"), ".");
    folder
}

#[test]
fn a_version_1_table_is_read_and_updated() {
    let folder = with_fixture();
    assert_eq!(folder.export("table"), folder.read("expected.jsonl"));
    for name in ["f.ptb", "e.ptb", "a"] {
        folder.write(name, folder.read(name).split_once('\n').unwrap().1);
    }
    let extract =
        "extract --grammar fuzzy --source-trees f.ptb --target-trees e.ptb --align a --out";
    assert_mentions(&folder.run(&format!("{extract} table")).stderr, &["0 added, 1 removed"]);
    folder.run(&format!("{extract} fresh"));
    assert_eq!(sorted_lines(&folder.export("table")), sorted_lines(&folder.export("fresh")));
}

#[test]
fn a_version_1_checkpoint_is_resumed() {
    let folder = with_fixture();
    folder.copy_from(&in_repository("tests/fixtures/table-v1/interrupted"), "resumed");
    let files = "--grammar fuzzy --source-trees f.ptb --target-trees e.ptb --align a";
    let log = folder.run(&format!("extract {files} --out resumed")).stderr;
    assert_mentions(&log, &["resuming from the checkpoint", "6 added, 0 removed"]);
    assert_eq!(sorted_lines(&folder.export("resumed")), sorted_lines(&folder.extract(files)));
}

#[test]
fn a_table_from_a_later_release_asks_for_an_upgrade() {
    let folder = with_fixture();
    let manifest = folder.read("table/manifest.json").replace("\"version\": 1", "\"version\": 99");
    let body = manifest.split_once(",\n  \"checksum\"").unwrap().0;
    let checksum = xxhash_rust::xxh3::xxh3_64(body.as_bytes());
    folder.write(
        "table/manifest.json",
        format!("{body},\n  \"checksum\": \"{checksum:016x}\"\n}}\n"),
    );
    assert_mentions(
        &folder.fail("export table --format csv"),
        &["format version 99", "upgrade treegraft"],
    );
}

#[test]
fn a_flipped_byte_is_found_and_never_misread() {
    let folder = with_fixture();
    let expected = folder.export("table");
    let input = "le chat de Marie mange une pomme .\nPaul ne dort pas .\n";
    folder.write("decoder.toml", "[[grammar]]\npath = 'table'\n[weights]\np_f_given_e = 1");
    let translations = folder.decode("--n-best 9", input).unwrap().stdout;
    assert_mentions(&folder.run("verify table").stdout, &["table: whole"]);
    for name in folder.list("table").iter().map(|name| format!("table/{name}")) {
        let whole = std::fs::read(folder.path(&name)).unwrap();
        let ending = whole.len().saturating_sub(30)..whole.len();
        for at in (0..whole.len()).step_by(whole.len() / 40 + 1).chain(ending) {
            let mut damaged = whole.clone();
            damaged[at] ^= 1 << (at % 8);
            folder.write(&name, damaged);
            assert_mentions(&folder.fail("verify table"), &[&name, "is damaged"]);
            match folder.decode("--n-best 9", input) {
                Ok(decoded) => {
                    assert!(decoded.stdout == translations, "byte {at} of {name} was misread")
                }
                Err(message) => assert_mentions(&message, &[&name, "is damaged"]),
            }
            match folder.attempt("export table --format jsonl") {
                Ok(export) => assert!(export.stdout == expected, "byte {at} of {name} was misread"),
                Err(message) => assert_mentions(&message, &[&name, "is damaged", "--rebuild"]),
            }
        }
        folder.write(&name, whole);
    }
}

#[test]
fn a_folder_with_other_files_is_left_alone() {
    let folder = Folder::with_corpus("a\n", "b\n", "0-0\n");
    assert_mentions(
        &folder.fail(&format!("extract --grammar hiero {TEXT} --out .")),
        &["holds other files"],
    );
    assert_eq!(folder.list("."), ["a", "e", "f"]);

    folder.run(&format!("extract --grammar hiero {TEXT} --out table"));
    folder.write("table/test.zh.seg", "text");
    folder.write("table/checkpoint.json", "junk");
    folder.run(&format!("extract --grammar fuzzy {TEXT} --out table"));
    assert_eq!(folder.read("table/test.zh.seg"), "text");
}

#[test]
fn a_version_1_work_folder_is_still_current() {
    let folder = with_fixture();
    folder.copy_from(&folder.path("table"), "work/table");
    folder.copy_from(&in_repository("tests/fixtures/table-v1/work"), "work");
    let forecast = folder.run("run pipeline.toml --work work --dry-run").stdout;
    assert_eq!(
        forecast,
        "extract: up to date\nexport:rules.csv: up to date\nreport: would run: it has not run yet\n"
    );
}

#[test]
fn version_1_language_model_stores_are_read_and_checked() {
    let folder = Folder::new();
    folder.copy_from(&in_repository("tests/fixtures/lm-v1"), ".");
    for name in ["exact", "randomised"] {
        let measure = format!("lm perplexity {name}.store text");
        assert_eq!(folder.run(&measure).stdout, folder.read(&format!("{name}.expected")));
        let mut bytes = std::fs::read(folder.path(&format!("{name}.store"))).unwrap();
        bytes[900] ^= 4;
        folder.write(&format!("{name}.store"), bytes);
        assert_mentions(&folder.fail(&measure), &["compile it again", "damaged"]);
    }
}

#[test]
fn version_2_tables_and_version_1_classifiers_are_read_and_updated() {
    let folder = Folder::new();
    folder.copy_from(&in_repository("tests/fixtures/table-v2/files"), ".");
    for (kind, trees) in [("ghkm", "f.ptb"), ("exact", "f.ptb"), ("wf-dep2str", "f.conllu")] {
        folder.copy_from(&in_repository(&format!("tests/fixtures/table-v2/{kind}")), kind);
        assert_eq!(folder.export(kind), gunzip(&folder.path(&format!("{kind}.jsonl.gz"))));
        folder.write("decoder.toml", folder.read(&format!("{kind}.toml")));
        let output = folder
            .decode(&format!("--source-trees {trees} --n-best 2"), folder.read("f"))
            .unwrap()
            .stdout;
        assert_eq!(output, folder.read(&format!("{kind}.expected")));

        folder.write("fewer", folder.read("a").replacen("0-0 ", "", 1));
        let extract = format!(
            "extract --grammar {kind} --source-trees {trees} --target-trees e.ptb --align fewer --out"
        );
        assert_mentions(&folder.run(&format!("{extract} {kind}")).stderr, &["1 added, 1 removed"]);
        folder.run(&format!("{extract} fresh"));
        assert_eq!(sorted_lines(&folder.export(kind)), sorted_lines(&folder.export("fresh")));
    }
    let mut model = std::fs::read(folder.path("reordering.model")).unwrap();
    model[99] ^= 1;
    folder.write("reordering.model", model);
    assert_mentions(&folder.decode("", "").err().unwrap(), &["reordering.model is damaged"]);
}
