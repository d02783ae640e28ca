//! Clusters on loopback. scripts/test-hosts.sh adds network namespaces, ssh and firewalls.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};

use crate::faults::{assert_tidy, wait_until};
use crate::harness::{Folder, TREES, assert_mentions, in_repository, sorted_lines};
use crate::profile::Profile;
use crate::random::{large_corpus, write_corpus};

/// A free port from below the range that the kernel hands out, so that nothing takes it meanwhile.
fn free_address() -> String {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let first = 20_000 + (std::process::id() % 100) as u16 * 100;
    let candidates = std::iter::repeat_with(|| {
        format!("127.0.0.1:{}", first + NEXT.fetch_add(1, Ordering::Relaxed))
    });
    candidates.into_iter().find(|address| TcpListener::bind(address).is_ok()).unwrap()
}

/// Writes `hosts.toml`, with hosts named n0, n1, … that each have some extra keys.
pub fn write_cluster(folder: &Folder, top: &str, hosts: &[&str]) -> Vec<String> {
    let addresses: Vec<_> = hosts.iter().map(|_| free_address()).collect();
    let host =
        |(i, keys)| format!("[[host]]\nname = 'n{i}'\naddress = '{}'\n{keys}\n", addresses[i]);
    folder.write(
        "hosts.toml",
        format!("{top}\n{}", hosts.iter().enumerate().map(host).collect::<String>()),
    );
    addresses
}

pub fn extract(flags: &str) -> String {
    format!("extract --grammar fuzzy {TREES} --out {flags}")
}

/// A corpus, and its table's rules as one thread extracts them.
pub fn corpus(pairs: usize) -> (Folder, String) {
    let folder = Folder::new();
    write_corpus(&folder, "", &large_corpus(pairs));
    folder.run(&extract("alone --threads 1"));
    let expected = folder.export("alone");
    (folder, expected)
}

#[test]
fn a_cluster_gives_the_bytes_of_one_thread() {
    let (folder, expected) = corpus(900);
    write_cluster(
        &folder,
        "threads = 2",
        &["", "launcher = 'env HOST={name}'", "launcher = \"sh -c 'echo Welcome; {command}'\""],
    );
    let summary = folder.run(&extract("table --cluster hosts.toml --memory 4MiB")).stderr;
    assert_mentions(&summary, &["workers        6"]);
    assert!(folder.export("table") == expected);
    for flags in ["moses", "csv --sorted --top 3"] {
        folder.run(&format!("export alone --format {flags} -o alone.gz"));
        folder.run(&format!("export table --format {flags} -o spread.gz --cluster hosts.toml"));
        for ending in ["gz", "glue"] {
            let read = |name| std::fs::read(folder.path(&format!("{name}.{ending}"))).unwrap();
            assert!(read("alone") == read("spread"), "{flags} {ending}");
        }
    }
    assert_tidy(&folder);

    write_corpus(&folder, "", &large_corpus(920)[30..]);
    write_cluster(&folder, "", &["", ""]);
    assert_mentions(
        &folder.run(&extract("table --cluster hosts.toml")).stderr,
        &["20 added, 30 removed", "workers        2"],
    );
    folder.run(&extract("alone --rebuild"));
    assert!(sorted_lines(&folder.export("table")) == sorted_lines(&folder.export("alone")));
}

#[test]
fn every_job_runs_on_the_hosts_and_gives_the_bytes_of_one_thread() {
    let (folder, _) = corpus(700);
    write_cluster(&folder, "threads = 2", &["", ""]);
    for (command, operator) in [
        ("lm train e f --order 4".into(), "interpolate"),
        (format!("census {TREES}"), "count phrase pairs"),
        ("export alone --format cdec".into(), "render slices"),
    ] {
        let spread = folder
            .run(&format!("{command} --cluster hosts.toml --memory 2MiB --profile profile.json"));
        assert!(spread.stdout == folder.run(&format!("{command} --threads 1")).stdout, "{command}");
        assert_eq!(Profile::read(&folder).workers_in(operator), [0, 1, 2, 3]);
    }
    assert!(!folder.list(".").iter().any(|name| name.contains("temporary")));
    assert_mentions(&folder.fail("lm train /dev/stdin --cluster hosts.toml"), &["is a pipe"]);
}

#[test]
fn the_shipped_cluster_file_works() {
    let (folder, expected) = corpus(20);
    std::fs::copy(in_repository("cluster.toml"), folder.path("cluster.toml")).unwrap();
    folder.run(&extract("table --cluster cluster.toml"));
    assert_eq!(folder.export("table"), expected);
}

