//! One side's words and their prefixes, as the aligner knows them.

use std::borrow::Cow;

use icu_normalizer::DecomposingNormalizerBorrowed;
use xxhash_rust::xxh3::xxh3_64;

use crate::corpus::Interner;

/// The letters in a prefix.
const PREFIX_LENGTH: usize = 4;

/// Links are counted between prefixes, and between whole words.
#[derive(Clone, Copy, PartialEq)]
pub enum Level {
    Prefix,
    Word,
}

impl Level {
    pub const BOTH: [Self; 2] = [Self::Prefix, Self::Word];
}

/// A word of a sentence.
#[derive(Clone, Copy, Default)]
pub struct Token {
    /// By [`Level`]. What the vocabulary lacks has the number after its last.
    pub ids: [u32; 2],
    /// A hash of the prefix, to find the names, numbers and cognates that both sides spell alike.
    pub spelling: u32,
}

pub struct Vocabulary {
    /// By level. Words are numbered by falling frequency.
    names: [Interner; 2],
    /// By level and number. Each list ends with a 1 for whatever is unknown.
    frequencies: [Vec<u64>; 2],
    /// The number of each word's prefix.
    prefixes: Vec<u32>,
}

impl Vocabulary {
    /// Takes distinct words, with their case folded, the commonest first.
    pub fn new<'a>(words: impl IntoIterator<Item = (&'a str, u64)>) -> Self {
        let (names, frequencies, prefixes) = Default::default();
        let mut new = Self { names, frequencies, prefixes };
        for (word, frequency) in words {
            let prefix = new.add(Level::Prefix, &prefix(word), frequency);
            new.prefixes.push(prefix);
            new.add(Level::Word, word, frequency);
        }
        new.frequencies.iter_mut().for_each(|frequencies| frequencies.push(1));
        new
    }

    fn add(&mut self, level: Level, name: &str, frequency: u64) -> u32 {
        let (names, frequencies) =
            (&mut self.names[level as usize], &mut self.frequencies[level as usize]);
        let id = names.intern(name.as_bytes());
        frequencies.resize(names.names.len(), 0);
        frequencies[id as usize] = frequencies[id as usize].saturating_add(frequency);
        id
    }

    pub fn token(&self, word: &str) -> Token {
        let word = fold_case(word);
        let prefix = prefix(&word);
        let id = |level: Level, name: &str| {
            self.names[level as usize].find(name.as_bytes()).unwrap_or(self.known(level) as u32)
        };
        Token {
            ids: [id(Level::Prefix, &prefix), id(Level::Word, &word)],
            spelling: xxh3_64(prefix.as_bytes()) as u32,
        }
    }

    /// How many prefixes or words it has.
    pub fn known(&self, level: Level) -> usize {
        self.names[level as usize].names.len()
    }

    pub(super) fn frequencies(&self, level: Level) -> &[u64] {
        &self.frequencies[level as usize]
    }

    pub(super) fn prefixes(&self) -> &[u32] {
        &self.prefixes
    }

    /// What [`Self::new`] was given.
    pub fn words(&self) -> impl Iterator<Item = (&str, u64)> {
        let words = self.names[Level::Word as usize].names.iter().flat_map(std::str::from_utf8);
        words.zip(self.frequencies(Level::Word).iter().copied())
    }
}

pub fn fold_case(word: &str) -> Cow<'_, str> {
    let is_folded = word.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase());
    if is_folded { word.into() } else { word.to_lowercase().into() }
}

/// A number's leading digits, or else a word's first letters without their accents.
fn prefix(word: &str) -> String {
    if word.starts_with(|c: char| c.is_ascii_digit()) {
        return word.chars().take_while(char::is_ascii_digit).collect();
    }
    let is_accent = |c: &char| ('\u{300}'..='\u{36f}').contains(c);
    let decomposed = DecomposingNormalizerBorrowed::new_nfd().normalize_iter(word.chars());
    let mut length = 0;
    let has_room = |&c: &char| {
        let before = length;
        length += letters_in(c);
        before < PREFIX_LENGTH
    };
    decomposed.filter(|c| !is_accent(c)).take_while(has_room).collect()
}

/// How many letters a character is worth. A Chinese character is a stem, and a kana is a syllable.
fn letters_in(character: char) -> usize {
    match character {
        '\u{3041}'..='\u{3096}' | '\u{30a1}'..='\u{30ff}' => 2,
        '\u{3400}'..='\u{9fff}' | '\u{20000}'..='\u{3ffff}' => PREFIX_LENGTH,
        _ => 1,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_prefix_is_about_a_stem_in_any_script() {
        let words = ["élections", "de", "22nd", "1999,5", "科学家", "わたしたち", "выборы"];
        let expected = ["elec", "de", "22", "1999", "科", "わた", "выбо"];
        assert_eq!(words.map(super::prefix), expected);
    }
}
