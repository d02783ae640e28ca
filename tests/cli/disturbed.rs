//! Runs that are disturbed: by another run, by edits to their files, and by the system's errors.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStderr, Command, Stdio};

use crate::faults::{assert_tidy, under_limit, wait_until};
use crate::harness::{Folder, TEXT, assert_mentions};

pub const HIERO: &str =
    "[[corpus]]\nsource = 'f'\ntarget = 'e'\nalign = 'a'\n[grammar]\nkind = 'hiero'\n";

/// A corpus in which `a` is `x` and `b` is `y`, with a pipeline that ends in `rest`.
pub fn with_pipeline(rest: &str) -> Folder {
    let folder = Folder::with_corpus("a\nb\n", "x\ny\n", "0-0\n0-0\n");
    folder.write("p.toml", format!("{HIERO}{rest}\n"));
    folder
}

/// A command that cannot get past some step until it is given its stdin.
pub struct Held {
    pub child: Child,
    log: BufReader<ChildStderr>,
}

impl Held {
    /// Returns once the command has printed `sign`.
    fn start(folder: &Folder, arguments: &str, sign: &str) -> Self {
        Self::spawn(folder.command(arguments), sign)
    }

    /// Returns once the command has got so far that `is_there` holds.
    pub fn spawn_until(command: &mut Command, is_there: impl FnMut() -> bool) -> Self {
        let mut child = command.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        wait_until("the command is under way", is_there);
        Self { log: BufReader::new(child.stderr.take().unwrap()), child }
    }

    pub fn spawn(mut command: Command, sign: &str) -> Self {
        let (Self { child, mut log }, mut seen) =
            (Self::spawn_until(&mut command, || true), String::new());
        while !seen.contains(sign) {
            assert!(log.read_line(&mut seen).unwrap() > 0, "it ended without `{sign}`:\n{seen}");
        }
        Self { child, log }
    }

    /// The rest of its messages, as an error if it failed.
    pub fn release(mut self, input: &str) -> Result<String, String> {
        self.child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        let mut log = String::new();
        self.log.read_to_string(&mut log).unwrap();
        if self.child.wait().unwrap().success() { Ok(log) } else { Err(log) }
    }
}

#[test]
fn a_work_folder_takes_one_run_at_a_time() {
    let folder = with_pipeline("[[lm]]\norder = 1\ntext = '/dev/stdin'");
    folder.write("other.toml", format!("{HIERO}[[lm]]\norder = 1\n"));
    let first = Held::start(&folder, "run p.toml --work w", "== lm:0");
    for work in ["w", "./w/../w/"] {
        let message = folder.fail(&format!("run other.toml --work {work}"));
        assert_mentions(&message, &["is locked by another treegraft"]);
    }
    folder.run("run other.toml --work w --dry-run");
    first.release("mine\n").unwrap();
    assert_mentions(&crate::harness::gunzip(&folder.path("w/lm0.arpa.gz")), &["\tmine"]);

    let mut killed = Held::start(&folder, "run p.toml --work w", "== lm:0");
    killed.child.kill().unwrap();
    killed.child.wait().unwrap();
    folder.run("run other.toml --work w");
}

#[test]
fn a_set_that_is_edited_during_an_earlier_stage_is_read_as_it_now_is() {
    let set = "source = 'source'\nreferences = ['reference']";
    let folder = with_pipeline(&format!(
        "[[export]]\nformat = 'csv'\nfilter = '/dev/stdin'\n[tune]\n{set}\niterations = 0\n[test]\n{set}"
    ));
    folder.write("source", "a a a a\n");
    folder.write("reference", "y y y y\n");
    let run = Held::start(&folder, "run p.toml --work w", "== export");
    folder.write("source", "b b b b\n");
    assert_mentions(&run.release("a\n").unwrap(), &["iteration 0: BLEU 100.00"]);
    assert_eq!(folder.read("w/test.out"), "y y y y\n");
    let forecast = folder.run("run p.toml --work w --dry-run").stdout;
    assert_mentions(&forecast, &["tune: up to date", "test: up to date"]);
}

#[test]
fn a_stage_whose_file_changes_under_it_is_not_stamped() {
    let folder = with_pipeline(
        "[[export]]\nformat = 'cdec'\nfilter = '/dev/stdin'\nconfig = 'c'\nlm = ['m']",
    );
    folder.run("lm train --order 1 e -o m");
    let run = Held::start(&folder, "run p.toml --work w", "== export");
    folder.run("lm train --order 1 f -o m");
    assert_mentions(&run.release("a\n").unwrap_err(), &["m changed while it was being read"]);
    let forecast = folder.run("run p.toml --work w --dry-run").stdout;
    assert_mentions(&forecast, &["rules.cdec: would run: it has not run yet"]);
}

