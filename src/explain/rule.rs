//! One rule: the labellings that were counted for it, and the pairs that it came from.

use std::fmt;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use crate::corpus::{
    Checked, CorpusFiles, InputLimits, Interner, NameKind, Names, PairParser, SentencePair, Side,
    WordId,
};
use crate::counts::{Weight, weight};
use crate::extract::labelled::Node;
use crate::extract::rule::{self, LABELLING};
use crate::extract::{Extractor, TierSet, VocabularyInfo};
use crate::support::bytes::Unpacker;
use crate::support::number::Number;
use crate::table::{Collection, Rule, Searcher, Symbol, Table, Unpacked, label_texts, parse_side};

#[derive(clap::Args)]
pub struct RuleOptions {
    /// The table's folder
    table: PathBuf,
    /// The rule, such as "le [X,1] de [X,2] ||| [X,2] 's [X,1]"
    rule: String,
    /// The most pairs to list
    #[arg(long, value_name = "N", default_value_t = 20)]
    top: usize,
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

#[derive(Serialize)]
struct Origin {
    /// Known only if the corpus was given.
    line: Option<u64>,
    source: String,
    target: String,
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
        let mut origins = Self::default();
        let rule = without_roots(&options.rule).unwrap_or_else(|| options.rule.clone());
        let keys = origins.look_up(&searcher, &rule)?;
        ensure!(
            !keys.is_empty(),
            "the table has no such rule; `treegraft inspect` lists those of a source side"
        );
        let (grammar, files) = (searcher.table.grammar(), &options.files.expand()?);
        let mut tracer = Tracer {
            searcher: &searcher,
            extractor: Extractor::new(grammar, VocabularyInfo::of(&searcher.vocabulary)),
            keys,
        };
        let mut add = |line, pair: &SentencePair, tiers, copies| {
            let Some(origin) = tracer.trace(line, pair, tiers, copies) else { return };
            origins.pairs += copies as u64;
            origins.lines.extend((origins.lines.len() < options.top).then_some(origin));
        };
        if files.paths().next().is_none() {
            for_each_counted(&searcher.table, |pair, tiers, copies| {
                add(None, pair, tiers, copies)
            })?;
            return Ok(origins);
        }
        let limits = InputLimits {
            max_length: searcher.table.manifest.settings.max_length,
            ..Default::default()
        };
        let mut parser = PairParser::new(limits, grammar.tree_uses());
        parser.names = Names(searcher.vocabulary.0.each_ref().map(Interner::of));
        let tiers = TierSet::all(grammar.tiers.len());
        Checked::read(files, &mut parser, u64::MAX, |line, _, pair| {
            add(Some(line), pair, tiers, 1);
            Ok(None)
        })?;
        Ok(origins)
    }

    /// Notes the rules that read as `text` does, with their labellings, and returns their keys.
    fn look_up(&mut self, searcher: &Searcher, text: &str) -> Result<Vec<Vec<u8>>> {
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
        let (mut unpacked, mut keys, vocabulary) =
            (Unpacked::new(searcher.table.grammar().kind), Vec::new(), &searcher.vocabulary);
        for found in searcher.look_up(source)? {
            for stored in searcher.rules(&found)?.iter() {
                let rule = unpacked.as_text(stored, vocabulary);
                if rule.target == target {
                    self.rules.push(rule);
                    keys.push(stored.key.to_vec());
                }
            }
            for count in found.counts().filter(|count| keys.iter().any(|key| **key == *count.key)) {
                if let [LABELLING, labelling @ ..] = count.detail.bytes() {
                    let [source_labels, target_labels] =
                        Side::BOTH.map(|side| label_texts(labelling, side, vocabulary));
                    self.labellings.push(Labelling {
                        source_labels,
                        target_labels,
                        count: weight::to_count(count.weight),
                    });
                }
            }
        }
        self.rules.sort_by(|a, b| b.count.total_cmp(&a.count));
        self.labellings.sort_by_key(|it| {
            (
                std::cmp::Reverse(it.count.to_bits()),
                it.source_labels.clone(),
                it.target_labels.clone(),
            )
        });
        Ok(keys)
    }
}

fn for_each_counted(
    table: &Table,
    mut visit: impl FnMut(&SentencePair, TierSet, Weight),
) -> Result<()> {
    let mut pair = SentencePair::default();
    (0..table.shards(Collection::Pairs)).try_for_each(|shard| {
        table.counts(Collection::Pairs, shard)?.for_each(|count| {
            pair.unpack(Unpacker(&count.detail[1..]));
            visit(&pair, TierSet(count.detail[0]), count.weight);
            Ok(())
        })
    })
}

struct Tracer<'a> {
    searcher: &'a Searcher,
    extractor: Extractor,
    keys: Vec<Vec<u8>>,
}

impl Tracer<'_> {
    /// What a pair adds to the rule, if anything.
    fn trace(
        &mut self,
        line: Option<u64>,
        pair: &SentencePair,
        tiers: TierSet,
        copies: Weight,
    ) -> Option<Origin> {
        let has = |node| !matches!(node, Node::Word(word) | Node::Headed(word) if !pair.sides[0].words.contains(&WordId(word)));
        let (names, mut total) = (&self.searcher.vocabulary, 0);
        // A pair with names that the table lacks was not counted in it.
        let is_known =
            |side: Side| {
                let sentence = &pair.sides[side as usize];
                sentence.words.iter().all(|word| word.index() < names[NameKind::Word(side)].len())
                    && sentence.tree.nodes.iter().all(|node| {
                        (node.category.0 as usize) < names[NameKind::Category(side)].len()
                    })
            };
        if !Node::all(rule::source(&self.keys[0])).all(has) || !Side::BOTH.into_iter().all(is_known)
        {
            return None;
        }
        let add = |_, key: &[u8], weight| {
            total += if self.keys.iter().any(|it| it == key) { copies * weight } else { 0 }
        };
        self.extractor.for_each_occurrence(pair, tiers, add).ok()?;
        let [source, target] = Side::BOTH.map(|side| {
            let words = pair.sides[side as usize]
                .words
                .iter()
                .map(|word| names[NameKind::Word(side)].get(word.index()));
            words.map(String::from_utf8_lossy).collect::<Vec<_>>().join(" ")
        });
        (total > 0).then(|| Origin { line, source, target, count: weight::to_count(total) })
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
        for Origin { line, source, target, count: share } in &self.lines {
            let line = line.map(|line| format!("line {line}: ")).unwrap_or_default();
            writeln!(f, "{}  {line}{source} ||| {target}", count(*share))?;
        }
        if self.lines.first().is_some_and(|origin| origin.line.is_none()) {
            writeln!(f, "Give the corpus flags of extract to see their line numbers.")?;
        }
        Ok(())
    }
}