#[test]
fn hosts_can_be_started_by_hand_and_strays_change_nothing() {
    let (folder, expected) = corpus(20);
    let addresses = write_cluster(&folder, "launcher = 'manual'", &["", ""]);
    let mut launcher = folder
        .command(&extract("table --cluster hosts.toml"))
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut log = BufReader::new(launcher.stderr.take().unwrap()).lines().map(Result::unwrap);
    let (mut hosts, mut strays) = (Vec::new(), Vec::new());
    for address in &addresses {
        let command = log.find(|line| line.contains("--listen")).unwrap();
        hosts.push(Command::new("sh").args(["-c", &command]).spawn().unwrap());
        if hosts.len() == 1 {
            wait_until("the first host listens", || TcpStream::connect(address).is_ok());
            // Silence, junk, and a well-formed greeting from "host 1" with a wrong proof.
            for junk in [
                Vec::new(),
                b"GET / HTTP/1.1\r\n".repeat(20),
                [&b"treegraft/1\n\x01"[..], &[0; 67]].concat(),
            ] {
                strays.push(TcpStream::connect(address).unwrap());
                strays.last().unwrap().write_all(&junk).unwrap();
            }
        }
    }
    let log: Vec<_> = log.collect();
    assert!(launcher.wait().unwrap().success(), "{log:?}");
    assert!(hosts.iter_mut().all(|host| host.wait().unwrap().success()));
    assert_eq!(folder.export("table"), expected);
    assert_tidy(&folder);
}

/// Has each host write its process id to a file.
pub const RECORDED: &str = "launcher = \"sh -c 'echo $$ > {name}.pid; exec {command}'\"";

pub fn is_running(folder: &Folder, host: usize) -> bool {
    let Ok(pid) = std::fs::read_to_string(folder.path(&format!("n{host}.pid"))) else {
        return false;
    };
    let state = Command::new("ps").args(["-o", "stat=", "-p", pid.trim()]).output().unwrap().stdout;
    !state.is_empty() && !state.starts_with(b"Z")
}

/// Sends a signal to some hosts.
pub fn signal(folder: &Folder, hosts: &[usize], signal: &str) {
    let files: Vec<_> = hosts.iter().map(|host| format!("n{host}.pid")).collect();
    let script = format!("kill -{signal} $(cat {})", files.join(" "));
    assert!(
        Command::new("sh")
            .args(["-c", &script])
            .current_dir(folder.path("."))
            .status()
            .unwrap()
            .success()
    );
}

#[test]
fn a_host_that_cannot_join_is_named() {
    let (folder, expected) = corpus(20);
    let copy = "cp \"$0\" other; echo >> other";
    let mut command = Command::new("sh");
    assert!(
        command
            .args(["-c", copy, env!("CARGO_BIN_EXE_treegraft")])
            .current_dir(folder.path("."))
            .status()
            .unwrap()
            .success()
    );
    for (top, keys, pieces) in [
        (
            "",
            "launcher = 'no-such-launcher'",
            &["did not start", "cannot run `no-such-launcher"][..],
        ),
        (
            "",
            "launcher = \"sh -c 'echo no route >&2; exit 7'\"",
            &["did not start (exit status: 7): no route"],
        ),
        (
            "start_timeout = 5",
            "launcher = \"sh -c 'echo $$ > n1.pid; sleep 1000'\"",
            &["did not start within 5 s"],
        ),
        ("", "program = './other'", &["runs another build"]),
    ] {
        let addresses = write_cluster(&folder, &format!("{RECORDED}\n{top}"), &["", keys, ""]);
        let message = folder.fail(&extract("alone --rebuild --cluster hosts.toml"));
        assert_mentions(&message, &[&format!("error: host n1 ({})", addresses[1])]);
        assert_mentions(&message, pieces);
        wait_until("every host has ended", || !(0..3).any(|host| is_running(&folder, host)));
        assert_eq!(folder.export("alone"), expected);
    }
    let addresses = write_cluster(&folder, "", &["", ""]);
    let _squatter = TcpListener::bind(&addresses[1]).unwrap();
    assert_mentions(
        &folder.fail(&extract("table --cluster hosts.toml")),
        &["error: host n1", "cannot listen on"],
    );
}

