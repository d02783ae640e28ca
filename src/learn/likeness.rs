//! Tells when a text was not tokenised or cased as the corpus was, by the words that the corpus lacks.

use hashbrown::HashSet;

use crate::corpus::{excerpt, is_punctuation, words};
use crate::support::bytes::Strings;

/// A fault of case or of tokenising is reported if it explains this percentage of a text's words. It
/// affects about one word in each sentence, whereas a text like the corpus has only the odd such word.
const FAULT_PERCENT: usize = 2;

/// A table numbers its words by frequency, so this many at the start are the commonest.
const COMMON_WORDS: usize = 200;

/// One side's vocabulary.
pub struct CorpusWords<'a> {
    known: HashSet<&'a str>,
    lowercased: HashSet<String>,
    /// Whether capitals are so common that any text of some length should have one.
    is_cased: bool,
}

fn has_capital(word: &str) -> bool {
    word.chars().any(char::is_uppercase)
}

impl<'a> CorpusWords<'a> {
    pub fn new(names: &'a Strings) -> Self {
        let all = || names.iter().filter_map(|name| std::str::from_utf8(name).ok());
        let starts_sentences =
            |word: &&str| has_capital(word) && word.chars().any(char::is_lowercase);
        Self {
            known: all().collect(),
            lowercased: all().map(str::to_lowercase).collect(),
            is_cased: all().take(COMMON_WORDS).filter(starts_sentences).count() >= 5,
        }
    }

    /// How the lines evidently differ from the corpus, with the remedy.
    pub fn difference_from(&self, lines: &[String]) -> Option<String> {
        let all: Vec<_> = lines.iter().flat_map(|line| words(line)).collect();
        let unknown: Vec<_> = all.iter().copied().filter(|it| !self.known.contains(it)).collect();
        // Describes the unknown words of some kind, if they are over `percent` of the text.
        let share = |percent: usize, is_of_kind: &dyn Fn(&str) -> bool| {
            let found: Vec<_> = unknown.iter().filter(|word| is_of_kind(word)).collect();
            (found.len() > 1 && 100 * found.len() > percent * all.len()).then(|| {
                format!(
                    "{} of its {} words, such as \"{}\",",
                    found.len(),
                    all.len(),
                    excerpt(found[0])
                )
            })
        };
        let mut faults = Vec::new();
        faults.extend(share(FAULT_PERCENT, &|word| self.is_untokenised(word)).map(|words| {
            format!(
                "{words} are known only without their punctuation; tokenise it as the corpus is"
            )
        }));
        faults.extend(share(FAULT_PERCENT, &|word| self.has_in_any_case(word)).map(|words| {
            format!("{words} are known only in another case; give it the corpus' case")
        }));
        if faults.is_empty() {
            faults.extend(share(50, &|_| true).map(|words| {
                format!("{words} are unknown; check its language, and that it is tokenised")
            }));
        }
        let lacks_capitals = all.len() >= COMMON_WORDS && !all.iter().any(|word| has_capital(word));
        if faults.is_empty() && self.is_cased && lacks_capitals {
            faults.push(
                "it has no capitals, and the corpus has many; give it the corpus' case".into(),
            );
        }
        (!faults.is_empty()).then(|| faults.join(". Also, "))
    }

    fn has_in_any_case(&self, word: &str) -> bool {
        self.lowercased.contains(&word.to_lowercase())
    }

    /// Whether it is known words with punctuation attached, as `cat.` or `l'eau` is. A hyphen does not
    /// count, since tokenisers leave compounds whole.
    fn is_untokenised(&self, word: &str) -> bool {
        let is_mark = |c: char| c != '-' && is_punctuation(c.encode_utf8(&mut [0; 4]).as_bytes());
        let longest = word.split(is_mark).max_by_key(|part| part.len()).unwrap_or_default();
        longest.len() < word.len()
            && longest.chars().any(char::is_alphabetic)
            && self.has_in_any_case(longest)
    }
}
