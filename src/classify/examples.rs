//! Joins rule occurrences with their competitors, which makes the examples of rule selection.
//!
//! The occurrences come in the table's order, so the table is read once, and each group's features are
//! worked out once.
//!
//! A pair's own rules are in the table, so one seen nowhere else would always be on offer where it
//! is right, which never happens in translation. So the pair's counts are first taken out.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::choices::{Answers, Choices, Question};
use super::figures::{MANY_GAPS, Tally};
use super::occurrences::{self, Role};
use super::selection::{Competitors, MOST_FREQUENT, SpanSyntax};
use crate::counts::Weight;
use crate::extract::labelled::Node;
use crate::extract::rule::{self, END};
use crate::support::bytes::Strings;
use crate::table::{GroupReader, Table, Unpacked, Vocabulary};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct ExampleOptions {
    /// How many of a source side's rules compete.
    pub top: usize,
    pub leaves_one_out: bool,
}

/// The most frequent of the rules that compete with one another.
#[derive(Default)]
struct Group {
    /// How many compete, those left out included.
    size: u64,
    gaps: usize,
    /// In order of features, which unlike keys do not depend on a table's history.
    rules: Vec<Competitor>,
    /// These are in the table's order.
    competitors: Competitors,
    rests_of_keys: Strings,
    names: Strings,
}

struct Competitor {
    /// Its position in the table's order.
    index: usize,
    count: Weight,
}

/// Makes the examples of one group after another.
pub struct ExampleExtractor {
    options: ExampleOptions,
    keeps_names: bool,
    reader: GroupReader,
    rule: Unpacked,
    group: Group,
    /// Of the training pairs, and of the held-out ones.
    answers: [Answers; 2],
    /// The group's counts, less those of one pair.
    counts: Vec<Weight>,
    pub tally: Tally,
}

impl ExampleExtractor {
    /// `keeps_names` must be set if any example is to be written as text.
    pub fn new(table: &Table, options: ExampleOptions, keeps_names: bool) -> Self {
        let (reader, group, answers, counts, tally) = Default::default();
        let rule = Unpacked::new(table.grammar().kind);
        Self { options, keeps_names, reader, rule, group, answers, counts, tally }
    }

    /// Starts on the rules whose keys have this start. Groups must come in the table's order.
    pub fn begin(&mut self, start: &[u8], table: &Table, vocabulary: &Vocabulary) -> Result<()> {
        let (size, batch) = self.reader.read(start, self.options.top, table, vocabulary)?;
        let group = &mut self.group;
        group.size = size as u64;
        group.gaps = Node::all(rule::source(start)).filter(|&node| node == Node::Gap).count();
        group.rules.clear();
        if batch.len() < 2 {
            return Ok(());
        }
        let rules = Vec::from_iter(batch.iter());
        group.names.clear();
        let names = self.keeps_names.then_some(&mut group.names);
        group.competitors = Competitors::new(&rules, &mut self.rule, vocabulary, names);
        group.rests_of_keys.clear();
        for (index, rule) in rules.iter().enumerate() {
            group.rests_of_keys.push(&rule.key[start.len()..]);
            group.rules.push(Competitor { index, count: rule.count });
        }
        group.rules.sort_by_key(|rule| group.competitors.features(rule.index));
        batch.soundness.check()
    }

    /// Adds so many copies of a pair's occurrences. `write` gets the text of each example whose pair
    /// has a place in a file.
    pub fn add(
        &mut self,
        detail: &[u8],
        copies: u64,
        mut write: impl FnMut(Role, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let Self { options, group, answers, counts, tally, .. } = self;
        let (role, occurrences) = occurrences::unpack(detail);
        let trained = if role.is_held_out { 0 } else { copies };
        let mut placed = smallvec::SmallVec::<[_; 4]>::new();
        counts.clear();
        counts.extend(group.rules.iter().map(|rule| rule.count));
        for occurrence in occurrences.filter(|_| group.size > 0) {
            let each = [1, group.size - 1, u64::from(group.size == 1)];
            let sums = tally.diversity[group.gaps.min(MANY_GAPS)].iter_mut();
            sums.zip(each).for_each(|(sum, each)| *sum += each * trained);
            let has_key =
                |rule: &Competitor| group.rests_of_keys.get(rule.index) == occurrence.rest_of_key;
            if let Some(rule) = group.rules.iter().position(has_key) {
                counts[rule] -= if options.leaves_one_out { occurrence.weight } else { 0 };
                placed.push((rule, occurrence.syntax));
            }
        }
        for (right, syntax) in placed.into_iter().filter(|placed| counts[placed.0] > 0) {
            let Some(question) = question(syntax, counts) else { break };
            if role.place.is_some() {
                write(role, &group.as_text(syntax, &question, right))?;
            }
            tally.examples += trained;
            tally.right_by_default += trained * u64::from(right == question.most_frequent);
            let answers = answers[usize::from(role.is_held_out)].entry(question).or_default();
            *answers.entry(right).or_default() += copies;
        }
        Ok(())
    }

    /// Ends the group. Returns its training examples and its held-out ones, where it has any.
    pub fn end(&mut self) -> [Option<Choices>; 2] {
        let Group { rules, competitors, .. } = &self.group;
        let features = || Vec::from_iter(rules.iter().map(|it| competitors.features(it.index)));
        std::mem::take(&mut self.answers)
            .map(|answers| (!answers.is_empty()).then(|| Choices::new(&features(), answers)))
    }
}

/// There is a question only if at least two rules have a count left.
fn question(syntax: SpanSyntax, counts: &[Weight]) -> Option<Question> {
    let withheld = Vec::from_iter((0..counts.len()).filter(|&rule| counts[rule] <= 0));
    let most_frequent = (0..counts.len()).max_by_key(|&rule| counts[rule])?;
    (counts.len() - withheld.len() > 1).then(|| Question {
        context: syntax.context(),
        most_frequent,
        withheld,
    })
}

impl Group {
    /// An example in Vowpal Wabbit's multi-line `csoaa_ldf` format.
    fn as_text(&self, syntax: SpanSyntax, question: &Question, right: usize) -> Vec<u8> {
        let (is_match, kind) =
            if syntax.is_match { ("match", "type") } else { ("no_match", "parent") };
        let mut out = format!("shared |s {is_match} width~{} {kind}~", syntax.width).into_bytes();
        put_names(syntax.category, &mut out);
        let offered = (0..self.rules.len()).filter(|rule| !question.withheld.contains(rule));
        for (number, rule) in (1..).zip(offered) {
            out.extend(format!("\n{number}:{} |t ", u8::from(rule != right)).bytes());
            put_names(self.names.get(self.rules[rule].index), &mut out);
            out.extend(if rule == question.most_frequent { MOST_FREQUENT } else { "" }.bytes());
        }
        out.extend(b"\n\n");
        out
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
