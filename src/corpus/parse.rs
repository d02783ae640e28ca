//! Turns the lines of a pair into a checked sentence pair.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::links::{self, LinkError};
use super::reject::excerpt;
use super::{
    Column, Interner, Link, NameKind, Names, RawPair, Reason, Reject, SentencePair, Side, WordId,
};
use crate::syntax::{BracketParser, Category};

/// What to make of imperfect input.
#[derive(Clone, Copy, Debug, clap::Args, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct InputLimits {
    /// Skip pairs with a sentence of more words than this
    #[arg(long, value_name = "WORDS", default_value_t = Self::default().max_length)]
    pub max_length: u16,
    /// Stop if more than this percentage of the pairs is bad; one bad pair is always tolerated
    #[arg(long, value_name = "PERCENT", default_value_t = Self::default().max_bad, value_parser = percentage)]
    pub max_bad: f64,
}

impl Default for InputLimits {
    fn default() -> Self {
        Self { max_length: 250, max_bad: 1.0 }
    }
}

fn percentage(text: &str) -> Result<f64, &'static str> {
    let value = text.trim_end_matches('%').parse().ok();
    value.filter(|v| (0.0..=100.0).contains(v)).ok_or("give a percentage from 0 to 100")
}

/// Splits at ASCII spaces and tabs only: a no-break space is part of a word.
pub fn words(line: &str) -> impl Iterator<Item = &str> {
    let is_space = |byte: u8| byte == b' ' || byte == b'\t';
    let mut rest = line;
    std::iter::from_fn(move || {
        rest = &rest[rest.bytes().position(|byte| !is_space(byte))?..];
        let word;
        (word, rest) = rest.split_at(rest.bytes().position(is_space).unwrap_or(rest.len()));
        Some(word)
    })
}

/// Parses pairs, numbering their words and categories as it meets them.
pub struct PairParser {
    pub names: Names<Interner>,
    max_length: usize,
    keeps_trees: bool,
    brackets: BracketParser,
    pair: SentencePair,
}

impl PairParser {
    /// Trees are always checked, and give the words where there is no text.
    pub fn new(limits: InputLimits, keeps_trees: bool) -> Self {
        Self {
            names: Names::default(),
            max_length: limits.max_length.into(),
            keeps_trees,
            brackets: BracketParser::default(),
            pair: SentencePair::default(),
        }
    }

    pub fn parse(&mut self, raw: RawPair) -> Result<&SentencePair, Reject> {
        for side in Side::BOTH {
            self.parse_side(side, raw)?;
        }
        let line = raw.get(Column::Links).unwrap_or_default();
        let lengths = self.pair.lengths();
        links::parse(line, lengths, &mut self.pair.links).map_err(|e| reject_link(e, lengths))?;
        Ok(&self.pair)
    }

    fn parse_side(&mut self, side: Side, raw: RawPair) -> Result<(), Reject> {
        let (text, tree) = (raw.get(Column::Text(side)), raw.get(Column::Trees(side)));
        let tree = tree.unwrap_or_default();
        self.brackets.parse(tree).map_err(|error| Reject {
            reason: Reason::MalformedTree,
            column: Column::Trees(side),
            problem: format!(
                "the tree \"{}\" {error}; write one whole tree a line, with -LRB- and -RRB- for \
                 brackets that are words",
                excerpt(tree)
            ),
        })?;
        let sentence = &mut self.pair.sides[side as usize];
        let vocabulary = &mut self.names[NameKind::Word(side)];
        let number = |word: &str| WordId(vocabulary.intern(word.as_bytes()));
        sentence.words.clear();
        match text {
            Some(text) => sentence.words.extend(words(text).map(number)),
            None => sentence.words.extend(self.brackets.words(tree).map(number)),
        }
        let column = if text.is_some() { Column::Text(side) } else { Column::Trees(side) };
        check_length(sentence.words.len(), self.max_length, column)?;
        check_leaves(self.brackets.words(tree).len(), sentence.words.len(), side)?;
        if self.keeps_trees {
            let categories = &mut self.names[NameKind::Category(side)];
            let number = |label: &str| Category(categories.intern(label.as_bytes()));
            self.brackets.build(tree, &mut sentence.tree, number);
        }
        Ok(())
    }
}

fn check_length(words: usize, limit: usize, column: Column) -> Result<(), Reject> {
    let (reason, problem) = match words {
        0 => (Reason::EmptySide, "the sentence has no words; fill it in or drop the pair".into()),
        _ if words > limit => (
            Reason::TooLong,
            format!(
                "the sentence has {words} words, over the limit of {limit}; raise --max-length"
            ),
        ),
        _ => return Ok(()),
    };
    Err(Reject { reason, column, problem })
}

fn check_leaves(leaves: usize, words: usize, side: Side) -> Result<(), Reject> {
    if leaves == 0 || leaves == words {
        return Ok(());
    }
    let problem = format!(
        "the tree has {leaves} leaves but the {side} text has {words} words; parse the same tokens \
         that were aligned"
    );
    Err(Reject { reason: Reason::LeavesDiffer, column: Column::Trees(side), problem })
}

fn reject_link(error: LinkError, [source, target]: [usize; 2]) -> Reject {
    let (reason, problem) = match error {
        LinkError::Malformed(link) => (
            Reason::MalformedLink,
            format!("\"{}\" is not a link; write links as i-j, such as 0-0 2-1", excerpt(link)),
        ),
        LinkError::OutOfRange(link) => (
            Reason::LinkOutOfRange,
            format!(
                "the link {} is outside a pair of {source} source and {target} target words; links \
                 must give the source position first, and count from 0",
                excerpt(link)
            ),
        ),
    };
    Reject { reason, column: Column::Links, problem }
}

/// Parses the links of a rule whose sides have these lengths.
pub fn parse_links(line: &str, lengths: [usize; 2]) -> anyhow::Result<Vec<Link>> {
    anyhow::ensure!(lengths.iter().all(|&length| length <= u16::MAX.into()), "a side is too long");
    let mut found = Vec::new();
    links::parse(line, lengths, &mut found)
        .map_err(|e| anyhow::anyhow!(reject_link(e, lengths).problem))?;
    Ok(found)
}
