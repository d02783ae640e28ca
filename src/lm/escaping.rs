//! Finds a model whose words are escaped for Moses while its user's are not, or the other way round.
//!
//! Nothing fails in that case. Words such as `'s` are just unknown to the model, and scores are worse.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Mutex;

use anyhow::Result;

use super::{Model, UNKNOWN, arpa, spell};
use crate::corpus::{Interner, TextOptions, excerpt};
use crate::support::progress;
use crate::syntax::entities;

/// A word that a model lacks, but has in another spelling.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Mismatch {
    word: String,
    in_model: String,
}

impl Mismatch {
    /// `knows` tells whether the model has a word.
    fn find(word: &[u8], knows: impl Fn(&str) -> bool) -> Option<Self> {
        let is_special =
            |byte| matches!(byte, b'&' | b'|' | b'<' | b'>' | b'\'' | b'"' | b'[' | b']');
        let word = word.iter().copied().any(is_special).then(|| str::from_utf8(word))?.ok()?;
        if knows(word) {
            return None;
        }
        let spellings = [entities::escaped(word), entities::unescape(word).into()];
        let in_model = spellings.into_iter().find(|spelling| knows(spelling))?;
        Some(Self { word: word.into(), in_model })
    }

    pub fn in_model(model: &Model, word: &[u8]) -> Option<Self> {
        Self::find(word, |word| model.word(word) != UNKNOWN)
    }

    /// `user` says where the word is from. Several stages of a run may find the same mismatch, and
    /// only the first warns.
    pub fn warn(self, model: &Path, user: &str) {
        static REPORTED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
        let remedy = match self.in_model.len() > self.word.len() {
            true => {
                "The model is Moses-escaped: set unescape = true in its [[lm]], or compile it with --unescape"
            }
            false => {
                "The model is not Moses-escaped: unescape the other too, with --unescape or unescape = true"
            }
        };
        let message = format!(
            "{} has \"{}\" where {user} has \"{}\", so such words are unknown to it. {remedy}",
            model.display(),
            excerpt(&self.in_model),
            excerpt(&self.word),
        );
        if REPORTED.lock().expect("not poisoned").insert(message.clone()) {
            progress::warn(message);
        }
    }
}

/// Warns if a model spells one of a grammar's target words in another way.
pub fn warn_of_escaping<'a>(model: &Model, mut words: impl Iterator<Item = &'a [u8]>) {
    if let Some(mismatch) = words.find_map(|word| Mismatch::in_model(model, word)) {
        mismatch.warn(model.path(), "the grammar");
    }
}

/// The same for an ARPA file, of which only the 1-grams are read.
pub fn warn_of_arpa_escaping<'a>(
    path: &Path,
    mut words: impl Iterator<Item = &'a [u8]>,
) -> Result<()> {
    let mut known = Interner::default();
    arpa::Reader::open(path, TextOptions::default())?.read_section(|line| {
        known.intern(line.words[0].as_bytes());
        Ok(())
    })?;
    let knows = |word: &str| known.find(spell(word).as_bytes()).is_some();
    if let Some(mismatch) = words.find_map(|word| Mismatch::find(word, knows)) {
        mismatch.warn(path, "the grammar");
    }
    Ok(())
}
