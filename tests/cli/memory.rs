//! `--memory` bounds a whole process that decodes, and not only its caches of rules.

use std::fmt::Write;
use std::process::Stdio;

use crate::cluster::write_cluster;
use crate::harness::Folder;

const BUDGET_MIB: u64 = 32;

/// The most memory, less mapped files, that the command or any of its hosts was seen to hold.
fn peak_mib(folder: &Folder, arguments: &str) -> u64 {
    let (mut child, mut peak) =
        (folder.command(arguments).stderr(Stdio::null()).spawn().unwrap(), 0);
    let (id, read) =
        (child.id().to_string(), |path| std::fs::read_to_string(path).unwrap_or_default());
    while child.try_wait().unwrap().is_none() {
        let hosts = read(format!("/proc/{id}/task/{id}/children"));
        let kib = |id| {
            let status = read(format!("/proc/{id}/status"));
            status.split_once("RssAnon:")?.1.split_whitespace().next()?.parse().ok()
        };
        peak = hosts.split_whitespace().chain([&*id]).filter_map(kib).fold(peak, u64::max);
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    assert!(child.wait().unwrap().success(), "{arguments}");
    peak >> 10
}

/// Its word pairs take a third of the budget, and its rules would take it several times over.
fn large_system() -> Folder {
    let (mut source, mut target, mut rng) =
        (String::new(), String::new(), fastrand::Rng::with_seed(1));
    for pair in 0..400_000 {
        writeln!(source, "s{}", pair % 4000).unwrap();
        writeln!(target, "t{}", rng.u32(..1000)).unwrap();
    }
    let folder = Folder::with_corpus(&source, &target, &"0-0\n".repeat(400_000));
    for (name, letter, words) in [("dev.f", 's', 4000), ("dev.e", 't', 1000)] {
        let line =
            |_| Vec::from_iter((0..8).map(|_| format!("{letter}{}", rng.u32(..words)))).join(" ");
        folder.write(name, Vec::from_iter((0..400).map(line)).join("\n"));
    }
    let system = "corpus = [{ source = 'f', target = 'e', align = 'a' }]\ngrammar = { kind = 'hiero' }\n\
        decoder = { word_features = true, pop_limit = 2 }\n";
    folder.write("p.toml", system);
    folder.run("run p.toml --work w");
    let tune =
        "tune = { source = 'dev.f', references = ['dev.e'], algorithm = 'mira', iterations = 1 }";
    folder.write("p.toml", format!("{system}{tune}"));
    folder
}

#[test]
fn tuning_on_hosts_and_translating_stay_within_the_budget() {
    let (folder, memory) = (large_system(), format!("--memory {BUDGET_MIB}MiB"));
    // Online MIRA runs many small jobs, and a host has new threads for each.
    write_cluster(&folder, "threads = 1", &["", "", ""]);
    let peak = peak_mib(&folder, &format!("run p.toml --work w --cluster hosts.toml {memory}"));
    assert!((BUDGET_MIB / 2..=BUDGET_MIB).contains(&peak), "tuning took {peak} MiB");

    let translate = "translate --config w/decoder.toml dev.f --threads 2";
    let peak = peak_mib(&folder, &format!("{translate} --output tight {memory}"));
    assert!((BUDGET_MIB / 2..=BUDGET_MIB).contains(&peak), "translating took {peak} MiB");
    assert_eq!(folder.read("tight"), folder.run(translate).stdout);
}
