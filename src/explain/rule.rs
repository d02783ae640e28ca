//! One rule: the labellings that were counted for it, and the pairs that it came from.

use std::fmt;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::trace::{self, Origin};
use crate::corpus::{CorpusFiles, Side};
use crate::counts::weight;
use crate::extract::labelled::Node;
use crate::extract::rule::LABELLING;
use crate::support::number::Number;
use crate::support::resources::{Resources, thread_count};
use crate::table::{Rule, Searcher, Symbol, Table, Unpacked, label_texts, parse_side};

#[derive(clap::Args)]
pub struct RuleOptions {
    /// The table's folder
    table: PathBuf,
    /// The rule, such as "le [X,1] de [X,2] ||| [X,2] 's [X,1]"
    rule: String,
    /// The most pairs to list
    #[arg(long, value_name = "N", default_value_t = 20)]
    top: usize,
    /// The threads that search the pairs [default: one for each core]
    #[arg(long, value_name = "N", value_parser = thread_count)]
    threads: Option<NonZeroUsize>,
    #[command(flatten)]
    files: CorpusFiles,
}

#[derive(Default, Serialize)]
pub struct Origins {
    /// More than one only where labels are part of a rule's identity.
    rules: Vec<Rule>,
    /// Those of a `fuzzy` rule, heaviest first.
    labellings: Vec<Labelling>,
    /// How many pairs give it.
    pairs: u64,
    lines: Vec<Origin>,
}

#[derive(Serialize)]
struct Labelling {
    source_labels: Vec<String>,
    target_labels: Vec<String>,
    count: f64,
}

/// A rule as `inspect` prints it, less the root's label that starts each side. A gap has a number.
fn without_roots(rule: &str) -> Option<String> {
    let is_bare = |word: &str| {
        let label = word.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
        label.is_some_and(|label| label.ends_with(|c: char| !c.is_ascii_digit()))
    };
    let rest = |side: &str| {
        let (root, rest) = side.trim().split_once(' ')?;
        (is_bare(root) && !rest.split(' ').any(is_bare)).then(|| rest.to_owned())
    };
    let (source, target) = rule.split_once(" ||| ")?;
    Some(format!("{} ||| {}", rest(source)?, rest(target)?))
}

impl Origins {
    pub fn find(options: &RuleOptions) -> Result<Self> {
        let searcher = Searcher::new(Table::open(&options.table)?, 256 << 20)?;
        ensure!(
            !searcher.table.is_scored(),
            "a scored table has no sentence pairs; give the table that it was made from"
        );
        let mut origins = Self::default();
        let rule = without_roots(&options.rule).unwrap_or_else(|| options.rule.clone());
        let sought = origins.look_up(&searcher, &rule)?;
        ensure!(
            !sought.keys.is_empty(),
            "the table has no such rule; `treegraft inspect` lists those of a source side"
        );
        let threads = Resources { threads: options.threads, ..Resources::default() }.threads();
        trace::for_each_origin(&searcher, &sought, &options.files.expand()?, threads, |origin| {
            origins.pairs += origin.copies;
            origins.lines.extend((origins.lines.len() < options.top).then_some(origin));
        })?;
        Ok(origins)
    }

    /// Notes the rules that read as `text` does, with their labellings.
    fn look_up(&mut self, searcher: &Searcher, text: &str) -> Result<trace::Sought> {
        let (source, target) =
            text.split_once(" ||| ").context("write the rule as \"source ||| target\"")?;
        let gaps = parse_side(source).into_iter().filter(|it| !matches!(it.0, Node::Word(_)));
        ensure!(
            gaps.zip(1..).all(|((_, number), expected)| number == expected),
            "in \"{source}\", number the gaps 1, 2, … from left to right"
        );
        let symbol = |(node, gap): (Node<&str>, usize)| {
            if let Node::Word(word) = node { Symbol::Word(word.into()) } else { Symbol::Gap(gap) }
        };
        let target: Vec<_> = parse_side(target).into_iter().map(symbol).collect();
        let (mut unpacked, vocabulary) =
            (Unpacked::new(searcher.table.grammar().kind), &searcher.vocabulary);
        let mut sought = trace::Sought::default();
        for found in searcher.look_up(source)? {
            let sieve = searcher.rules(&found, |rules| {
                let has_target = |&rule: &_| unpacked.as_text(rule, vocabulary).target == target;
                Ok(rules.iter().copied().filter(has_target).collect())
            })?;
            for stored in sieve.held.iter() {
                let rule = unpacked.as_text(stored, vocabulary);
                if rule.target == target {
                    self.rules.push(rule);
                    sought.add(stored.key, &unpacked);
                }
            }
        }
        for key in &sought.keys {
            searcher.for_each_count(key, |count| {
                if let [LABELLING, labelling @ ..] = count.detail.bytes() {
                    let [source_labels, target_labels] =
                        Side::BOTH.map(|side| label_texts(labelling, side, vocabulary));
                    self.labellings.push(Labelling {
                        source_labels,
                        target_labels,
                        count: weight::to_count(count.weight),
                    });
                }
            })?;
        }
        self.rules.sort_by(|a, b| b.count.total_cmp(&a.count));
        self.labellings.sort_by_key(|it| {
            (
                std::cmp::Reverse(it.count.to_bits()),
                it.source_labels.clone(),
                it.target_labels.clone(),
            )
        });
        Ok(sought)
    }
}

impl fmt::Display for Origins {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let count = |count: f64| format!("{:>10}", Number(count).to_string());
        self.rules.iter().try_for_each(|rule| writeln!(f, "{}  {rule}", count(rule.count)))?;
        if !self.labellings.is_empty() {
            writeln!(
                f,
                "\n{} labelling(s) were merged, and the first is kept:",
                self.labellings.len()
            )?;
        }
        for Labelling { source_labels, target_labels, count: share } in &self.labellings {
            writeln!(
                f,
                "{}  {} ||| {}",
                count(*share),
                source_labels.join(" "),
                target_labels.join(" ")
            )?;
        }
        writeln!(f, "\nIt comes from {} pair(s):", self.pairs)?;
        for Origin { line, source, target, count: share, .. } in &self.lines {
            let line = line.map(|line| format!("line {line}: ")).unwrap_or_default();
            writeln!(f, "{}  {line}{source} ||| {target}", count(*share))?;
        }
        if self.lines.first().is_some_and(|origin| origin.line.is_none()) {
            writeln!(f, "Give the corpus flags of extract to see their line numbers.")?;
        }
        Ok(())
    }
}
