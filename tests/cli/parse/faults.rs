//! Parsers that fail, and runs that are killed.

use std::process::Stdio;

use super::{attempt, command, count, naive, numbered, parse, with_mock};
use crate::cluster::write_cluster;
use crate::faults::wait_until;
use crate::harness::{Folder, assert_mentions};

/// Makes the mock hold back its output until it has ended well.
const BUFFERED: &str = "main() { all=$(serve) && echo \"$all\"; }";

fn hook_at_line_30(action: &str) -> String {
    format!(
        "answer() {{ if [ \"$line\" = 'line 29 .' ]; then echo 'bad luck' >&2; {action}; else tree; fi; }}\n"
    )
}

/// Returns the message, once it has checked that a mended parser gets only what was left.
fn fail_and_resume(hook: &str, flags: &str, most_left: usize) -> String {
    let (folder, text) = (with_mock(hook), numbered(0..50));
    folder.write("text", &text);
    let message = attempt(&folder, &format!("text -o trees {flags}")).err().expect(hook);
    assert!(!folder.path("trees").exists());
    folder.write("hook", "");
    assert_eq!(parse(&folder, "text").stdout, naive(&text), "{hook}");
    assert!(count(&folder, "seen") <= most_left, "{hook}: {}", folder.read("seen"));
    message
}

#[test]
fn each_fault_names_its_sentence_and_finished_work_is_kept() {
    for (action, problem) in [
        ("exit 3", "crashed (exit status: 3)"),
        ("kill -9 $$", "crashed (signal: 9"),
        ("exit 0", "ended without giving a tree"),
        ("true", "lost a line"),
        ("tree; tree", "added a line"),
        ("echo Loading...; tree", "\"Loading...\", which is not a whole tree"),
        ("echo '(S (W line) (W 29) (W .)'", "lacks 1 closing bracket"),
        ("line='line 92x .'; tree", "\"92x\" for \"29\""),
        ("line='line 2 9 .'; tree", "4 leaves for 3 words"),
        ("printf '(S \\377)\\n'", "not UTF-8"),
    ] {
        let message = fail_and_resume(&hook_at_line_30(action), "", 21);
        assert_mentions(
            &message,
            &["text:30: the parser `sh mock.sh`", problem, "\"line 29 .\"", "bad luck"],
        );
    }
}

#[test]
fn the_culprit_is_found_although_the_parser_buffers() {
    let message = fail_and_resume(&(hook_at_line_30("exit 3") + BUFFERED), "", 21);
    assert_mentions(&message, &["text:30:", "crashed", "bad luck"]);
    let tires = "answer() { n=$((n + 1)); [ $n = 41 ] && exit 1; tree; }";
    assert_mentions(&fail_and_resume(tires, "", 10), &["text:41:", "No one sentence"]);
}

#[test]
fn a_failed_parse_does_not_hide_a_lost_line_before_it() {
    let hook =
        "answer() { case $line in 'line 29 .') ;; 'line 30 .') echo '(())';; *) tree;; esac; }";
    assert_mentions(&fail_and_resume(hook, "", 21), &["text:30:", "\"line 29 .\""]);
}

#[test]
fn a_parser_that_hangs_is_stopped() {
    let message = fail_and_resume(&hook_at_line_30("sleep 600"), "--timeout 2", 21);
    assert_mentions(&message, &["text:30:", "timed out", "Raise the parser's timeout"]);
}

#[test]
fn a_bad_command_is_refused_before_anything_is_written() {
    let folder = with_mock("");
    folder.write("text", "a\n");
    for (parser, problem) in [
        (" ", "is empty"),
        ("sh 'mock.sh", "unclosed quote"),
        ("no-such-parser -x", "no-such-parser is not on the PATH"),
        ("mock.sh", "write ./mock.sh"),
        ("./mock.sh", "not executable"),
        ("A=1 sh mock.sh", "`env`"),
    ] {
        let message = crate::harness::finish(folder.command("parse text --parser").arg(parser));
        assert_mentions(&message.err().unwrap(), &[problem]);
        assert!(!folder.path("parser-cache").exists());
    }
    let message = crate::harness::finish(folder.command("parse text --parser").arg("true > made"));
    assert_mentions(&message.err().unwrap(), &["text:1:", "No shell runs the command"]);
    assert!(!folder.path("made").exists());
}

fn is_running(id: &str) -> bool {
    std::fs::read_to_string(format!("/proc/{id}/stat")).is_ok_and(|it| !it.contains(") Z "))
}

fn has_cached(folder: &Folder, trees: usize) -> bool {
    let said = folder.attempt("verify parser-cache");
    said.is_ok_and(|it| it.stdout.contains(&format!("of {trees} parses")))
}

#[test]
fn a_kill_keeps_finished_work_and_leaves_no_process() {
    let folder = with_mock(&hook_at_line_30("sleep 600 & echo $! >> starts; wait"));
    folder.write("text", numbered(0..50));
    let mut run = command(&folder, "text -o trees").stderr(Stdio::null()).spawn().unwrap();
    wait_until("29 trees are kept", || has_cached(&folder, 29) && count(&folder, "starts") == 2);
    assert_mentions(
        &crate::harness::finish(&mut command(&folder, "text")).err().unwrap(),
        &["is locked"],
    );
    run.kill().unwrap();
    run.wait().unwrap();
    wait_until("the parser and its child end", || !folder.read("starts").lines().any(is_running));
    folder.write("hook", "");
    assert_mentions(&parse(&folder, "text -o trees").stderr, &["21 parsed, 29 reused"]);
}

#[test]
fn a_run_goes_on_after_losing_a_host() {
    // One parser stops halfway through its 300 sentences. Once the trees so far are in the cache, it kills
    // its parent, which is its host.
    let cached = format!("'{}' verify parser-cache | tr -dc 0-9", env!("CARGO_BIN_EXE_treegraft"));
    let kill =
        format!("until [ \"$({cached})\" -ge 440 ]; do sleep 0.1; done; kill -9 $PPID; exit");
    let hook = format!(
        "answer() {{ n=$((n + 1)); if [ $n = 150 ] && mkdir once; then {kill}; fi; tree; }}"
    );
    let (folder, text) = (with_mock(&hook), numbered(0..600));
    folder.write("text", &text);
    write_cluster(&folder, "threads = 1\nretries = 2", &["", ""]);
    let finished = parse(&folder, "text --cluster hosts.toml");
    assert!(finished.stdout == naive(&text) && folder.path("once").exists());
    assert_mentions(&finished.stderr, &["600 parsed, 0 reused"]);
    assert!(count(&folder, "seen") < 620, "{} lines were parsed", count(&folder, "seen"));
}
