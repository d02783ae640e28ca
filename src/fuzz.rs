//! What the targets in `fuzz/` run. Each may refuse its input, but must never panic.
//!
//! [`table`], [`store`] and [`compiled`] damage a stored file. The input's first byte picks a fixture, and each five
//! bytes after it are an edit. With its old checksums, the damaged file must give an error or its own
//! contents. With new checksums it may give anything, but must not hang or run out of memory either.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{Args, FromArgMatches};

use crate::corpus::{Checked, CorpusFiles, InputLimits, PairParser, Source, TreeUse};
use crate::decode::{Config, Decoder};
use crate::jobs::{self, ProfileOption};
use crate::lm::{self, Model};
use crate::support::resources::Resources;
use crate::syntax::{Shape, TreeParser};
use crate::{Pair, Rule, Table};

/// Writes files in a new folder, and gives it to `run`.
fn with_files(files: &[(&str, &[u8])], run: impl FnOnce(&Path)) {
    let folder = tempfile::tempdir().expect("a temporary folder");
    files.iter().for_each(|(name, bytes)| {
        std::fs::write(folder.path().join(name), bytes).expect("a write")
    });
    run(folder.path());
}

/// Reads a file of trees, and extracts from each tree paired with itself.
fn read_trees(bytes: &[u8], grammars: &[&str]) {
    with_files(&[("trees", bytes), ("links", &[b'\n'; 500])], |folder| {
        let [trees, align] = ["trees", "links"].map(|name| vec![folder.join(name)]);
        let files = CorpusFiles {
            source_trees: trees.clone(),
            target_trees: trees,
            align,
            ..Default::default()
        };
        let mut parser =
            PairParser::new(InputLimits::default(), [TreeUse::Required(Shape::Phrases); 2]);
        let _ = Checked::read(&files, &mut parser, 2, |_, raw, pair| {
            let (length, tree) = (pair.lengths()[0], raw.columns[2].unwrap_or_default());
            let (text, links) = (
                "w ".repeat(length),
                (0..length.min(9)).map(|i| format!("{i}-{} ", i * i % length)),
            );
            let links: String = links.collect();
            for grammar in grammars {
                let pair = Pair::new(&text, &text, &links).source_tree(tree).target_tree(tree);
                let _ = pair.extract(&format!("kind = '{grammar}'\nmax_rules = 300"));
            }
            Ok(None)
        });
    });
}

pub fn trees(bytes: &[u8]) {
    read_trees(bytes, &["fuzzy", "exact", "ghkm"]);
}

pub fn conll(bytes: &[u8]) {
    read_trees(bytes, &["wf-dep2str", "ghkm"]);
}

/// Reads a one-file corpus, whose first byte picks the options.
pub fn links(bytes: &[u8]) {
    let Some((options, bytes)) = bytes.split_first() else { return };
    let [one_based, target_first, sure_links, unescape, is_encoded] =
        [1, 2, 4, 8, 16].map(|bit| options & bit != 0);
    with_files(&[("pairs", bytes)], |folder| {
        let (pairs, encoding) =
            (vec![folder.join("pairs")], "gb18030".parse().ok().filter(|_| is_encoded));
        let files = CorpusFiles {
            pairs,
            one_based,
            target_first,
            sure_links,
            unescape,
            encoding,
            ..Default::default()
        };
        let mut parser = PairParser::new(InputLimits::default(), [TreeUse::Optional; 2]);
        let checked = Checked::read(&files, &mut parser, u64::MAX, |_, _, pair| {
            let [source, target] = pair.lengths().map(|length| length as u16);
            assert!(pair.links.iter().all(|link| link.source < source && link.target < target));
            Ok(None)
        });
        let _ = checked.and_then(|checked| checked.judge(&files, 1.0));
    });
}

pub fn arpa(bytes: &[u8]) {
    with_files(&[("model", bytes)], |folder| {
        let Ok(model) = Model::open(&folder.join("model"), bytes.len() % 2 == 1) else { return };
        let text = String::from_utf8_lossy(bytes);
        model.score_sentence(text.split_whitespace().map(|word| model.word(word))).for_each(drop);
    });
}

