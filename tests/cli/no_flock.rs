//! A file system with no `flock`, made by a library that has that call fail.

#![cfg(target_os = "linux")]

use std::fs::File;
use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime};

use crate::disturbed::{HIERO, Held, preloaded, with_pipeline};
use crate::faults::assert_tidy;
use crate::harness::{Folder, TEXT, assert_mentions, gunzip};

struct System<'a> {
    folder: &'a Folder,
    library: std::path::PathBuf,
}

impl<'a> System<'a> {
    /// If `is_spread`, a process cannot tell its machine, and so takes every other for another host's.
    fn new(folder: &'a Folder, error: &str, is_spread: bool) -> Self {
        let mut source = format!(
            "#include <errno.h>\n#include <fcntl.h>\n#include <string.h>\n#include <unistd.h>\n\
             int flock(int fd, int how) {{ errno = {error}; return -1; }}\n"
        );
        if is_spread {
            source += "ssize_t readlink(const char *path, char *out, size_t size) {\n\
                         return readlinkat(AT_FDCWD, strstr(path, \"/ns/\") ? \"\" : path, out, size);\n\
                       }\n";
        }
        Self { folder, library: preloaded(folder, "flock", &source) }
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = self.folder.command(arguments);
        command.env("LD_PRELOAD", &self.library);
        command
    }

    /// Its messages, as an error if it failed.
    fn attempt(&self, arguments: &str) -> Result<String, String> {
        let output = self.command(arguments).output().unwrap();
        let log = String::from_utf8(output.stderr).unwrap();
        if output.status.success() { Ok(log) } else { Err(log) }
    }

    /// Makes it look as if the holders of some locks had been silent for a minute.
    fn age(&self, locks: &[&str]) {
        for lock in locks {
            for mark in self.folder.list(&format!("{lock}.holders")) {
                let mark = File::open(self.folder.path(&format!("{lock}.holders/{mark}"))).unwrap();
                mark.set_modified(SystemTime::now() - Duration::from_secs(60)).unwrap();
            }
        }
    }
}

const LOCKED: &str = "is locked by another treegraft";

fn two_pipelines() -> Folder {
    let folder = with_pipeline("[[lm]]\norder = 1\ntext = '/dev/stdin'");
    folder.write("other.toml", format!("{HIERO}[[lm]]\norder = 1\n"));
    folder
}

#[test]
fn a_second_writer_is_refused_and_a_killed_one_blocks_nothing() {
    for (error, is_spread) in [("ENOSYS", false), ("ENOLCK", true), ("EOPNOTSUPP", false)] {
        let folder = two_pipelines();
        let system = System::new(&folder, error, is_spread);
        let mut first = Held::spawn(system.command("run p.toml --work w"), "== lm:0");
        assert_mentions(&system.attempt("run other.toml --work w").unwrap_err(), &[LOCKED]);
        // A host that has `flock` keeps out too.
        assert_mentions(&folder.fail("run other.toml --work w"), &[LOCKED]);
        first.child.kill().unwrap();
        first.child.wait().unwrap();
        if is_spread {
            let locks = folder.list("w");
            let locks = locks.iter().filter_map(|name| name.strip_suffix(".holders"));
            locks.for_each(|lock| system.age(&[&format!("w/{lock}")]));
        }
        system.attempt("run other.toml --work w").unwrap();
        assert!(folder.list("w").iter().all(|name| !name.ends_with(".holders")), "{error}");
    }
}

#[test]
fn a_suspended_writer_whose_lock_was_taken_writes_nothing() {
    let folder = with_pipeline("");
    let system = System::new(&folder, "ENOSYS", true);
    let mut first = system.command("lm train /dev/stdin --order 1 -o model.gz");
    let first = Held::spawn_until(&mut first, || {
        folder.path("model.gz.partial.holders").read_dir().is_ok_and(|mut it| it.next().is_some())
    });
    let second = "lm train e --order 1 -o model.gz";
    assert_mentions(&system.attempt(second).unwrap_err(), &["already being written"]);
    let signal = |name: &str| {
        let pid = first.child.id().to_string();
        assert!(Command::new("kill").args([name, &pid]).status().unwrap().success());
    };
    signal("-STOP");
    system.age(&["model.gz.partial"]);
    let taken = system.attempt(second);
    signal("-CONT");
    taken.unwrap();
    assert_mentions(&first.release("mine\n").unwrap_err(), &["model.gz.partial was lost"]);
    let model = gunzip(&folder.path("model.gz"));
    assert!(model.contains("\tx") && !model.contains("mine"));
}

#[test]
fn of_writers_that_race_exactly_one_wins() {
    for is_spread in [false, true] {
        let folder = with_pipeline("");
        let rules = folder.extract(&format!("--grammar hiero {TEXT}"));
        let system = System::new(&folder, "ENOLCK", is_spread);
        // The winner waits for its source, so it holds the lock until all the others have ended.
        let extract =
            "extract --grammar hiero --source /dev/stdin --target e --align a --out table";
        let start =
            |_| system.command(extract).stdin(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut running = Vec::from_iter((0..6).map(start).map(Result::unwrap));
        crate::faults::wait_until("five have ended", || {
            running.iter_mut().filter_map(|child| child.try_wait().unwrap()).count() >= 5
        });
        let mut winners = 0;
        for mut child in running {
            let _ = std::io::Write::write_all(&mut child.stdin.take().unwrap(), b"a\nb\n");
            let output = child.wait_with_output().unwrap();
            winners += usize::from(output.status.success());
            assert!(
                output.status.success() || String::from_utf8_lossy(&output.stderr).contains(LOCKED)
            );
        }
        assert_eq!(winners, 1);
        assert_eq!(folder.export("table"), rules);
        assert_tidy(&folder);
    }
}

#[test]
fn a_reader_keeps_its_segments_until_it_ends() {
    let folder = with_pipeline("");
    let system = System::new(&folder, "ENOSYS", false);
    let extract = format!("extract --grammar hiero {TEXT} --out table");
    system.attempt(&extract).unwrap();
    let segments =
        || Vec::from_iter(folder.list("table").into_iter().filter(|it| it.ends_with(".seg")));
    let old = segments();
    let mut reader = system.command("export table --format csv --filter /dev/stdin -o rules");
    let reader = Held::spawn_until(&mut reader, || folder.path("rules.partial").exists());
    system.attempt(&format!("{extract} --rebuild")).unwrap();
    assert!(old.iter().all(|name| segments().contains(name)));
    reader.release("a\n").unwrap();
    system.attempt(&extract).unwrap();
    assert!(old.iter().all(|name| !segments().contains(name)));
    assert_tidy(&folder);
}

#[test]
fn hosts_can_export() {
    let folder = with_pipeline("");
    folder.extract(&format!("--grammar hiero {TEXT}"));
    crate::cluster::write_cluster(&folder, "", &["", ""]);
    let export = "export table --format csv --sorted";
    let system = System::new(&folder, "ENOSYS", true);
    system.attempt(&format!("{export} -o rules --cluster hosts.toml")).unwrap();
    assert_eq!(folder.read("rules"), folder.run(export).stdout);
    assert_tidy(&folder);
}