#[test]
fn a_hosts_own_error_reaches_the_launcher() {
    let (folder, _) = corpus(20);
    write_cluster(&folder, "", &["", "", ""]);
    folder.write("e", b"caf\xe9\n");
    let message = folder.fail(&extract("table --cluster hosts.toml"));
    assert_mentions(&message, &["error: host n1", "e:1:", "not UTF-8"]);
    assert!(!message.contains("retry"), "{message}");
    assert_mentions(
        &folder.fail("export alone --format csv --filter e --cluster hosts.toml"),
        &["error: host n", "e:1:", "not UTF-8"],
    );
    folder.write("hosts.toml", "[[host]]\naddress = 'n1:http'");
    assert_mentions(
        &folder.fail(&extract("table --cluster hosts.toml")),
        &["needs a host and perhaps a port"],
    );
}

#[test]
fn with_no_retries_a_killed_or_frozen_process_ends_the_run_and_spares_the_table() {
    let (folder, old) = corpus(20);
    write_corpus(&folder, "", &large_corpus(2000));
    for (victim, pieces) in [
        (Some("KILL"), &["error: host n1", "died (signal: 9"][..]),
        (Some("STOP"), &["error: host n1"]),
        (None, &[]),
    ] {
        write_cluster(&folder, &format!("retries = 0\n{RECORDED}"), &["", "", ""]);
        let _ = std::fs::remove_file(folder.path("alone/checkpoint.json"));
        let mut command =
            folder.command(&extract("alone --cluster hosts.toml --checkpoint-every 0s"));
        let mut launcher = command.stderr(Stdio::piped()).spawn().unwrap();
        wait_until("the run is under way", || folder.path("alone/checkpoint.json").exists());
        match victim {
            Some(name) => signal(&folder, &[1], name),
            None => launcher.kill().unwrap(),
        }
        let output = launcher.wait_with_output().unwrap();
        assert!(!output.status.success());
        assert_mentions(&String::from_utf8_lossy(&output.stderr), pieces);
        wait_until("every host has ended", || !(0..3).any(|host| is_running(&folder, host)));
        assert_eq!(folder.export("alone"), old);
    }
    folder.run(&extract("alone --cluster hosts.toml"));
    folder.run(&extract("table"));
    assert!(sorted_lines(&folder.export("alone")) == sorted_lines(&folder.export("table")));
}

#[test]
fn an_export_outlives_a_rebuild_that_comes_before_its_hosts() {
    let (folder, expected) = corpus(20);
    let waiting =
        "launcher = \"sh -c 'touch asked; until test -e go; do sleep 0.1; done; exec {command}'\"";
    write_cluster(&folder, waiting, &["", ""]);
    std::thread::scope(|scope| {
        let export = scope.spawn(|| folder.run("export alone --format jsonl --cluster hosts.toml"));
        wait_until("the hosts are launched", || folder.path("asked").exists());
        folder.run(&extract("alone --max-gaps 0"));
        folder.write("go", "");
        assert_eq!(export.join().unwrap().stdout, expected);
    });
}

#[test]
fn a_corpus_edit_that_keeps_the_size_and_time_stamp_stops_the_run() {
    let (folder, expected) = corpus(5);
    let waiting =
        "launcher = \"sh -c 'touch asked; until test -e go; do sleep 0.1; done; exec {command}'\"";
    write_cluster(&folder, waiting, &[""]);
    std::thread::scope(|scope| {
        let run = scope.spawn(|| folder.fail(&extract("alone --rebuild --cluster hosts.toml")));
        wait_until("the host is launched", || folder.path("asked").exists());
        let modified = folder.path("e.ptb").metadata().unwrap().modified().unwrap();
        folder.write("e.ptb", folder.read("e.ptb").replacen("ROOT", "TOOT", 1));
        let file = std::fs::File::options().write(true).open(folder.path("e.ptb")).unwrap();
        file.set_modified(modified).unwrap();
        folder.write("go", "");
        assert_mentions(&run.join().unwrap(), &["e.ptb changed while it was being read"]);
    });
    assert_eq!(folder.export("alone"), expected);
}

#[test]
fn a_pipeline_starts_its_hosts_once_and_gives_one_machines_results() {
    for algorithm in ["batch-mira", "mira", "mert", "expected-bleu"] {
        let folder = crate::tune::misled(&format!("algorithm = '{algorithm}'\niterations = 3"));
        let settings = format!("[decoder]\nbeam = inf\nword_features = {}", algorithm != "mert");
        folder.write("p.toml", folder.read("p.toml").replace("[decoder]", &settings));
        let counted =
            "threads = 2\nlauncher = \"sh -c 'echo {threads} >> starts; exec {command}'\"";
        write_cluster(&folder, counted, &["", "", ""]);
        folder.run("run p.toml --work alone --threads 1");
        folder.run("run p.toml --work spread --cluster hosts.toml");
        assert_eq!(folder.read("starts"), "2\n2\n2\n");
        for file in ["decoder.toml", "tune.json", "test.out", "test.json"] {
            let [alone, spread] =
                ["alone", "spread"].map(|it| folder.read(&format!("{it}/{file}")));
            assert_eq!(alone, spread, "{algorithm}: {file}");
        }
        assert_eq!(folder.list("alone"), folder.list("spread"));
    }
}