/// Translates with a text grammar, read in each format.
pub fn grammar(bytes: &[u8]) {
    for (format, must_match) in
        [("moses", "both"), ("cdec", "none"), ("joshua", "target"), ("travatar", "both")]
    {
        let settings = format!(
            "must_match = '{must_match}'\nsyntax_features = true\nword_features = true\npop_limit = 9"
        );
        let config =
            format!("[[grammar]]\npath = 'rules'\nformat = '{format}'\n[decoder]\n{settings}");
        with_files(&[("rules", bytes), ("config", config.as_bytes())], |folder| {
            let config = Config::read(&folder.join("config")).expect("it is valid");
            let Ok(decoder) = Decoder::load(&config, 1 << 20) else { return };
            let translations = decoder.translate(&Source::plain("a b a c b".into()), 3);
            assert!(!translations.expect("any sentence can be translated").is_empty());
        });
    }
}

/// Translates each line with these `[input]` keys. The glossary is the same text.
fn steer(bytes: &[u8], forms: &str) {
    let rules = b"[X] ||| a ||| x\n[X] ||| [X,1] b ||| y [1]\n[Y] ||| [X,1] ||| [1]\n";
    let config = format!(
        "[[grammar]]\npath = 'rules'\nformat = 'cdec'\n[decoder]\npop_limit = 9\nmust_match = 'none'\n[input]\n{forms}"
    );
    with_files(&[("rules", rules), ("terms", bytes), ("config", config.as_bytes())], |folder| {
        let Ok(translator) = crate::Translator::open(folder.join("config")) else { return };
        for line in String::from_utf8_lossy(bytes).lines() {
            if let Err(error) = translator.n_best(line, None, 3) {
                let failure = error.downcast::<crate::Failure>().expect("the library's error");
                assert_eq!(failure.kind(), crate::FailureKind::Input, "{failure}");
            }
        }
    });
}

pub fn markup(bytes: &[u8]) {
    steer(bytes, "markup = 'exclusive'\ntargets = true");
    steer(bytes, "markup = 'inclusive'");
    steer(bytes, "glossary = 'terms'");
}

pub fn lattice(bytes: &[u8]) {
    steer(bytes, "lattices = true\ntargets = true");
}

/// Reads the configuration of Moses, cdec or Joshua.
pub fn config(bytes: &[u8]) {
    // It is to name no file but those beside it.
    if bytes.contains(&b'/') {
        return;
    }
    with_files(&[("config", bytes), ("weights", b"F 1\n"), ("rules", b"")], |folder| {
        if let Ok(system) = crate::import::PeerSystem::read(&folder.join("config"), None) {
            toml::to_string(&system.config).expect("it can be written");
        }
    });
}

/// Damages a compiled grammar, and gives it new checksums.
pub fn compiled(input: &[u8]) {
    let mut bytes = std::fs::read(fixture("grammar-v1/rules.compiled")).expect("the fixture");
    let edits = input.get(1..).unwrap_or_default().as_chunks::<5>().0;
    edits.iter().for_each(|&[_, rest @ ..]| edit(&mut bytes, rest));
    crate::counts::image::reseal(&mut bytes);
    with_files(&[("rules", &bytes)], |folder| {
        let _ = export(&folder.join("rules"), "cdec");
        let config = "[[grammar]]\npath = 'rules'\nformat = 'compiled'\n[decoder]\nword_features = true\nmust_match = 'target'";
        let _ = translate(folder, config, "le chat noir de Marie");
    });
}

const SENTENCE: &str = "le chat dort .";
const PHRASES: &str = "(S (NP (D le) (N chat)) (V dort) (P .))";
const DEPENDENCIES: &str = "1\tle\t_\tDET\t_\t_\t2\tdet\t_\t_\n2\tchat\t_\tNOUN\t_\t_\t3\tnsubj\t_\t_\n\
                            3\tdort\t_\tVERB\t_\t_\t0\troot\t_\t_\n4\t.\t_\tPUNCT\t_\t_\t3\tpunct\t_\t_";

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

fn edit(bytes: &mut Vec<u8>, [low, high, kind, value]: [u8; 4]) {
    let at = usize::from(u16::from_le_bytes([low, high])) % (bytes.len() + 1);
    match (kind % 8, bytes.get_mut(at)) {
        (0, _) => bytes.truncate(at),
        (1, _) => bytes.insert(at, value),
        (2, Some(_)) => {
            bytes[at..].iter_mut().take(usize::from(kind / 8)).for_each(|it| *it = value)
        }
        (3, Some(byte)) => *byte ^= 1 << (value % 8),
        (_, Some(byte)) => *byte = value,
        (_, None) => {}
    }
}

