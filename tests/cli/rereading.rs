//! Tables that were made with the first version of reading.

use crate::harness::{Folder, assert_mentions, in_repository, sorted_lines};

/// A folder with one of the fixture's tables, and the command that made it.
fn with_table(name: &str) -> (Folder, String) {
    let (folder, fixture) = (Folder::new(), in_repository("tests/fixtures/reading-v1"));
    folder.copy_from(&fixture.join("files"), ".");
    folder.copy_from(&fixture.join(name), "table");
    (
        folder,
        format!("extract --grammar fuzzy --source f --target-trees {name}.ptb --align a --out"),
    )
}

fn assert_is_fresh(folder: &Folder, extract: &str) {
    folder.run(&format!("{extract} fresh"));
    assert_eq!(sorted_lines(&folder.export("table")), sorted_lines(&folder.export("fresh")));
    assert_mentions(&folder.run(&format!("{extract} table")).stderr, &["the table is up to date"]);
}

#[test]
fn a_table_that_holds_an_old_reading_is_built_again() {
    for (name, old, new) in
        [("words", "cup-LRB-s-RRB-", "cup(s)"), ("labels", "\"NP-1\"", "\"NP\"")]
    {
        for is_edited in [false, true] {
            let (folder, extract) = with_table(name);
            assert_mentions(&folder.export("table"), &[old]);
            if is_edited {
                folder.write("f", folder.read("f").replace("thé", "café"));
            }
            let said = folder.run(&format!("{extract} table")).stderr;
            assert_mentions(
                &said,
                &["an earlier release read some trees differently", &format!("{name}.ptb:2")],
            );
            let table = folder.export("table");
            assert!(table.contains(new) && !table.contains(old));
            assert_is_fresh(&folder, &extract);
        }
    }
}

#[test]
fn a_pair_that_was_skipped_is_tried_again_and_the_others_are_kept() {
    let (folder, extract) = with_table("skipped");
    let said = folder.run(&format!("{extract} table")).stderr;
    assert_mentions(
        &said,
        &["an earlier one could not use", "pairs skipped  0", "1 added, 0 removed"],
    );
    assert_is_fresh(&folder, &extract);
}

#[test]
fn a_table_that_is_found_to_be_right_is_not_checked_again() {
    let (folder, extract) = with_table("labels");
    // Labels mean nothing to `hiero`, so its table of these trees has no old reading.
    folder.copy_from(&in_repository("tests/fixtures/reading-v1/right"), "kept");
    let extract = extract.replace("fuzzy", "hiero");
    assert!(!folder.read("kept/manifest.json").contains("reading"));
    let rules = folder.export("kept");
    assert_mentions(&folder.run(&format!("{extract} kept")).stderr, &["the table is up to date"]);
    assert_mentions(&folder.read("kept/manifest.json"), &["\"reading\": 2"]);
    assert_eq!(folder.export("kept"), rules);
}

#[test]
fn an_old_reading_of_a_line_that_has_gone_is_retracted() {
    let (folder, extract) = with_table("words");
    folder.write("words.ptb", folder.read("words.ptb").replace("-LRB-s-RRB-", "s"));
    assert_mentions(&folder.run(&format!("{extract} table")).stderr, &["1 added, 1 removed"]);
    assert_is_fresh(&folder, &extract);
}
