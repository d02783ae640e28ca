//! Runs that lose a host or are suspended. scripts/test-healing.sh adds hosts that are cut off.

use std::io::{BufRead, BufReader, Lines};
use std::process::{Child, ChildStderr, Command, Stdio};
use std::time::Duration;

use crate::cluster::{RECORDED, corpus, extract, is_running, signal, write_cluster};
use crate::faults::{assert_tidy, wait_until};
use crate::harness::{Folder, assert_mentions};

/// A command that is under way.
pub struct Run {
    child: Child,
    lines: Lines<BufReader<ChildStderr>>,
    log: String,
}

impl Run {
    pub fn start(folder: &Folder, arguments: &str) -> Self {
        let mut child = folder.command(arguments).stderr(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stderr.take().unwrap()).lines();
        Self { child, lines, log: String::new() }
    }

    /// Reads up to the next line that has this text.
    #[track_caller]
    fn wait_for(&mut self, text: &str) -> String {
        loop {
            let Some(Ok(line)) = self.lines.next() else { panic!("no `{text}` in:\n{}", self.log) };
            self.log += &format!("{line}\n");
            if line.contains(text) {
                return line;
            }
        }
    }

    pub fn signal(&self, name: &str) {
        let mut kill = Command::new("kill");
        assert!(
            kill.args([format!("-{name}"), self.child.id().to_string()])
                .status()
                .unwrap()
                .success()
        );
    }

    /// Its log, as an error if it failed.
    pub fn finish(mut self) -> Result<String, String> {
        self.log.extend(self.lines.map(|line| line.unwrap() + "\n"));
        if self.child.wait().unwrap().success() { Ok(self.log) } else { Err(self.log) }
    }
}

const PAIRS: usize = 1000;

/// A checkpoint after every pair makes the run long enough to interrupt.
fn start_extracting(folder: &Folder) -> Run {
    Run::start(folder, &extract("table --cluster hosts.toml --checkpoint-every 0s"))
}

/// Returns once the hosts have written a new checkpoint.
fn wait_for_progress(folder: &Folder) {
    let checkpoint = || std::fs::read(folder.path("table/checkpoint.json")).ok();
    let before = checkpoint();
    wait_until("there is a new checkpoint", || checkpoint() != before);
}

#[test]
fn a_lost_host_is_started_again_once_and_then_left_out() {
    let (folder, expected) = corpus(PAIRS);
    write_cluster(&folder, RECORDED, &["", "", ""]);
    let mut run = start_extracting(&folder);
    for plan in ["Starting host n0", "Going on without host n0"] {
        wait_for_progress(&folder);
        signal(&folder, &[0], "KILL");
        assert_mentions(&run.wait_for("warning: host n0"), &["died (signal: 9", plan]);
    }
    let log = run.finish().unwrap();
    assert_mentions(&log, &["on 2 of 3 hosts (retry 2 of 2)", "workers        2"]);
    // It went on from a checkpoint, and did not start over.
    assert!(!log.contains(&format!(" {} words", words_of(&folder))), "{log}");
    assert!(folder.export("table") == expected);
    assert_tidy(&folder);
}

/// As the summary of a whole run gives them.
fn words_of(folder: &Folder) -> String {
    let log = folder.run(&extract("alone --rebuild")).stderr;
    log.split_once("occurrences from ").unwrap().1.split(' ').next().unwrap().into()
}

#[test]
fn a_host_that_does_not_come_back_costs_one_retry_and_no_more_are_taken() {
    let (folder, _) = corpus(PAIRS);
    let once =
        "launcher = \"sh -c 'test ! -e n1.pid || exit 9; echo $$ > n1.pid; exec {command}'\"";
    write_cluster(&folder, &format!("retries = 1\n{RECORDED}"), &["", once, ""]);
    let mut run = start_extracting(&folder);
    wait_for_progress(&folder);
    signal(&folder, &[1], "KILL");
    assert_mentions(&run.wait_for("Going on without host n1"), &["did not start (exit status: 9)"]);
    wait_for_progress(&folder);
    signal(&folder, &[2], "KILL");
    assert_mentions(&run.finish().unwrap_err(), &["error: host n2", "used up its `retries` (1)"]);
    assert!(!is_running(&folder, 0));
}

#[test]
fn hosts_that_were_started_by_hand_go_on_without_a_lost_one() {
    let (folder, expected) = corpus(PAIRS);
    folder.write(
        "hosts.toml",
        "launcher = 'manual'\nhost = [{ address = '127.0.0.8' }, { address = '127.0.0.9' }]",
    );
    let mut run = start_extracting(&folder);
    let start =
        |command: String| Command::new("sh").args(["-c", &format!("exec {command}")]).spawn();
    let [mut lost, mut kept] = [(); 2].map(|()| start(run.wait_for("--listen")).unwrap());
    wait_for_progress(&folder);
    lost.kill().unwrap();
    assert_mentions(&run.finish().unwrap(), &["Going on without host 127.0.0.8"]);
    assert!(!lost.wait().unwrap().success() && kept.wait().unwrap().success());
    assert!(folder.export("table") == expected);
    assert_tidy(&folder);
}

#[test]
fn tuning_goes_on_after_the_loss_of_a_host() {
    for algorithm in ["batch-mira", "mira", "mert"] {
        let folder = crate::tune::misled(&format!("algorithm = '{algorithm}'"));
        folder.run("run p.toml --work alone");
        write_cluster(&folder, RECORDED, &["", "", ""]);
        let mut run = Run::start(&folder, "run p.toml --work healed --cluster hosts.toml");
        run.wait_for("iteration 0");
        signal(&folder, &[1], "KILL");
        let log = run.finish().unwrap();
        assert_mentions(&log, &["Starting host n1"]);
        assert_eq!(log.matches("iteration 0").count(), 1);
        for file in ["decoder.toml", "tune.json", "test.out"] {
            let [alone, healed] =
                ["alone", "healed"].map(|it| folder.read(&format!("{it}/{file}")));
            assert_eq!(alone, healed, "{algorithm}: {file}");
        }
    }
}

/// Stops the launcher and some hosts for longer than any process waits for another. Returns the log.
fn suspend(launcher_signal: &str, hosts: &[usize]) -> String {
    let (folder, expected) = corpus(PAIRS);
    write_cluster(&folder, &format!("retries = 0\n{RECORDED}"), &["", "", ""]);
    let run = start_extracting(&folder);
    wait_for_progress(&folder);
    run.signal(launcher_signal);
    hosts.iter().for_each(|&host| signal(&folder, &[host], "STOP"));
    std::thread::sleep(Duration::from_secs(17));
    assert!(!folder.path("table/manifest.json").exists(), "the run was not suspended");
    hosts.iter().for_each(|&host| signal(&folder, &[host], "CONT"));
    run.signal("CONT");
    let log = run.finish().unwrap();
    assert!(!log.contains("warning: host"), "{log}");
    assert!(folder.export("table") == expected);
    log
}

#[test]
fn a_suspended_run_carries_on_and_blames_no_host() {
    let ways = [("STOP", &[0, 1, 2][..]), ("TSTP", &[]), ("STOP", &[])];
    let logs = std::thread::scope(|scope| {
        ways.map(|(signal, hosts)| scope.spawn(move || suspend(signal, hosts)))
            .map(|it| it.join().unwrap())
    });
    // Only a launcher that is stopped alone, and with no warning, finds its hosts gone.
    assert_eq!(logs.map(|log| log.contains("starting them again")), [false, false, true]);
}
