//! A glossary: terms, each with the translations that it must have wherever it occurs.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use hashbrown::HashMap;

use super::tokens::Tokens;
use crate::corpus::{Given, LineReader, Source, check_readable, excerpt, words};

const IS_UTF8: &str = "a glossary must be UTF-8, whatever --encoding says";

const MAX_TERMS: u64 = 10_000_000;
const MAX_WORDS: usize = 50;
const MAX_CHOICES: usize = 100;

/// Maps each term to its translations. Every start of a term is a key too, so a search can stop at the
/// first miss.
pub struct Glossary(HashMap<String, Vec<(String, f32)>>);

impl Glossary {
    pub fn read(path: &Path, tokens: &Tokens) -> Result<Self> {
        check_readable(path)?;
        let (mut lines, mut glossary) =
            (LineReader::open(path, Default::default())?, Self(HashMap::new()));
        while let Some(line) = lines.next_untrimmed().context(IS_UTF8)?.map(String::from) {
            let place = format!("{}:{}: \"{}\"", path.display(), lines.count.all, excerpt(&line));
            ensure!(
                lines.count.all <= MAX_TERMS,
                "{place}: a glossary has at most {MAX_TERMS} lines; split it"
            );
            if !line.trim().is_empty() {
                glossary.add(&line, tokens).context(place)?;
            }
        }
        Ok(glossary)
    }

    fn add(&mut self, line: &str, tokens: &Tokens) -> Result<()> {
        let sides = line
            .split_once('\t')
            .or(line.split_once(" ||| "))
            .filter(|(_, rest)| !rest.trim().contains('\t'));
        let (term, translation) = sides.context("give a term, one tab and its translation")?;
        let (term, translation) = (tokens.of_source(term), tokens.of_target(translation));
        for side in [&term, &translation] {
            ensure!(
                (1..=MAX_WORDS).contains(&words(side).count()),
                "give each side from 1 to {MAX_WORDS} words"
            );
        }
        let mut key = String::new();
        for word in words(&term) {
            tokens.push_key(word, &mut key);
            self.0.entry_ref(&key).or_default();
        }
        let choices = self.0.entry(key).or_default();
        if choices.iter().all(|known| known.0 != translation) {
            choices.push((translation, 0.0));
        }
        ensure!(
            choices.len() <= MAX_CHOICES,
            "the term has over {MAX_CHOICES} translations; give fewer"
        );
        Ok(())
    }

    /// Requires the translations of the terms in a sentence. Where terms overlap, the one that starts first
    /// wins, and then the longest. Markup outranks them all.
    pub fn apply(&self, source: &mut Source, tokens: &Tokens) {
        let words = Vec::from_iter(words(&source.line));
        let (mut marked, mut start) =
            (std::mem::take(&mut source.steering.given).into_iter().peekable(), 0);
        while start < words.len() {
            let free = &words[start..marked.peek().map_or(words.len(), |next| next.span.start)];
            let term = || {
                let (length, choices) = self.longest_at(free, tokens)?;
                Some(Given {
                    span: start..start + length,
                    choices: choices.into(),
                    is_required: true,
                })
            };
            let given = if free.is_empty() { marked.next() } else { term() };
            start = given.as_ref().map_or(start + 1, |given| given.span.end);
            source.steering.given.extend(given);
        }
    }

    /// The length and the translations of the longest term that the words start with.
    fn longest_at(&self, words: &[&str], tokens: &Tokens) -> Option<(usize, &[(String, f32)])> {
        let mut key = String::new();
        let starts = words.iter().map_while(|word| {
            tokens.push_key(word, &mut key);
            self.0.get(&key)
        });
        (1..)
            .zip(starts)
            .filter(|(_, choices)| !choices.is_empty())
            .last()
            .map(|(it, choices)| (it, &choices[..]))
    }
}
