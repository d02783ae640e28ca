//! What can be said of a table without reading its rules, and the best rules of one side.

use std::fmt;
use std::path::Path;

use anyhow::Result;
use indicatif::{HumanBytes, HumanCount};
use serde::Serialize;

use crate::corpus::{NameKind, Side};
use crate::corpus::{Reason, Tally};
use crate::support::number::Number;
use crate::table::{Rule, Scoring, Searcher, Settings, Table, Vocabulary};

#[derive(Serialize)]
pub struct Statistics {
    settings: Settings,
    #[serde(skip_serializing_if = "Option::is_none")]
    scoring: Option<Scoring>,
    /// Those that were read, skipped ones included.
    pairs: u64,
    skipped: Vec<Skipped>,
    /// For each generation, the rules that have a count in it.
    rules: Vec<u64>,
    bytes: u64,
    /// By side. They include any that only retracted pairs had.
    words: [usize; 2],
    categories: [usize; 2],
}

#[derive(Serialize)]
pub(super) struct Skipped {
    reason: &'static str,
    pairs: u64,
    first: String,
}

impl Skipped {
    pub fn all(tally: &Tally) -> Vec<Self> {
        let row = |(reason, (pairs, first)): (&Reason, &(u64, String))| Self {
            reason: reason.name(),
            pairs: *pairs,
            first: first.clone(),
        };
        tally.0.iter().map(row).collect()
    }
}

impl Statistics {
    pub fn of(table: &Table, vocabulary: &Vocabulary) -> Self {
        let (manifest, corpus) = (&table.manifest, table.manifest.corpus.as_ref());
        Self {
            settings: manifest.settings.clone(),
            scoring: manifest.scored.as_ref().map(|scored| scored.scoring),
            pairs: corpus.map_or(0, |corpus| corpus.pairs),
            skipped: corpus.map(|corpus| Skipped::all(&corpus.skipped)).unwrap_or_default(),
            rules: manifest.generations.iter().map(|generation| generation.rules).collect(),
            bytes: manifest.bytes(),
            words: Side::BOTH.map(|side| vocabulary[NameKind::Word(side)].len()),
            categories: Side::BOTH.map(|side| vocabulary[NameKind::Category(side)].len()),
        }
    }
}

impl fmt::Display for Statistics {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let grammar = &self.settings.grammar;
        writeln!(
            f,
            "grammar     {}{}",
            grammar.kind,
            if grammar.nesting { ", nested" } else { "" }
        )?;
        grammar
            .limits_in_force()
            .iter()
            .try_for_each(|limits| writeln!(f, "limits      {limits}"))?;
        self.scoring.iter().try_for_each(|scoring| writeln!(f, "scored      {scoring}"))?;
        writeln!(f, "pairs       {}", HumanCount(self.pairs))?;
        self.skipped.iter().try_for_each(|it| {
            writeln!(f, "skipped     {} ({})", HumanCount(it.pairs), it.reason)
        })?;
        write!(f, "rules       {}", HumanCount(self.rules.first().copied().unwrap_or(0)))?;
        if let [_, later @ ..] = &self.rules[..]
            && !later.is_empty()
        {
            write!(
                f,
                ", and {} changes in {} updates since; `verify` counts them",
                HumanCount(later.iter().sum()),
                later.len()
            )?;
        }
        let [words, categories] =
            [self.words, self.categories].map(|both| both.map(|count| HumanCount(count as u64)));
        writeln!(f, "\nwords       {} source, {} target", words[0], words[1])?;
        writeln!(f, "categories  {} source, {} target", categories[0], categories[1])?;
        writeln!(f, "size        {}", HumanBytes(self.bytes))
    }
}

#[derive(Serialize)]
#[serde(transparent)]
pub struct Listing {
    rules: Vec<Rule>,
    #[serde(skip)]
    side: Side,
}

impl Listing {
    pub fn of(table: &Path, side: Side, phrase: &str, top: usize) -> Result<Self> {
        let searcher = Searcher::new(Table::open(table)?, 256 << 20)?;
        let rules = match side {
            Side::Source => searcher.rules_for(phrase, top),
            Side::Target => searcher.rules_to(phrase, top),
        };
        Ok(Self { rules: rules?, side })
    }
}

impl fmt::Display for Listing {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.rules.is_empty() {
            return writeln!(f, "no rule has that {} side", self.side);
        }
        writeln!(f, "{:>10} {:>7}  rule", "count", "p(e|f)")?;
        self.rules.iter().try_for_each(|rule| {
            writeln!(f, "{:>10} {:7.4}  {rule}", Number(rule.count).to_string(), rule.p_e_given_f)
        })
    }
}
