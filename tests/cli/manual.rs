//! Runs the commands of the README and the tutorial as they are written.

use std::path::Path;
use std::process::Command;

use crate::harness::{Folder, assert_mentions, in_repository};

/// A page's `sh` blocks, as one script.
fn commands(page: &str) -> String {
    let text = std::fs::read_to_string(in_repository(page)).unwrap();
    text.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect()
}

/// Runs a script with our binaries on the path, and returns its stdout.
fn shell(folder: &Folder, script: &str) -> String {
    let binaries = Path::new(env!("CARGO_BIN_EXE_treegraft")).parent().unwrap();
    let output = Command::new("bash")
        .args(["-euxo", "pipefail", "-c", script])
        .env("PATH", format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap()))
        .current_dir(folder.path(""))
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn the_tutorial_runs() {
    let folder = Folder::new();
    let output = shell(&folder, &commands("docs/tutorial.md"));
    assert_mentions(&output, &["\nWhere is the black cat?\n", "\nThe fox eats.\n", "BLEU"]);
    assert_mentions(&folder.read("start/demo/moses.ini"), &["rules.gz", "KENLM"]);
}

/// A test cannot run cargo within itself, so `.ci/run` runs those lines.
#[test]
fn the_readme_runs() {
    let (script, ci) = (commands("README.md"), std::fs::read_to_string(in_repository(".ci/run")));
    let (cargo, ours): (Vec<_>, Vec<_>) = script.lines().partition(|it| it.starts_with("cargo "));
    for line in cargo {
        assert_mentions(ci.as_ref().unwrap(), &[line.split('#').next().unwrap().trim()]);
    }
    assert_mentions(&shell(&Folder::new(), &ours.join("\n")), &["The black cat sleeps.\n"]);
}

#[test]
fn links_between_pages_lead_somewhere() {
    let pages = std::fs::read_dir(in_repository("docs")).unwrap().map(|it| it.unwrap().path());
    for page in pages.chain(["README.md", "ARCHITECTURE.md"].map(in_repository)) {
        let text = std::fs::read_to_string(&page).unwrap();
        for link in text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap()) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let found = std::fs::read_to_string(target).is_ok_and(|text| {
                anchor.is_empty() || text.lines().filter_map(anchor_of).any(|it| it == anchor)
            });
            assert!(found, "{} links to {link}", page.display());
        }
    }
}

fn anchor_of(line: &str) -> Option<String> {
    let title = line.strip_prefix('#')?.trim_start_matches(['#', ' ']).to_lowercase();
    Some(title.replace(' ', "-").replace(|c: char| !c.is_alphanumeric() && c != '-', ""))
}
