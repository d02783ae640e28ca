//! Turns each rule occurrence into an example of rule selection.
//!
//! A pair's own rules are in the table, so one seen nowhere else would always be on offer where it
//! is right, which never happens in translation. So the pair's counts are first taken out.

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;

use super::linear::Hashed;
use super::selection::{Competitors, Context, MOST_FREQUENT};
use crate::corpus::{NameKind, Names, SentencePair, Side};
use crate::counts::Weight;
use crate::extract::labelled::Node;
use crate::extract::rule::{self, END};
use crate::extract::{Extractor, TierSet, VocabularyInfo};
use crate::support::bytes::Strings;
use crate::support::cache::Cache;
use crate::syntax::Span;
use crate::table::{Searcher, StoredRule, Unpacked};

/// The analysis of diversity puts rules with this many gaps or more together.
pub const MANY_GAPS: usize = 3;

/// A source side with fewer rules than this is quicker to read again than to keep.
const MIN_CACHED: usize = 4;

/// The most frequent of the rules that compete with one another.
#[derive(Default)]
pub struct Group {
    /// How many compete, those left out included.
    size: usize,
    keys: Strings,
    counts: Vec<Weight>,
    pub competitors: Competitors,
    /// Their positions in order of features, which unlike keys do not depend on a table's history.
    order: Vec<usize>,
    names: Strings,
}

pub struct Example {
    pub context: Context,
    pub group: Arc<Group>,
    /// A range of [`Examples::offered`].
    pub offered: Range<usize>,
    pub right: usize,
    pub most_frequent: usize,
}

/// The examples of some pairs.
#[derive(Default)]
pub struct Examples {
    pub all: Vec<Example>,
    /// Positions in their groups.
    pub offered: Vec<usize>,
    /// By number of gaps: the occurrences, the sum of their competitors, and those that have none.
    pub diversity: [[u64; 3]; MANY_GAPS + 1],
}

/// What the threads share.
pub struct Competition<'a> {
    pub searcher: &'a Searcher,
    pub names: &'a Names<Strings>,
    pub top: usize,
    pub leaves_one_out: bool,
    pub keeps_names: bool,
    pub groups: Cache<Vec<u8>, Arc<Groups>>,
}

/// The groups of one source side, by the start of their keys.
type Groups = Vec<(Vec<u8>, Arc<Group>)>;

pub struct ExampleMaker<'a> {
    shared: &'a Competition<'a>,
    extractor: Extractor,
    rule: Unpacked,
    keys: Strings,
    /// Each occurrence's position in `keys`, span and weight.
    occurrences: Vec<(usize, Span, Weight)>,
}

impl<'a> ExampleMaker<'a> {
    pub fn new(shared: &'a Competition) -> Self {
        let grammar = shared.searcher.table.grammar();
        let (extractor, rule) = (
            Extractor::new(grammar, VocabularyInfo::of(shared.names)),
            Unpacked::new(grammar.kind),
        );
        Self { shared, extractor, rule, keys: Strings::default(), occurrences: Vec::new() }
    }

    pub fn add(&mut self, pair: &SentencePair, tiers: TierSet, out: &mut Examples) -> Result<()> {
        let Self { shared, extractor, rule, keys, occurrences } = self;
        let first = out.all.len();
        keys.clear();
        occurrences.clear();
        // A pair with too many rules gives none here, as it gave none to the table.
        let _ = extractor.for_each_occurrence(pair, tiers, |span, key, weight| {
            occurrences.push((keys.len(), span, weight));
            keys.push(key);
        });
        keys.pad();
        occurrences.sort_by(|a, b| keys.piece(a.0).compare(keys.piece(b.0)));
        let (key, kind) = (|at: &(usize, Span, Weight)| keys.get(at.0), rule.kind);
        for of_source in occurrences.chunk_by(|a, b| rule::source(key(a)) == rule::source(key(b))) {
            let groups = shared.groups_of(rule::source(key(&of_source[0])), rule)?;
            for of_group in of_source
                .chunk_by(|a, b| kind.competitor_prefix(key(a)) == kind.competitor_prefix(key(b)))
            {
                let start = kind.competitor_prefix(key(&of_group[0]));
                if let Ok(found) = groups.binary_search_by(|group| group.0[..].cmp(start)) {
                    shared.add_group(pair, &groups[found].1, of_group, keys, out);
                }
            }
        }
        out.all[first..].sort_by(|a, b| a.identity().cmp(&b.identity()));
        Ok(())
    }
}

impl Example {
    fn identity(&self) -> (&[Hashed], [Hashed; 4]) {
        (self.group.competitors.features(self.right), self.context.identity())
    }
}