#[test]
fn a_corpus_that_changes_while_it_is_read_leaves_no_table_and_no_checkpoint() {
    let folder = with_pipeline("");
    let old = folder.extract(&format!("--grammar hiero {TEXT}"));
    let extract = "extract --grammar hiero --source /dev/stdin --target e --align a --out table";
    // The second writes the same bytes again, and the third would fail for its length anyway.
    for (flags, target) in [("--checkpoint-every 0s", "z\nw\n"), ("", "z\nw\n"), ("", "z\n")] {
        let file = std::fs::File::options().write(true).open(folder.path("e")).unwrap();
        file.set_modified(std::time::UNIX_EPOCH).unwrap();
        let run = Held::start(&folder, &format!("{extract} --threads 1 {flags}"), "updating");
        folder.write("e", target);
        assert_mentions(
            &run.release("c\nd\n").unwrap_err(),
            &["e changed while it was being read"],
        );
        assert_eq!(folder.export("table"), old);
        assert_tidy(&folder);
    }
}

/// A library that makes one call fail on drafts, as it does on NFS or over a quota.
#[cfg(target_os = "linux")]
fn failing(folder: &Folder, call: &str) -> std::path::PathBuf {
    let source = format!(
        "#include <errno.h>\n#include <stdio.h>\n#include <string.h>\n#include <sys/syscall.h>\n#include <unistd.h>\n\
         int {call}(int fd) {{\n\
           char link[64], path[4096] = {{0}};\n\
           snprintf(link, sizeof link, \"/proc/self/fd/%d\", fd);\n\
           int is_draft = readlink(link, path, sizeof path - 1) > 0 && strstr(path, \".partial\");\n\
           int result = syscall(SYS_{call}, fd);\n\
           if (is_draft) errno = EDQUOT;\n\
           return is_draft ? -1 : result;\n\
         }}\n"
    );
    preloaded(folder, call, &source)
}

/// Compiles a library for `LD_PRELOAD`.
#[cfg(target_os = "linux")]
pub fn preloaded(folder: &Folder, name: &str, source: &str) -> std::path::PathBuf {
    folder.write("failing.c", source);
    let library = folder.path(&format!("{name}.so"));
    let mut compile = Command::new("cc");
    compile.args(["-shared", "-fPIC", "-o"]).args([&library, &folder.path("failing.c")]);
    assert!(compile.status().unwrap().success());
    library
}

#[test]
#[cfg(target_os = "linux")]
fn a_write_that_fails_only_on_sync_or_close_keeps_the_old_result() {
    let folder = with_pipeline("");
    let table = folder.extract(&format!("--grammar hiero {TEXT}"));
    ["old", "old.glue"].iter().for_each(|name| folder.write(name, "kept"));
    folder.write("f", "c\nd\n");
    for call in ["fsync", "close"] {
        let library = failing(&folder, call);
        for command in [
            "export table --format moses -o old",
            "lm train e -o old",
            "lm train e -o new",
            &format!("extract --grammar hiero {TEXT} --out table"),
        ] {
            let output = folder.command(command).env("LD_PRELOAD", &library).output().unwrap();
            assert_eq!(output.status.code(), Some(1), "{call}: {command}");
            assert_mentions(&String::from_utf8_lossy(&output.stderr), &["cannot write", "quota"]);
            assert_eq!([folder.read("old"), folder.read("old.glue")], ["kept"; 2]);
            assert!(
                folder.list(".").iter().all(|name| !name.ends_with(".partial") && name != "new")
            );
        }
        assert_eq!(folder.export("table"), table);
    }
}

