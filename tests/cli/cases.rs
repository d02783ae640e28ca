//! Runs each folder of `$TREEGRAFT_DATA/cases`, which are small inputs in other tools' dialects.
//!
//! A folder has a `cmd`, and an `expected` that says in prose what should come of it. Each check here
//! puts one such text into assertions, and a folder that has no check fails.

use std::path::Path;
use std::process::{Command, Stdio};

use crate::harness::{Folder, assert_mentions, is_close};
use crate::shared_data::data;

struct Case {
    folder: Folder,
    has_succeeded: bool,
    stdout: String,
    stderr: String,
}

impl Case {
    fn run(path: &Path) -> Self {
        let folder = Folder::new();
        folder.copy_from(path, ".");
        let programs = Path::new(env!("CARGO_BIN_EXE_treegraft")).parent().unwrap();
        let output = Command::new("sh")
            .arg("cmd")
            .env("PATH", format!("{}:{}", programs.display(), std::env::var("PATH").unwrap()))
            .current_dir(folder.path("."))
            .stdin(Stdio::null())
            .output()
            .unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
        assert!(!stderr.contains("panicked"), "{stderr}");
        Self { folder, has_succeeded: output.status.success(), stdout, stderr }
    }

    #[track_caller]
    fn prints(&self, pieces: &[&str]) {
        assert!(self.has_succeeded, "{}", self.stderr);
        assert_mentions(&self.stdout, pieces);
    }

    #[track_caller]
    fn is_refused(&self, pieces: &[&str]) {
        assert!(!self.has_succeeded, "{}", self.stdout);
        assert_mentions(&self.stderr, pieces);
    }

    /// Each rule of the table is written `source,target,source label,target label,count`.
    #[track_caller]
    fn has_rules(&self, expected: &[&str]) {
        assert!(self.has_succeeded, "{}", self.stderr);
        let csv = self.folder.run("export table --format csv").stdout;
        let row = |line: &str| {
            let cells: Vec<_> = line.split(',').collect();
            [0, 1, 2, 3, 5].map(|at| cells[at]).join(",")
        };
        let rules: Vec<_> = csv.lines().map(row).collect();
        for rule in expected {
            assert!(rules.iter().any(|it| it == rule), "expected {rule} in {rules:#?}");
        }
    }

    /// The number that follows `name` in the output.
    #[track_caller]
    fn number(&self, name: &str) -> f64 {
        self.prints(&[name]);
        let after = self.stdout.split_once(name).unwrap().1.trim_start();
        after.split([' ', ',', '\n', '}']).next().unwrap().parse().unwrap()
    }
}

fn check(name: &str, case: &Case) {
    match name {
        "bitpar-escapes" => case.has_rules(&["le chat dort,( cat ),X,S,10"]),
        "blank-links-empty-table" => {
            assert_eq!(case.stdout, "exit 1\n2\n");
            let checked = case.folder.fail("check --pairs pairs.txt --align blank.align");
            assert_mentions(&case.stderr, &["no pair has a link"]);
            assert_mentions(&checked, &["no pair has a link"]);
        }
        "bracketed-leaves" => {
            assert_eq!(case.stdout, "exit 1\n");
            assert_mentions(&case.stderr, &["e.ptb:1:", "a word in brackets of its own"]);
        }
        "corenlp-7-columns" => case.has_rules(&["chats,cats,X,NNS,1", "mangent,eat,X,VBP,1"]),
        "function-tags" => {
            case.has_rules(&["le chat,the cat,X,NP-SBJ,10", "dort,sleeps,X,VP,10"]);
            case.folder.extract("--grammar fuzzy --max-gaps 0 --source f --target-trees trees --align a --drop-function-tags");
            case.has_rules(&["le chat,the cat,X,NP,10"]);
        }
        "giza-a3" => case.has_rules(&["tea,thé,X,X,1"]),
        "moses-span-attributes" | "score-before-tree" => {
            case.has_rules(&["le chat,the cat,X,NP,10", "le chat dort,the cat sleeps,X,S,10"])
        }
        "moses-unparseable" | "stanford-multiline-failure" => {
            case.has_rules(&["le chat,the cat,X,NP,10"])
        }
        "naacl-links" => {
            case.has_rules(&["le,the,X,X,10", "chat,cat,X,X,10", "dort,sleeps,X,X,10"])
        }
        "pairs-no-space-message" => case.is_refused(&["||| needs a space on each side"]),
        "ptb-escapes-kept" => case.prints(&["{,{\n", "tasses,cup(s)\n", "1/2,1/2\n", "},}\n"]),
        "raw-bracket-leaves" => case.has_rules(&["chaud,hot,X,X,1"]),
        "s1-root-label" => case.has_rules(&["chats dorment,cats sleep,X,S,1"]),
        "stanford-failed-parse" => {
            case.has_rules(&["thé,tea,X,NP,1", "lait,milk,X,X,1", "eau,water,X,X,1"])
        }

        "arpa-capital-unk" => assert!(is_close(case.number("\"perplexity\":"), 4.29866, 1e-5)),
        "binary-lm-message" => {
            case.is_refused(&["KenLM", "ARPA"]);
            assert!(!case.stderr.contains("--encoding"));
        }
        "escaped-arpa" => {
            assert!(is_close(case.number("lm0="), -0.921034, 1e-5));
            assert!(case.stdout.contains("&apos;s") && !case.stdout.contains("&amp;apos;"));
        }
        "iarpa-read-as-arpa" => case.is_refused(&["iARPA", "compile-lm"]),
        "lm-text-with-markers" => assert!(case.stdout == "0\n" || case.stderr.contains("<s>")),
        "moses-glue-as-grammar" if case.has_succeeded => {
            assert_eq!(
                ["rules=", "glue=", "p_f_given_e="].map(|it| case.number(it)),
                [3.0, 3.0, 0.0]
            )
        }
        "moses-glue-as-grammar" => case.is_refused(&["glue"]),
        "moses-ini-message" => case.is_refused(&["moses.ini", "treegraft import"]),
        "unary-rule-refused" => assert_eq!(case.stdout, "A\n", "{}", case.stderr),
        "own-cdec-export" => assert_eq!(case.stdout, "x y\n", "{}", case.stderr),
        "text-grammar-labels-ignored" => {
            assert!(case.has_succeeded);
            assert_mentions(&case.stderr, &["warning", "must_match"]);
        }
        _ => panic!("{name} has no check"),
    }
}

#[test]
#[ignore = "needs TREEGRAFT_DATA"]
fn every_case_gives_what_it_expects() {
    let paths: Vec<_> = data("cases").read_dir().unwrap().map(|it| it.unwrap().path()).collect();
    assert!(!paths.is_empty());
    let named = paths.iter().map(|path| (path.file_name().unwrap().to_str().unwrap(), path));
    let failed: Vec<_> = named
        .filter(|(name, path)| std::panic::catch_unwind(|| check(name, &Case::run(path))).is_err())
        .map(|(name, _)| name)
        .collect();
    assert!(failed.is_empty(), "these cases failed: {failed:?}");
}
