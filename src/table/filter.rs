//! Tells which source sides could apply to a given text.

use std::path::Path;

use anyhow::Result;
use hashbrown::HashMap;

use super::lexicon::NULL;
use crate::corpus::{Interner, LineReader, TextOptions, WordId, entity_hint, words};
use crate::extract::labelled::Node;
use crate::extract::rule::Symbol;
use crate::support::progress;
use crate::syntax::entities;

/// The sentences of a text, indexed by their words and word bigrams.
pub struct SourceFilter {
    /// A word that the table lacks is [`NULL`].
    sentences: Vec<Vec<WordId>>,
    /// The sentences that have each bigram. A single word is filed with [`NULL`] after it.
    postings: HashMap<[WordId; 2], Vec<u32>>,
}

impl SourceFilter {
    /// `known` numbers the source words of the rules.
    pub fn read(path: &Path, options: TextOptions, known: &Interner) -> Result<Self> {
        let mut filter = Self { sentences: Vec::new(), postings: HashMap::new() };
        let mut reader = LineReader::open(path, options)?;
        let mut hint = None;
        while let Some(line) = reader.next_line()? {
            let is_known = |word: &str| known.find(word.as_bytes()).is_some();
            let mut lost =
                words(&line).filter(|it| !is_known(it) && is_known(&entities::unescape(it)));
            hint = hint.or_else(|| Some(entity_hint(path, entities::first_in(lost.next()?)?)));
            let number = |word: &str| known.find(word.as_bytes()).map_or(NULL, WordId);
            filter.add(words(&line).map(number).collect());
        }
        hint.into_iter().for_each(progress::warn);
        Ok(filter)
    }

    fn add(&mut self, sentence: Vec<WordId>) {
        let index = self.sentences.len() as u32;
        let bigrams = sentence.windows(2).map(|pair| [pair[0], pair[1]]);
        for gram in sentence.iter().map(|&word| [word, NULL]).chain(bigrams) {
            let postings = self.postings.entry(gram).or_default();
            if postings.last() != Some(&index) {
                postings.push(index);
            }
        }
        self.sentences.push(sentence);
    }

    /// Whether some sentence fits a packed source side. `symbols` is a scratch buffer.
    pub fn matches(&self, source: &[u8], symbols: &mut Vec<Symbol>) -> bool {
        symbols.clear();
        symbols.extend(Node::all(source).filter_map(Node::symbol));
        self.sentences_with(symbols).next().is_some()
    }

    /// The sentences that have a source side's words in order, with at least one word under each gap.
    pub fn sentences_with(&self, symbols: &[Symbol]) -> impl Iterator<Item = u32> {
        let postings = symbols.iter().enumerate().filter_map(|(i, symbol)| {
            let next = symbols.get(i + 1).and_then(|next| next.word()).unwrap_or(NULL);
            Some(self.postings.get(&[symbol.word()?, next]).map_or(&[][..], Vec::as_slice))
        });
        // Only the sentences with the rarest bigram can match. A side with no words must try them
        // all.
        let rarest = postings.min_by_key(|postings| postings.len());
        let all = 0..if rarest.is_none() { self.sentences.len() as u32 } else { 0 };
        let candidates = rarest.unwrap_or_default().iter().copied().chain(all);
        candidates.filter(|&index| occurs(symbols, &self.sentences[index as usize]))
    }
}

/// Whether a sentence has the symbols in order. Each run of words is matched as early as possible,
/// which leaves the most room for the rest, so there is no need to backtrack.
fn occurs(symbols: &[Symbol], mut sentence: &[WordId]) -> bool {
    for run in symbols.chunk_by(|a, b| a.word().is_some() && b.word().is_some()) {
        let fits =
            |words: &[WordId]| run.iter().zip(words).all(|(s, &w)| s.word().is_none_or(|s| s == w));
        let Some(at) = sentence.windows(run.len()).position(fits) else { return false };
        sentence = &sentence[at + run.len()..];
    }
    true
}
