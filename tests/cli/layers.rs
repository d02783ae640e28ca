//! The modules' imports, which must point one way, as ARCHITECTURE.md lists them.

use std::collections::BTreeSet;
use std::path::Path;

use crate::harness::in_repository;

/// Each may import only those before it.
const LAYERS: &str = "support syntax corpus prepare counts align extract table lm classify decode import export learn engine report explain generate jobs pipeline cli api";

/// The modules that know of dataflow graphs, or run the commands that do.
const ON_THE_ENGINE: [&str; 6] = ["engine", "report", "jobs", "pipeline", "cli", "api"];

/// The code of a module's files, less its comments.
fn code_in(path: &Path) -> String {
    if path.is_dir() {
        return path.read_dir().unwrap().map(|entry| code_in(&entry.unwrap().path())).collect();
    }
    let text = std::fs::read_to_string(path).unwrap();
    text.split_inclusive('\n').filter(|line| !line.trim_start().starts_with("//")).collect()
}

fn imports_of(module: &str) -> BTreeSet<&'static str> {
    let code = code_in(&in_repository(&format!("src/{module}")));
    assert!(!code.contains("crate::{"), "{module} hides its imports in a group");
    let is_named =
        |other: &str| ["::", ";"].iter().any(|end| code.contains(&format!("crate::{other}{end}")));
    LAYERS.split(' ').filter(|&other| other != module && is_named(other)).collect()
}

#[test]
fn imports_point_one_way() {
    let layers: Vec<_> = LAYERS.split(' ').collect();
    let folders = in_repository("src")
        .read_dir()
        .unwrap()
        .map(Result::unwrap)
        .filter(|it| it.path().is_dir());
    assert_eq!(folders.count(), layers.len() + ["bin"].len());
    for (position, module) in layers.iter().enumerate() {
        let later: Vec<_> =
            imports_of(module).into_iter().filter(|it| layers[position..].contains(it)).collect();
        assert!(later.is_empty(), "{module} imports {later:?}");
    }
}

#[test]
fn the_engine_and_the_subject_know_nothing_of_each_other() {
    assert_eq!(imports_of("engine"), ["counts", "support"].into());
    assert_eq!(imports_of("counts"), ["support"].into());
    for module in LAYERS.split(' ').filter(|module| !ON_THE_ENGINE.contains(module)) {
        assert!(
            ON_THE_ENGINE.iter().all(|it| !imports_of(module).contains(it)),
            "{module} reaches the engine"
        );
        let code = code_in(&in_repository(&format!("src/{module}")));
        assert!(
            !code.contains("timely::") && !code.contains("differential_dataflow::"),
            "{module} uses timely"
        );
    }
}
