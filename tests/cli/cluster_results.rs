//! Sorted exports and the report, on a cluster.

use serde_json::Value;

use crate::cluster::write_cluster;
use crate::faults::assert_tidy;
use crate::harness::{Folder, TREES, sorted_lines};
use crate::profile::Profile;
use crate::random::{large_corpus, write_corpus};

fn with_table(pairs: usize) -> Folder {
    let folder = Folder::new();
    write_corpus(&folder, "", &large_corpus(pairs));
    folder.run(&format!("extract --grammar fuzzy {TREES} --out table"));
    write_cluster(&folder, "threads = 2", &["", ""]);
    folder
}

#[test]
fn the_hosts_sort_an_export_into_the_bytes_of_one_machine() {
    let folder = with_table(900);
    for (format, ending) in [("moses", "txt"), ("cdec", "gz"), ("jsonl", "zst")] {
        let export = format!("export table --format {format} --sorted");
        folder.run(&format!("{export} -o alone.{ending} --threads 1"));
        folder.run(&format!(
            "{export} -o spread.{ending} --cluster hosts.toml --memory 4MiB --profile profile.json"
        ));
        let read = |name| std::fs::read(folder.path(&format!("{name}.{ending}"))).unwrap();
        assert!(read("alone") == read("spread"), "{format}");
        assert_eq!(Profile::read(&folder).workers_in("sort lines"), [0, 1, 2, 3]);
    }
    let unsorted = folder.run("export table --format moses").stdout;
    assert!(unsorted.len() > 8 << 20, "{} bytes are too few to fill many chunks", unsorted.len());
    assert!(folder.read("spread.txt").lines().eq(sorted_lines(&unsorted)));
    assert_tidy(&folder);
}

#[test]
fn the_hosts_sort_a_few_rules_or_none_and_each_sentences_grammar() {
    let folder = with_table(20);
    folder.write("text", Vec::from_iter(folder.read("f").lines().take(3)).join("\n"));
    for flags in ["csv --sorted", "moses --sorted --min-count 1e9"] {
        let export = format!("export table --format {flags}");
        let spread = folder.run(&format!("{export} --cluster hosts.toml")).stdout;
        assert_eq!(spread, folder.run(&export).stdout);
    }
    let grammars = |flags: &str| {
        folder.run(&format!("export table --format cdec --filter text --per-sentence g {flags}"));
        let read = |id| std::fs::read(folder.path(&format!("g/grammar.{id}.gz"))).unwrap();
        let grammars = [0, 1, 2].map(read);
        std::fs::remove_dir_all(folder.path("g")).unwrap();
        grammars
    };
    assert!(grammars("--cluster hosts.toml") == grammars(""));
}

#[test]
fn the_report_has_the_census_of_the_whole_corpus_wherever_it_runs() {
    let folder = Folder::new();
    let lines = |line: &str| line.repeat(5001);
    [("f", "a b\n"), ("e", "x y\n"), ("a", "0-0 1-1\n")]
        .iter()
        .for_each(|(name, line)| folder.write(name, lines(line)));
    folder.write("p.toml", crate::disturbed::HIERO);
    write_cluster(&folder, "threads = 2", &["", ""]);
    let [alone, spread] =
        [("alone", ""), ("spread", "--cluster hosts.toml")].map(|(work, flags)| {
            folder.run(&format!("run p.toml --work {work} {flags}"));
            serde_json::from_str::<Value>(&folder.read(&format!("{work}/report.json"))).unwrap()
        });
    assert_eq!([&alone["census"], &alone["rules"]], [&spread["census"], &spread["rules"]]);
    assert_eq!([&spread["census"]["pairs"], &spread["census"]["string_to_string"]], [5001, 15_003]);
    assert_eq!(spread["rules"]["rules"], folder.export("spread/table").lines().count());
}
