//! Word classes, for a model that sees each word's class in place of the word.

use std::path::Path;

use anyhow::{Result, bail, ensure};

use crate::corpus::{Interner, LineReader, TextOptions, excerpt, words};

/// A model spells a class with this before its name, so that it cannot be taken for a model of words.
const MARK: &str = "<class>";

/// The class of each word that a file lists. All others share one more class.
#[derive(Default)]
pub struct Classes {
    words: Interner,
    /// By word, an index into `spellings`.
    classes: Vec<u32>,
    spellings: Vec<String>,
}

impl Classes {
    /// Each line has a word and its class, as mkcls writes them.
    pub fn read(path: &Path, options: TextOptions) -> Result<Self> {
        let (mut reader, mut all) = (LineReader::open(path, options)?, Self::default());
        let (mut names, mut number) = (Interner::default(), 0);
        while let Some(line) = reader.next_line()? {
            number += 1;
            let place = || format!("{}:{number}", path.display());
            let (word, name) = match Vec::from_iter(words(&line))[..] {
                [] => continue,
                [word, name] => (word, name),
                _ => bail!(
                    "{}: \"{}\" is not a word and its class; give just those two",
                    place(),
                    excerpt(&line)
                ),
            };
            let is_new =
                all.words.intern(super::spell(word).as_bytes()) as usize == all.classes.len();
            ensure!(is_new, "{}: \"{}\" already has a class; list it once", place(), excerpt(word));
            if *all.classes.push_mut(names.intern(name.as_bytes())) as usize == all.spellings.len()
            {
                all.spellings.push(format!("{MARK}{name}"));
            }
        }
        ensure!(!all.classes.is_empty(), "{} is empty; check the path", path.display());
        Ok(all)
    }

    /// A word's class. Both are as a model spells them.
    pub fn of(&self, word: &str) -> &str {
        let class = self.words.find(word.as_bytes()).map(|word| self.classes[word as usize]);
        class.map_or(MARK, |class| &self.spellings[class as usize])
    }

    /// Whether a model's word is one of these classes.
    pub fn has(&self, spelling: &[u8]) -> bool {
        spelling == MARK.as_bytes() || self.spellings.iter().any(|it| it.as_bytes() == spelling)
    }

    /// Whether a model's word is a class of any file.
    pub fn is_class(spelling: &[u8]) -> bool {
        spelling.starts_with(MARK.as_bytes())
    }
}
