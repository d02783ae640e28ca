//! A compiled grammar's rules as text: those of one source side, or the lines that it was compiled from.

use std::collections::BTreeMap;
use std::fmt;
use std::io::{BufRead, BufReader};

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::file::{CompiledFile, damaged};
use super::packed::CompiledRule;
use crate::corpus::WordId;
use crate::decode::name::Labels;
use crate::decode::rule::Token;
use crate::extract::labelled::Node;
use crate::extract::rule;
use crate::support::number::Number;
use crate::table::{SourceFilter, Symbol, parse_side};

#[derive(Serialize)]
pub struct ListedRule {
    /// In the text.
    line: u64,
    source: Vec<Symbol>,
    target: Vec<Symbol>,
    /// The source and the target label of the root, and then of each gap.
    labels: Vec<Labels>,
    pub features: BTreeMap<String, f32>,
}

impl CompiledFile {
    /// The rules of a source side as users type it, in the text's order.
    pub fn rules_for(&self, source: &str) -> Result<Vec<ListedRule>> {
        let word = |(node, _)| if let Node::Word(word) = node { Some(word) } else { None };
        let source = Vec::from_iter(parse_side(source).into_iter().map(word));
        ensure!(!source.is_empty(), "the source side is empty; give words, and [X] for a gap");
        let is_gap = Vec::from_iter(source.iter().map(Option::is_none));
        let found = self.key_of(&source).map(|key| self.find(&key)).transpose()?;
        let packed = match found.and_then(|(place, _)| place) {
            _ if is_gap == [true] => &self.header.unary,
            place => self.read(place.unwrap_or_default())?,
        };
        self.unpack(packed, &is_gap).map(|rule| Ok(self.listed(&source, rule?))).collect()
    }

    fn listed(
        &self,
        source: &[Option<&str>],
        CompiledRule { line, target, labels, features, .. }: CompiledRule,
    ) -> ListedRule {
        let mut gaps = 1..;
        let source_symbol = |word: &Option<&str>| {
            word.map_or_else(
                || Symbol::Gap(gaps.next().expect("endless")),
                |it| Symbol::Word(it.into()),
            )
        };
        let target_symbol = |token: Token<usize>| match token {
            Token::Word(word) => Symbol::Word(self.header.target_words[word].clone()),
            Token::Gap(gap) => Symbol::Gap(gap as usize + 1),
        };
        ListedRule {
            line,
            source: source.iter().map(source_symbol).collect(),
            target: target.into_iter().map(target_symbol).collect(),
            labels,
            features: features.into_iter().map(|(it, value)| (it.to_string(), value)).collect(),
        }
    }

    /// Visits the line of each rule that passes the filter, as it was and in its order, and counts them.
    pub fn for_each_line(
        &self,
        filter: Option<&SourceFilter>,
        mut visit: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<u64> {
        let symbol = |it: &Option<u32>| {
            it.map_or(rule::Symbol::Gap(1), |word| rule::Symbol::Word(WordId(word)))
        };
        let is_wanted = |source: &[Option<u32>]| {
            let symbols = || Vec::from_iter(source.iter().map(symbol));
            filter.is_none_or(|filter| filter.sentences_with(&symbols()).next().is_some())
        };
        // A bit for each line. Any numbers beyond the text's possible length are damage, and are missed below.
        let (mut wanted, mut rules) = (Vec::<u64>::new(), 0);
        let most_lines = 1000 * self.bytes();
        self.for_each_rule(is_wanted, |rule| {
            let line = (rule.line as usize).min(most_lines);
            wanted.resize(wanted.len().max(line / 64 + 1), 0);
            wanted[line / 64] |= 1 << (line % 64);
            rules += 1;
        })?;
        let text = zstd::Decoder::with_buffer(self.read(self.header.text.clone())?)?;
        let (mut text, mut line, mut visited) = (BufReader::new(text), Vec::new(), 0);
        for number in 1..64 * wanted.len() {
            line.clear();
            text.read_until(b'\n', &mut line).with_context(|| damaged(&self.path))?;
            if wanted[number / 64] >> (number % 64) & 1 == 1 && !line.is_empty() {
                visit(&line)?;
                visited += 1;
            }
        }
        ensure!(visited == rules, damaged(&self.path));
        self.check().map(|()| rules)
    }
}

impl fmt::Display for ListedRule {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for (side, symbols) in [&self.source, &self.target].into_iter().enumerate() {
            write!(f, "[{}]", self.labels[0][side].text())?;
            symbols.iter().try_for_each(|symbol| match symbol {
                Symbol::Word(word) => write!(f, " {word}"),
                Symbol::Gap(gap) => write!(f, " [{},{gap}]", self.labels[*gap][side].text()),
            })?;
            f.write_str(" ||| ")?;
        }
        let values =
            self.features.iter().map(|(name, &value)| format!("{name}={}", Number(value.into())));
        f.write_str(&Vec::from_iter(values).join(" "))
    }
}