fn translate(folder: &Path, config: &str, sentence: &str) -> Result<()> {
    let config: Config = crate::support::config::parse(config, folder).expect("it is valid");
    let (decoder, mut source) =
        (Decoder::load(&config.relative_to(folder), 1 << 20)?, Source::plain(sentence.into()));
    if let Some(shape) = decoder.tree_shape() {
        let tree = if shape == Shape::Phrases { PHRASES } else { DEPENDENCIES };
        let tree = crate::corpus::one_line(tree);
        assert!(source.set_tree(&mut TreeParser::default(), &tree, shape).is_ok());
    }
    decoder.translate(&source, 3).map(|translations| assert!(!translations.is_empty()))
}

/// Damages a table.
pub fn table(input: &[u8]) {
    const TABLES: [&str; 4] =
        ["table-v2/ghkm", "table-v2/exact", "table-v2/wf-dep2str", "table-v1/table"];
    let Some((&choice, edits)) = input.split_first() else { return };
    let original = fixture(TABLES[usize::from(choice) % TABLES.len()]);
    let entries = original.read_dir().expect("the fixture").map(|entry| {
        let entry = entry.expect("an entry");
        (
            entry.file_name().to_string_lossy().into_owned(),
            std::fs::read(entry.path()).expect("a file"),
        )
    });
    let mut files: BTreeMap<_, _> = entries.collect();
    for &[file, rest @ ..] in edits.as_chunks::<5>().0 {
        let file = usize::from(file) % files.len();
        edit(files.values_mut().nth(file).expect("in range"), rest);
    }
    with_table(&files, |folder| {
        if let Ok(rules) = read_rules(folder) {
            assert!(rules == read_rules(&original).expect("the fixture is whole"));
        }
    });
    crate::table::reseal(&mut files);
    with_table(&files, |folder| use_table(folder, usize::from(choice) / TABLES.len()));
}

fn with_table(files: &BTreeMap<String, Vec<u8>>, run: impl FnOnce(&Path)) {
    with_files(&Vec::from_iter(files.iter().map(|(name, bytes)| (&name[..], &bytes[..]))), run)
}

fn read_rules(folder: &Path) -> Result<Vec<Rule>, crate::Error> {
    let (table, mut rules) = (Table::open(folder)?, Vec::new());
    table.for_each_rule(|rule| rules.push(rule))?;
    for source in ["le [X]", "le [tag:NOUN]", "chat"] {
        // A source side with the wrong kind of gap for this grammar is an error too.
        rules.extend(table.rules_for(source, 2).into_iter().flatten());
    }
    Ok(rules)
}

/// Reads a table in every way but to update it. `choice` picks the settings.
fn use_table(folder: &Path, choice: usize) {
    const EXPORTS: [&str; 7] =
        ["jsonl", "moses", "cdec --top 1", "joshua", "travatar", "csv", "moses --sorted"];
    const SETTINGS: [&str; 3] =
        ["", "top_rules = 2", "syntax_features = true\nword_features = true"];
    let _ = read_rules(folder).map(|rules| rules.iter().map(Rule::to_string).collect::<Vec<_>>());
    let _ = crate::table::Table::open(folder)
        .and_then(|table| table.verify(1).and(table.count_rules(1)));
    let _ = export(folder, EXPORTS[choice % EXPORTS.len()]);
    let settings = SETTINGS[choice % SETTINGS.len()];
    let config = format!(
        "[[grammar]]\npath = '.'\n[weights]\np_f_given_e = 1\n[decoder]\npop_limit = 9\n{settings}"
    );
    let _ = translate(folder, &config, SENTENCE);
}

fn export(folder: &Path, flags: &str) -> Result<()> {
    crate::support::progress::be_quiet();
    let command = Resources::augment_args(crate::export::ExportOptions::augment_args(
        clap::Command::new("export"),
    ));
    let line = format!("export -o /dev/null --threads 1 --format {flags}");
    let matches = command.try_get_matches_from(line.split(' ')).expect("the flags are valid");
    let (options, resources) =
        (FromArgMatches::from_arg_matches(&matches)?, Resources::from_arg_matches(&matches)?);
    jobs::export::run(folder, &options, &resources, &ProfileOption::default())
}