#[test]
fn translate_writes_the_same_lines_on_a_cluster() {
    let folder = crate::tune::misled("iterations = 0");
    folder.run("run p.toml --work .");
    // More than one batch, with a blank line.
    let text = folder.read("train.f") + "\nunknown s1\n";
    folder.write("in", &text);
    folder.write("hosts", "127.0.0.1\nlocalhost\n");
    for flags in ["", "--n-best 3 --alignment --tree"] {
        let expected = folder.decode(flags, &text).unwrap().stdout;
        let translate = format!("translate --config decoder.toml {flags}");
        folder.run(&format!("{translate} in -o out --cluster hosts"));
        assert!(folder.read("out") == expected);
        assert!(folder.filter(&format!("{translate} --cluster hosts"), &text) == expected);
        assert!(folder.run(&format!("{translate} in")).stdout == expected);
    }
    let kept = folder.read("out");
    folder.write("in", b"s1\ncaf\xe9\n");
    let message = folder.fail("translate --config decoder.toml in -o out --cluster hosts");
    assert_mentions(&message, &["in:2:", "not UTF-8"]);
    assert!(folder.read("out") == kept);
    folder.fail("translate --config decoder.toml test.f -o test.f");

    folder.write("decoder.toml", folder.read("decoder.toml") + "lm7 = 1.0\n");
    let log = folder.run("translate --config decoder.toml test.f --cluster hosts").stderr;
    assert_eq!(log.matches("nothing has the feature lm7").count(), 1, "{log}");
}

#[test]
fn hosts_come_from_a_list_and_need_no_ports() {
    let (folder, expected) = corpus(20);
    folder.write("list", "127.0.0.1 slots=3\n127.0.0.2\n127.0.0.2\n");
    folder.write("listed.toml", "host_file = 'list'\nthreads = 1\n[[host]]\naddress = '127.0.0.1'");
    for (cluster, workers) in [("list", 4), ("listed.toml", 3)] {
        let log = folder.run(&extract(&format!("table --rebuild --cluster {cluster}"))).stderr;
        assert_mentions(&log, &[&format!("workers        {workers}")]);
        assert_eq!(folder.export("table"), expected);
    }
    folder.write("list", "127.0.0.1\n127.0.0.1 many\n");
    assert_mentions(&folder.fail(&extract("table --cluster list")), &["list", "line 2"]);
    let mut outside = folder.command(&extract("table --cluster slurm"));
    let message = outside.env_remove("SLURM_JOB_NODELIST").output().unwrap().stderr;
    assert_mentions(&String::from_utf8_lossy(&message), &["inside an allocation"]);
}

#[test]
fn a_command_that_is_still_queued_gets_sigterm() {
    let (folder, _) = corpus(5);
    folder.write("queue", "trap 'touch cancelled; exit' TERM; touch queued; sleep 100 & wait");
    write_cluster(&folder, "launcher = 'sh queue'\nstart_timeout = 1", &[""]);
    assert_mentions(
        &folder.fail(&extract("table --cluster hosts.toml")),
        &["did not start within"],
    );
    std::fs::remove_file(folder.path("cancelled")).unwrap();
    std::fs::remove_file(folder.path("queued")).unwrap();

    write_cluster(&folder, "launcher = 'sh queue'", &[""]);
    let run = crate::healing::Run::start(&folder, &extract("table --cluster hosts.toml"));
    wait_until("the host is queued", || folder.path("queued").exists());
    run.signal("TERM");
    assert!(run.finish().is_err());
    wait_until("its request is cancelled", || folder.path("cancelled").exists());
}

#[test]
fn a_small_corpus_is_not_given_every_worker() {
    let (folder, expected) = corpus(20);
    write_cluster(&folder, "", &["", "", ""]);
    for (flags, workers) in [("", 32), ("--cluster hosts.toml", 33)] {
        let log = folder.run(&extract(&format!("table --rebuild --threads 256 {flags}"))).stderr;
        assert_mentions(&log, &[&format!("workers        {workers}")]);
        assert_eq!(folder.export("table"), expected);
    }
}