#[test]
fn no_output_lands_in_a_tables_folder() {
    let folder = with_pipeline("");
    let rules = folder.extract(&format!("--grammar hiero {TEXT}"));
    folder.run("lm train e -o model");
    folder.copy_from(&folder.path("table"), "copy");
    std::fs::remove_file(folder.path("copy/treegraft.lock")).unwrap();
    for (link, target) in
        [("link", "table"), ("dangling", "table/new"), ("file", "table/manifest.json")]
    {
        std::os::unix::fs::symlink(target, folder.path(link)).unwrap();
    }
    let absolute = folder.path("table/x").display().to_string();
    let paths = [
        "table/manifest.json",
        "./link/x",
        "copy/../table/x",
        "dangling",
        "file",
        "copy/x",
        &absolute,
    ];
    let exports = paths.map(|path| format!("export table --format csv -o {path}"));
    for command in exports.into_iter().chain([
        "export table --format moses --glue link/x".into(),
        "export table --format moses --lexical-tables link/x".into(),
        "export table --format cdec -o r --config link/x".into(),
        "export table --format cdec --filter f --per-sentence link/new/each".into(),
        "lm train e -o link/x".into(),
        "lm compile model -o link/x".into(),
        "run p.toml --work link".into(),
        "demo link/demo".into(),
        format!("init link/p.toml {TEXT}"),
        format!("explain pair {TEXT} -o link/x"),
        format!("extract --grammar hiero {TEXT} --out table --profile link/x"),
        format!("extract --grammar hiero {TEXT} --out link/inner"),
    ]) {
        assert_mentions(&folder.fail(&command), &["is inside the table's folder"]);
        assert_tidy(&folder);
    }
    assert_eq!(folder.export("table"), rules);

    // These only look as if they were inside one.
    folder
        .write("manifest.json", "{\n  \"version\": 1,\n  \"name\": \"another program's file\"\n}");
    ["link/../out", "table.csv"].iter().for_each(|path| {
        folder.run(&format!("export table --format csv -o {path}"));
    });
}

#[test]
fn a_pipeline_keeps_its_outputs_out_of_a_table_that_is_yet_to_be_made() {
    for (keys, message) in [
        ("output = '../w/table/manifest.json'", "both write"),
        ("glue = 'x/../table/glue'", "both write"),
        ("filter = 'f'\nper_sentence = './table/each'", "is inside the table's folder"),
    ] {
        let folder = with_pipeline(&format!("[[export]]\nformat = 'cdec'\n{keys}"));
        assert_mentions(&folder.fail("run p.toml --work w"), &[message]);
        assert!(!folder.path("w").exists());
    }
}

#[test]
fn a_dry_run_notices_what_would_stop_the_real_one() {
    let folder = with_pipeline("");
    folder.run("run p.toml --work .");
    let host = "[[host]]\naddress = '127.0.0.1:2101'";
    for (cluster, message) in [
        ("[[host]]\nadress = 'a:1'".into(), "c.toml:2: unknown key `adress`"),
        ("[[host]]\naddress = 'a:x'".into(), "a:x"),
        (format!("threads = 4294967295\n{host}"), "give at most 1024"),
        (format!("start_timeout = 0\n{host}"), "start_timeout is 0"),
        (format!("launcher = 'no-such-launcher'\n{host}"), "no program `no-such-launcher`"),
        (format!("launcher = 'sh \"'\n{host}"), "unclosed quote"),
    ] {
        folder.write("c.toml", cluster);
        assert_mentions(&folder.fail("run p.toml --work . --dry-run --cluster c.toml"), &[message]);
    }
    folder.write("c.toml", host);
    let forecast = folder.run("run p.toml --work . --dry-run --cluster c.toml").stdout;
    assert_mentions(&forecast, &["extract: up to date"]);

    let segment = folder.list("table").into_iter().find(|name| name.ends_with(".seg")).unwrap();
    folder.write(&format!("table/{segment}"), "short");
    for target in ["x\ny\n", "x\nz\n"] {
        folder.write("e", target);
        assert_mentions(&folder.fail("run p.toml --work . --dry-run"), &[&segment, "is damaged"]);
    }
    folder.run("run p.toml --work . --dry-run --force extract");
}

#[test]
fn too_many_open_files_is_not_called_damage() {
    let folder = with_pipeline("[[lm]]\n[test]\nsource = 'f'\nreferences = ['e']");
    folder.run("run p.toml --work w");
    for command in [
        &format!("check {TEXT}"),
        &format!("extract --grammar hiero {TEXT} --out w/table --rebuild"),
        "run p.toml --work w --force test",
        "lm perplexity w/lm0.store e",
        "lm perplexity w/lm0.arpa.gz e",
        "bleu e -r e",
    ] {
        let outputs = (4..14).map(|files| under_limit(&folder, &format!("-n {files}"), command));
        let failures: Vec<_> = outputs.filter(|output| !output.status.success()).collect();
        assert!(!failures.is_empty(), "{command}");
        for output in failures {
            let message = String::from_utf8_lossy(&output.stderr);
            assert_mentions(&message, &["Too many open files"]);
            assert!(!message.contains("damaged") && !message.contains("again"), "{message}");
        }
    }
}