impl Competition<'_> {
    fn groups_of(&self, source: &[u8], rule: &mut Unpacked) -> Result<Arc<Groups>> {
        if let Some(groups) = self.groups.get(source) {
            return Ok(groups);
        }
        let batch = self.searcher.rules(&self.searcher.find(source)?)?;
        let (rules, kind) = (Vec::from_iter(batch.iter()), rule.kind);
        let groups =
            rules.chunk_by(|a, b| kind.competitor_prefix(a.key) == kind.competitor_prefix(b.key));
        let groups: Groups = groups
            .map(|all| (kind.competitor_prefix(all[0].key).into(), Arc::new(self.group(all, rule))))
            .collect();
        let (bytes, groups) =
            (groups.iter().map(|it| 8 * it.1.competitors.heap_bytes()).sum(), Arc::new(groups));
        if rules.len() >= MIN_CACHED {
            self.groups.insert(source.into(), groups.clone(), bytes);
        }
        Ok(groups)
    }

    fn group(&self, all: &[StoredRule], rule: &mut Unpacked) -> Group {
        let mut group = Group { size: all.len(), ..Group::default() };
        if all.len() > 1 {
            let vocabulary = &self.searcher.vocabulary;
            let kept = rule.most_frequent(all, self.top, vocabulary);
            group.competitors = Competitors::new(
                &kept,
                rule,
                vocabulary,
                self.keeps_names.then_some(&mut group.names),
            );
            kept.iter().for_each(|rule| group.keys.push(rule.key));
            group.order.extend(0..kept.len());
            group.order.sort_by_key(|&rule| group.competitors.features(rule));
            group.counts = kept.iter().map(|rule| rule.count).collect();
        }
        group
    }

    fn add_group(
        &self,
        pair: &SentencePair,
        group: &Arc<Group>,
        occurrences: &[(usize, Span, Weight)],
        keys: &Strings,
        out: &mut Examples,
    ) {
        let symbols = Node::all(rule::source(keys.get(occurrences[0].0)));
        let tally =
            &mut out.diversity[symbols.filter(|&node| node == Node::Gap).count().min(MANY_GAPS)];
        let each = [1, group.size as u64 - 1, u64::from(group.size == 1)];
        tally.iter_mut().zip(each).for_each(|(sum, each)| *sum += each * occurrences.len() as u64);

        let place =
            |at: &(usize, Span, Weight)| group.keys.iter().position(|key| key == keys.get(at.0));
        let placed: Vec<_> =
            occurrences.iter().filter_map(|at| Some((place(at)?, at.1, at.2))).collect();
        let mut counts = group.counts.clone();
        placed
            .iter()
            .filter(|_| self.leaves_one_out)
            .for_each(|&(rule, _, own)| counts[rule] -= own);
        let start = out.offered.len();
        out.offered.extend(group.order.iter().filter(|&&rule| counts[rule] > 0));
        let offered = start..out.offered.len();
        let Some(&most_frequent) =
            group.order.iter().max_by_key(|&&rule| counts[rule]).filter(|_| offered.len() > 1)
        else {
            return;
        };
        let categories = &self.names[NameKind::Category(Side::Source)];
        for (right, span, _) in placed.into_iter().filter(|placed| counts[placed.0] > 0) {
            let context =
                Context::new(&pair.sides[0].tree, span, |it| categories.get(it.0 as usize));
            out.all.push(Example {
                context,
                group: group.clone(),
                offered: offered.clone(),
                right,
                most_frequent,
            });
        }
    }
}

impl Examples {
    /// Appends the examples in Vowpal Wabbit's multi-line `csoaa_ldf` format.
    pub fn write(&self, categories: &Strings, out: &mut Vec<u8>) {
        for Example { context, group, offered, right, most_frequent } in &self.all {
            let (is_match, kind) =
                if context.is_match { ("match", "type") } else { ("no_match", "parent") };
            out.extend(format!("shared |s {is_match} width~{} {kind}~", context.width).bytes());
            put_names(context.category.map_or(b"", |it| categories.get(it as usize)), out);
            for (number, &rule) in (1..).zip(&self.offered[offered.clone()]) {
                out.extend(format!("\n{number}:{} |t ", u8::from(rule != *right)).bytes());
                put_names(group.names.get(rule), out);
                out.extend(if rule == *most_frequent { MOST_FREQUENT } else { "" }.bytes());
            }
            out.extend(b"\n\n");
        }
    }
}

/// Names end in newlines, and may not have the characters that the format reserves.
fn put_names(names: &[u8], out: &mut Vec<u8>) {
    for &byte in names {
        match byte {
            b'\n' => out.push(b' '),
            b' ' => out.push(b'~'),
            b'%' | b'~' | b'|' | b':' | b'\\' | END..b' ' => {
                out.extend(format!("%{byte:02X}").bytes())
            }
            _ => out.push(byte),
        }
    }
}