/// Damages a language-model store.
pub fn store(input: &[u8]) {
    const STORES: [&str; 6] = [
        "lm-v2/exact.store",
        "lm-v2/randomised.store",
        "lm-v1/exact.store",
        "lm-v1/randomised.store",
        "lm-v3/exact.store",
        "lm-v3/randomised.store",
    ];
    let Some((&choice, edits)) = input.split_first() else { return };
    let original = fixture(STORES[usize::from(choice) % STORES.len()]);
    let text = std::fs::read_to_string(original.with_file_name("text")).expect("the fixture");
    let mut bytes = std::fs::read(&original).expect("the fixture");
    edits.as_chunks::<5>().0.iter().for_each(|&[_, rest @ ..]| edit(&mut bytes, rest));
    // Small stores are checked whole, so a limit of 0 is needed to reach the checks by block.
    let max_checked = if choice & 4 == 0 { 0 } else { usize::MAX };
    let score = |path: &Path| {
        let model = Model::open_store(path, max_checked)?;
        let scores =
            Vec::from_iter(model.score_sentence(text.split_whitespace().map(|it| model.word(it))));
        model.check().map(|()| scores)
    };
    with_files(&[("store", &bytes)], |folder| {
        if let Ok(scores) = score(&folder.join("store")) {
            assert!(scores == score(&original).expect("the fixture is whole"));
        }
    });
    lm::reseal(&mut bytes);
    let rules = "[X] ||| [X,1] [X,2] ||| [2] [1]\n";
    with_files(&[("store", &bytes), ("rules", rules.as_bytes())], |folder| {
        let _ = score(&folder.join("store"));
        let config = "[[grammar]]\npath = 'rules'\nformat = 'cdec'\n[[lm]]\npath = 'store'\n[weights]\nlm0 = 1\n[decoder]\npop_limit = 9";
        let _ = translate(folder, config, text.lines().next().expect("the text has a line"));
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seeds, and every input that once crashed a target.
    #[test]
    fn the_kept_inputs_crash_nothing() {
        type Target = fn(&[u8]);
        let targets: [(&str, Target); 11] = [
            ("trees", super::trees),
            ("conll", super::conll),
            ("links", super::links),
            ("arpa", super::arpa),
            ("grammar", super::grammar),
            ("markup", super::markup),
            ("lattice", super::lattice),
            ("config", super::config),
            ("compiled", super::compiled),
            ("table", super::table),
            ("store", super::store),
        ];
        for (name, target) in targets {
            let folder = format!("{}/tests/fixtures/fuzz/{name}", env!("CARGO_MANIFEST_DIR"));
            let inputs = std::fs::read_dir(folder)
                .unwrap()
                .map(|entry| std::fs::read(entry.unwrap().path()).unwrap());
            assert!(inputs.map(|input| target(&input)).count() > 0);
        }
    }

    /// Edits that keep a file's length, which resealing can follow.
    fn mutate(target: fn(&[u8]), seeds: std::ops::Range<u64>) {
        for mut rng in seeds.map(fastrand::Rng::with_seed) {
            let mut input = vec![rng.u8(..)];
            for _ in 0..rng.usize(1..3) {
                // The last file is a table's manifest, where nearly any edit ends the run at once.
                let file = if rng.u8(..8) == 0 { rng.u8(..) } else { 2 * rng.u8(..2) };
                let value = [rng.u8(..), rng.u8(..16), rng.u8(b'0'..=b'9'), 0xff][rng.usize(..4)];
                input.extend([
                    file,
                    rng.u8(..),
                    rng.u8(..),
                    8 * rng.u8(..12) + rng.u8(2..8),
                    value,
                ]);
            }
            assert!(std::panic::catch_unwind(|| target(&input)).is_ok(), "on {input:?}");
        }
    }

    #[test]
    fn resealed_tables_crash_nothing() {
        mutate(table, 0..300);
    }

    #[test]
    fn resealed_stores_crash_nothing() {
        mutate(store, 0..1000);
    }

    #[test]
    fn resealed_grammars_crash_nothing() {
        mutate(compiled, 0..1000);
    }

    #[test]
    fn resealing_lets_edits_through_to_the_rules() {
        let folder = fixture("table-v2/ghkm");
        let names = ["3519c6bf7cbc-1-0.seg", "manifest.json"];
        let whole = names.map(|name| (name.to_owned(), std::fs::read(folder.join(name)).unwrap()));
        let (rules, mut changed, mut malformed) = (read_rules(&folder).unwrap(), 0, 0);
        for at in (0..whole[0].1.len()).step_by(53) {
            let mut files = BTreeMap::from(whole.clone());
            files.get_mut(names[0]).unwrap()[at] ^= 1;
            crate::table::reseal(&mut files);
            with_table(&files, |folder| match read_rules(folder) {
                Ok(found) => changed += usize::from(found != rules),
                Err(error) => malformed += usize::from(error.to_string().contains("malformed")),
            });
        }
        assert!(changed > 0 && malformed > 0, "{changed} changed, and {malformed} malformed");
    }
}
