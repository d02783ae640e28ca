//! Runs the binary in a temporary folder, and compares the rules that it gives.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use proptest::test_runner::{Config, RngSeed};
use serde::Deserialize;
use tempfile::TempDir;

pub const TEXT: &str = "--source f --target e --align a";
pub const TREES: &str = "--source f --target e --align a --source-trees f.ptb --target-trees e.ptb";

/// Tunes a system. Its last table is `[tune]`.
const DEMO: &str = "\
[[corpus]]
source_trees = 'demo/train.fr.ptb'
target_trees = 'demo/train.en.ptb'
align = 'demo/train.align'
[grammar]
kind = 'hiero'
[[lm]]
order = 3
[tune]
source = 'demo/dev.fr'
references = ['demo/dev.en']
";

/// The keys of the demo's test set.
pub const DEMO_TEST: &str = "source = 'demo/test.fr'\nreferences = ['demo/test.en']\n";

pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(2010),
        failure_persistence: None,
        max_shrink_iters: 200,
        ..Config::default()
    }
}

pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn gunzip(path: &Path) -> String {
    let mut text = String::new();
    let file = std::fs::File::open(path).unwrap_or_else(|e| panic!("{}: {e}", path.display()));
    flate2::read::MultiGzDecoder::new(file).read_to_string(&mut text).unwrap();
    text
}

pub fn sorted_lines(text: &str) -> Vec<&str> {
    let mut lines: Vec<_> = text.lines().collect();
    lines.sort_unstable();
    lines
}

#[track_caller]
pub fn assert_mentions(text: &str, pieces: &[&str]) {
    for piece in pieces {
        assert!(text.contains(piece), "expected `{piece}` in:\n{text}");
    }
}

pub struct Folder(TempDir);

pub struct Finished {
    pub stdout: String,
    pub stderr: String,
}

/// The output of a run that succeeded, or the message of one that failed cleanly.
#[track_caller]
pub fn finish(command: &mut Command) -> Result<Finished, String> {
    let output = command.output().unwrap();
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(!stderr.contains("panicked"), "{command:?} panicked:\n{stderr}");
    assert!(output.status.code().is_some(), "{command:?} was killed:\n{stderr}");
    if output.status.success() { Ok(Finished { stdout, stderr }) } else { Err(stderr) }
}

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// A folder with the corpus of [`TEXT`].
    pub fn with_corpus(source: &str, target: &str, links: &str) -> Self {
        let folder = Self::new();
        [("f", source), ("e", target), ("a", links)]
            .iter()
            .for_each(|(name, text)| folder.write(name, text));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// The names in a subfolder, sorted.
    pub fn list(&self, name: &str) -> Vec<String> {
        let entries = std::fs::read_dir(self.path(name)).unwrap();
        let mut names: Vec<_> =
            entries.map(|e| e.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// Copies the files of a folder into a new subfolder.
    pub fn copy_from(&self, from: &Path, name: &str) {
        std::fs::create_dir_all(self.path(name)).unwrap();
        for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
            std::fs::copy(entry.path(), self.path(name).join(entry.file_name())).unwrap();
        }
    }

    /// A folder with the demo's corpus in `demo/`, and a pipeline of it as `p.toml`, which ends with `more`.
    pub fn with_demo(more: &str) -> Self {
        let folder = Self::new();
        folder.copy_from(&in_repository("pipelines/demo"), "demo");
        folder.write("p.toml", format!("{DEMO}{more}"));
        folder
    }

    pub fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    pub fn edit(&self, name: &str, old: &str, new: &str) {
        assert_mentions(&self.read(name), &[old]);
        self.write(name, self.read(name).replacen(old, new, 1));
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_treegraft"));
        command.current_dir(self.0.path()).args(arguments.split_whitespace()).stdin(Stdio::null());
        command
    }

    /// The decoder, with this folder's `decoder.toml`.
    pub fn decoder(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_treegraft-decode"));
        command
            .current_dir(self.0.path())
            .args(["--config", "decoder.toml"])
            .args(arguments.split_whitespace());
        command
    }

    #[track_caller]
    pub fn decode(&self, arguments: &str, input: impl AsRef<[u8]>) -> Result<Finished, String> {
        self.write("stdin", input);
        finish(self.decoder(arguments).stdin(std::fs::File::open(self.path("stdin")).unwrap()))
    }

    #[track_caller]
    pub fn attempt(&self, arguments: &str) -> Result<Finished, String> {
        finish(&mut self.command(arguments))
    }

    #[track_caller]
    pub fn run(&self, arguments: &str) -> Finished {
        self.attempt(arguments).unwrap_or_else(|message| panic!("`{arguments}` failed:\n{message}"))
    }

    /// The output of a command whose arguments have spaces.
    #[track_caller]
    pub fn run_words(&self, arguments: &[&str]) -> String {
        finish(self.command("").args(arguments)).unwrap().stdout
    }

    /// The output of a command that reads stdin.
    #[track_caller]
    pub fn filter(&self, arguments: &str, input: &str) -> String {
        self.write("stdin", input);
        finish(self.command(arguments).stdin(std::fs::File::open(self.path("stdin")).unwrap()))
            .unwrap()
            .stdout
    }

    #[track_caller]
    pub fn fail(&self, arguments: &str) -> String {
        self.attempt(arguments).err().unwrap_or_else(|| panic!("`{arguments}` should have failed"))
    }

    /// A table as `jsonl`.
    #[track_caller]
    pub fn export(&self, table: &str) -> String {
        self.run(&format!("export {table} --format jsonl")).stdout
    }

    /// Extracts afresh into `table`, and returns it as `jsonl`.
    #[track_caller]
    pub fn extract(&self, arguments: &str) -> String {
        self.run(&format!("extract {arguments} --out table --rebuild"));
        self.export("table")
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, serde::Serialize)]
#[serde(untagged)]
pub enum Symbol {
    Word(String),
    Gap(usize),
}

pub type Sides = [Vec<Symbol>; 2];

/// A line of a `jsonl` export.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rule {
    pub source: Vec<Symbol>,
    pub target: Vec<Symbol>,
    pub source_labels: Vec<String>,
    pub target_labels: Vec<String>,
    pub alignment: Vec<[usize; 2]>,
    pub count: f64,
    pub scores: BTreeMap<String, f64>,
    pub provenance: Option<Vec<String>>,
    pub head: Option<usize>,
    pub source_tree: Option<serde_json::Value>,
    pub target_tree: Option<serde_json::Value>,
}

pub fn parse_lines(jsonl: &str) -> Vec<Rule> {
    jsonl.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

pub fn parse_rules(jsonl: &str) -> BTreeMap<Sides, Rule> {
    let rules = parse_lines(jsonl).into_iter();
    let rules: BTreeMap<_, _> = rules.map(|r| ([r.source.clone(), r.target.clone()], r)).collect();
    assert_eq!(rules.len(), jsonl.lines().count(), "a rule was written twice");
    rules
}

/// Whether two numbers agree to within the given part of their size.
pub fn is_close(a: f64, b: f64, part: f64) -> bool {
    (a - b).abs() <= part * a.abs().max(b.abs())
}
