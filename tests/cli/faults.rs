//! Kills, full disks and second writers: the old table, the new table or a clear error.

use std::io::Write;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use crate::harness::{Folder, TEXT, assert_mentions};
use crate::random::{large_corpus, write_corpus};

const EXTRACT: &str = "extract --grammar hiero --max-gaps 1 --source f --target e --align a --out";

fn lines(folder: &Folder, table: &str) -> String {
    folder.run(&format!("export {table} --format csv --sorted")).stdout
}

fn start(folder: &Folder, arguments: &str) -> Child {
    folder.command(arguments).stdin(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap()
}

pub fn under_limit(folder: &Folder, limit: &str, arguments: &str) -> std::process::Output {
    let script = format!("trap '' XFSZ; ulimit {limit}; exec \"$0\" {arguments}");
    let mut command = Command::new("sh");
    command.args(["-c", &script, env!("CARGO_BIN_EXE_treegraft")]).current_dir(folder.path("."));
    command.output().unwrap()
}

pub fn wait_until(what: &str, mut has_happened: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !has_happened() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// Asserts that the table's folder holds nothing that its manifest does not name.
pub fn assert_tidy(folder: &Folder) {
    let manifest = folder.read("table/manifest.json");
    let is_named = |name: &String| manifest.contains(&format!("\"{name}\""));
    let others: Vec<_> = folder.list("table").into_iter().filter(|name| !is_named(name)).collect();
    assert_eq!(others, ["manifest.json", "treegraft.lock"]);
}

/// Two overlapping corpora, and the lines of each one's table.
struct Versions {
    folder: Folder,
    tables: [String; 2],
}

impl Versions {
    fn new() -> Self {
        let (folder, pairs) = (Folder::new(), large_corpus(90));
        write_corpus(&folder, "0.", &pairs[..60]);
        write_corpus(&folder, "1.", &pairs[30..]);
        let mut versions = Self { folder, tables: Default::default() };
        for version in [1, 0] {
            versions.switch_to(version);
            versions.folder.run(&format!("{EXTRACT} table --rebuild"));
            versions.tables[version] = lines(&versions.folder, "table");
        }
        versions
    }

    fn switch_to(&self, version: usize) {
        for name in ["f", "e", "a"] {
            self.folder.write(name, self.folder.read(&format!("{version}.{name}")));
        }
    }

    fn published(&self) -> usize {
        let found = lines(&self.folder, "table");
        self.tables
            .iter()
            .position(|table| *table == found)
            .expect("the table is neither the old nor the new")
    }
}

#[test]
fn two_hundred_kills_leave_the_old_table_or_the_new() {
    let versions = Versions::new();
    let extract = format!("{EXTRACT} table --checkpoint-every 2ms --memory 1MiB");
    let (mut rng, mut kills, mut published) = (fastrand::Rng::with_seed(1), 0, 0);
    // The range of delays adapts, so that kills fall all through a run on a machine of any speed.
    let mut reach = Duration::from_millis(20);
    while kills < 200 {
        versions.switch_to(1 - published);
        let mut child = start(&versions.folder, &extract);
        std::thread::sleep(reach.mul_f64(rng.f64()));
        child.kill().unwrap();
        let status = child.wait().unwrap();
        assert!(status.success() || status.code().is_none(), "a rerun failed");
        kills += usize::from(!status.success());
        reach = reach.mul_f64(if status.success() { 0.8 } else { 1.05 });
        let now = versions.published();
        assert!(!status.success() || now != published);
        published = now;
    }
    versions.switch_to(1 - published);
    versions.folder.run(&extract);
    assert_eq!(versions.published(), 1 - published);
    assert_tidy(&versions.folder);
}

#[test]
fn a_rerun_resumes_from_the_last_checkpoint() {
    let folder = Folder::new();
    write_corpus(&folder, "", &large_corpus(1500));
    folder.write("short", "0-0\n");
    folder.run(&format!("{EXTRACT} fresh"));
    for (interrupted, rerun) in [("", ""), ("--rebuild", "--rebuild"), ("--rebuild", "")] {
        let mut child = start(
            &folder,
            &format!("{EXTRACT} table --checkpoint-every 0s --threads 1 {interrupted}"),
        );
        wait_until("there is a checkpoint", || folder.path("table/checkpoint.json").exists());
        child.kill().unwrap();
        child.wait().unwrap();
        assert_eq!(folder.attempt("export table --format csv").is_ok(), !interrupted.is_empty());
        // A mistyped command in between costs nothing.
        folder.fail("extract --grammar fuzzy --source f --target e --align short --out table");
        let left = 1500 - crate::update::generations(&folder, "table/checkpoint.json");
        let log = folder.run(&format!("{EXTRACT} table {rerun}")).stderr.replace(',', "");
        assert_mentions(
            &log,
            &["resuming from the checkpoint", &format!("{left} added 0 removed")],
        );
        assert!(folder.export("table") == folder.export("fresh"));
        assert_tidy(&folder);
    }
}

#[test]
fn many_workers_share_their_open_files() {
    let versions = Versions::new();
    for version in [1, 0] {
        versions.switch_to(version);
        let output =
            under_limit(&versions.folder, "-n 128", &format!("{EXTRACT} table --threads 16"));
        assert!(output.status.success(), "{output:?}");
        assert_eq!(versions.published(), version);
    }
}

#[test]
fn readers_are_safe_during_updates() {
    let versions = Versions::new();
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for version in [1, 0].repeat(15) {
                versions.switch_to(version);
                versions.folder.run(&format!("{EXTRACT} table"));
            }
        });
        while !writer.is_finished() {
            versions.published();
        }
    });
}

#[test]
fn a_second_writer_is_refused() {
    let folder = Folder::with_corpus("a\n", "b\n", "0-0\n");
    let mut command = folder
        .command("extract --grammar hiero --source /dev/stdin --target e --align a --out table");
    let mut first = command.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    // Its first words come once it has the lock.
    std::io::Read::read_exact(first.stderr.as_mut().unwrap(), &mut [0]).unwrap();
    assert_mentions(
        &folder.fail(&format!("extract --grammar hiero {TEXT} --out table")),
        &["locked by another treegraft"],
    );
    first.stdin.take().unwrap().write_all(b"c\n").unwrap();
    assert!(first.wait().unwrap().success());
    assert_mentions(&folder.export("table"), &["[\"c\"]"]);
}

/// A limit on the size of files stands in for a full disk, which scripts/test-hosts.sh makes.
#[test]
fn a_failed_write_keeps_the_old_table() {
    let versions = Versions::new();
    versions.switch_to(1);
    for blocks in [0, 1, 20] {
        let output =
            under_limit(&versions.folder, &format!("-f {blocks}"), &format!("{EXTRACT} table"));
        assert_eq!(output.status.code(), Some(1));
        assert_mentions(
            &String::from_utf8_lossy(&output.stderr),
            &["error: cannot write", "table/"],
        );
        assert_eq!(versions.published(), 0);
        assert_tidy(&versions.folder);
    }
}
