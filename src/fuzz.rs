//! What the targets in `fuzz/` run. Each may refuse its input, but must never panic.

use std::path::{Path, PathBuf};

use crate::corpus::{Checked, CorpusFiles, InputLimits, PairParser, Source, TreeUse};
use crate::decode::{Config, Decoder};
use crate::lm::Model;
use crate::syntax::Shape;
use crate::{Pair, Table};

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
        let Ok(model) = Model::open(&folder.join("model")) else { return };
        let text = String::from_utf8_lossy(bytes);
        model.score_sentence(text.split_whitespace().map(|word| model.word(word))).for_each(drop);
    });
}

/// Translates with a text grammar, read as Moses' and as cdec's.
pub fn grammar(bytes: &[u8]) {
    for (format, must_match) in [("moses", "both"), ("cdec", "none")] {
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

/// Damages a stored table, with an edit for each five bytes. It must give an error or its own rules.
pub fn table(edits: &[u8]) {
    let fixture =
        PathBuf::from(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/table-v2/ghkm"));
    let read = |folder: &Path| {
        let (table, mut rules) = (Table::open(folder)?, Vec::new());
        table.for_each_rule(|rule| rules.push(rule))?;
        rules.extend(table.rules_for("le [X]", 5)?);
        Ok::<_, crate::Error>(rules)
    };
    let paths = std::fs::read_dir(&fixture)
        .expect("the fixture")
        .map(|entry| entry.expect("an entry").path());
    let mut files: Vec<_> =
        paths.map(|path| (path.clone(), std::fs::read(path).expect("a file"))).collect();
    files.sort();
    for &[file, a, b, kind, value] in edits.as_chunks().0 {
        let file = usize::from(file) % files.len();
        let bytes = &mut files[file].1;
        let at = usize::from(u16::from_le_bytes([a, b])) % (bytes.len() + 1);
        match kind % 8 {
            0 => bytes.truncate(at),
            1 => bytes.insert(at, value),
            _ => bytes.get_mut(at).into_iter().for_each(|byte| *byte = value),
        }
    }
    let named = files.iter().map(|(path, bytes)| {
        (path.file_name().and_then(|it| it.to_str()).expect("a name"), &bytes[..])
    });
    with_files(&named.collect::<Vec<_>>(), |folder| {
        if let Ok(rules) = read(folder) {
            assert!(rules == read(&fixture).expect("the fixture is whole"));
        }
    });
}

#[cfg(test)]
mod tests {
    /// The seeds, and every input that once crashed a target.
    #[test]
    fn the_kept_inputs_crash_nothing() {
        type Target = fn(&[u8]);
        let targets: [(&str, Target); 6] = [
            ("trees", super::trees),
            ("conll", super::conll),
            ("links", super::links),
            ("arpa", super::arpa),
            ("grammar", super::grammar),
            ("table", super::table),
        ];
        for (name, target) in targets {
            let folder = format!("{}/tests/fixtures/fuzz/{name}", env!("CARGO_MANIFEST_DIR"));
            let inputs = std::fs::read_dir(folder)
                .unwrap()
                .map(|entry| std::fs::read(entry.unwrap().path()).unwrap());
            assert!(inputs.map(|input| target(&input)).count() > 0);
        }
    }
}
