//! Rules with their words and labels as text, for people and for other programs.

use std::fmt;

use anyhow::{Result, ensure};
use serde::Serialize;

use super::{Figures, Found, Scanner, Searcher, StoredRule, Unpacked, Vocabulary, Wanted, labels};
use crate::corpus::{NameKind, Side, WordId, words};
use crate::counts::weight;
use crate::extract::labelled::Node;
use crate::extract::rule;
use crate::support::parallel;
use crate::support::resources::Resources;
use crate::syntax::write_label_text;

/// A word or a gap of one side of a rule.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(untagged)]
pub enum Symbol {
    /// A word, with no escaping.
    Word(String),
    /// Gaps are numbered from 1 in source order, and a number links the two sides.
    Gap(usize),
}

/// A translation rule, with the fields of a `jsonl` export.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Rule {
    /// The source side.
    pub source: Vec<Symbol>,
    /// The target side.
    pub target: Vec<Symbol>,
    /// The root's label, and then each gap's in order of number.
    pub source_labels: Vec<String>,
    /// The same on the target side.
    pub target_labels: Vec<String>,
    /// The links between words, as source and target symbol positions.
    pub alignment: Vec<[usize; 2]>,
    /// In a fixed dependency structure, the head's position in `source`.
    pub head: Option<usize>,
    /// The sum of the weights of its occurrences.
    pub count: f64,
    /// The count, smoothed if the table is, over the total count of its source side.
    pub p_e_given_f: f64,
}

fn text(vocabulary: &Vocabulary, kind: NameKind, number: u32) -> String {
    String::from_utf8_lossy(vocabulary[kind].get(number as usize)).into()
}

/// One side's labels of a labelling, as text.
pub fn label_texts(labelling: &[u8], side: Side, vocabulary: &Vocabulary) -> Vec<String> {
    let label = |label| {
        let mut text = Vec::new();
        write_label_text(label, &mut text, b"\\", &vocabulary[NameKind::Category(side)]);
        String::from_utf8_lossy(&text).into()
    };
    labels(labelling, side).map(label).collect()
}

impl Unpacked {
    pub fn as_text(&mut self, stored: StoredRule, vocabulary: &Vocabulary) -> Rule {
        self.load(stored);
        let [source, target] = Side::BOTH.map(|side| {
            let symbol = |symbol: &rule::Symbol| match *symbol {
                rule::Symbol::Word(word) => {
                    Symbol::Word(text(vocabulary, NameKind::Word(side), word.0))
                }
                rule::Symbol::Gap(gap) => Symbol::Gap(gap as usize),
            };
            self.sides[side as usize].iter().map(symbol).collect()
        });
        let [mut source_labels, target_labels] = Side::BOTH.map(|side| {
            let mut labels = label_texts(self.labelling(stored), side, vocabulary);
            labels.resize(self.gaps + 1, "X".into());
            labels
        });
        // A dependency rule's gap is labelled with the tag or the head word that it asks for.
        let conditions = Node::all(self.nodes(stored)).filter_map(|node| match node {
            Node::Tagged(tag) => {
                Some(format!("tag:{}", text(vocabulary, NameKind::Category(Side::Source), tag)))
            }
            Node::Headed(word) => {
                Some(format!("word:{}", text(vocabulary, NameKind::Word(Side::Source), word)))
            }
            _ => None,
        });
        source_labels[1..]
            .iter_mut()
            .zip(conditions)
            .for_each(|(label, condition)| *label = condition);
        let Figures { smoothing, source_total, .. } = stored.figures(0);
        Rule {
            source,
            target,
            source_labels,
            target_labels,
            alignment: self
                .links
                .iter()
                .map(|link| [link.source.into(), link.target.into()])
                .collect(),
            head: Node::all(self.nodes(stored)).position(|node| node == Node::Head),
            count: weight::to_count(stored.count),
            p_e_given_f: stored.count as f64 * f64::from(smoothing) / source_total as f64,
        }
    }
}

fn is_bracketed(word: &str) -> bool {
    matches!(word.as_bytes(), [b'[', _, .., b']'])
}

/// Whether a word would be read as a gap, or as the escaped form of another word.
fn needs_backslash(word: &str) -> bool {
    is_bracketed(word.trim_start_matches('\\'))
}

/// Reads one side as users type it. A gap is `[X]`, `[X,2]`, `[tag:NN]` or `[word:of]`, and a word
/// in square brackets takes a backslash before it. Each symbol comes with its gap number, or 0 for
/// a word.
pub fn parse_side(text: &str) -> Vec<(Node<&str>, usize)> {
    let mut gaps = 0;
    let read = |word| {
        if !is_bracketed(word) {
            let escaped = str::strip_prefix(word, '\\').filter(|rest| needs_backslash(rest));
            return (Node::Word(escaped.unwrap_or(word)), 0);
        }
        gaps += 1;
        let inside = &word[1..word.len() - 1];
        let numbered =
            inside.rsplit_once(',').and_then(|(label, number)| Some((label, number.parse().ok()?)));
        let (label, number) = numbered.unwrap_or((inside, gaps));
        let tagged = label.strip_prefix("tag:").map(Node::Tagged);
        (tagged.or(label.strip_prefix("word:").map(Node::Headed)).unwrap_or(Node::Gap), number)
    };
    words(text).map(read).collect()
}

impl Searcher {
    /// What the table has for a source side as users type it. In a dependency table that is one
    /// result for each choice of head.
    pub fn look_up(&self, source: &str) -> Result<Vec<Found>> {
        let kind = self.table.grammar().kind;
        let number = |kind: NameKind, name: &str| {
            self.vocabulary[kind].iter().position(|it| it == name.as_bytes()).map(|at| at as u32)
        };
        // Rules are shown with `*` before their head, so one is dropped unless it is part of a
        // word.
        let is_marked = |word: &str| {
            kind.is_dependency() && number(NameKind::Word(Side::Source), word).is_none()
        };
        let unmarked =
            words(source).map(|it| it.strip_prefix('*').filter(|_| is_marked(it)).unwrap_or(it));
        let source = Vec::from_iter(unmarked).join(" ");
        let (symbols, mut nodes) = (parse_side(&source), Vec::new());
        ensure!(!symbols.is_empty(), "the source side is empty; give words, and [X] for a gap");
        for (symbol, _) in symbols {
            ensure!(
                kind.is_dependency() == (symbol != Node::Gap) || matches!(symbol, Node::Word(_)),
                "a gap of {kind} is {}",
                if kind.is_dependency() { "[tag:TAG] or [word:WORD]" } else { "[X]" }
            );
            let word = |word| number(NameKind::Word(Side::Source), word);
            let Some(node) =
                symbol.number(word, |tag| number(NameKind::Category(Side::Source), tag))
            else {
                return Ok(Vec::new());
            };
            nodes.push(node);
        }
        // A head past the last symbol means none, as in a floating structure or another grammar.
        let find = |head: usize| {
            let (mut key, (before, after)) = (Vec::new(), nodes.split_at(head));
            let mark = after.first().map(|_| &Node::Head);
            before.iter().chain(mark).chain(after).for_each(|node| node.put(&mut key));
            self.find(&key)
        };
        (if kind.is_dependency() { 0 } else { nodes.len() }..=nodes.len()).map(find).collect()
    }

    /// The rules of a source side as users type it, most frequent first.
    pub fn rules_for(&self, source: &str, top: usize) -> Result<Vec<Rule>> {
        let (mut unpacked, mut rules) = (Unpacked::new(self.table.grammar().kind), Vec::new());
        for found in self.look_up(source)? {
            let sieve = self
                .rules(&found, |rules| Ok(unpacked.most_frequent(rules, top, &self.vocabulary)));
            let batch = sieve?.held;
            let best = unpacked.most_frequent(&Vec::from_iter(batch.iter()), top, &self.vocabulary);
            rules.extend(best.into_iter().map(|rule| unpacked.as_text(rule, &self.vocabulary)));
            batch.soundness.check()?;
        }
        Ok(most_frequent(rules, top))
    }

    /// The same for a target side, whose gaps match gaps of any number. The table is sorted by source side, so
    /// all of it is read.
    pub fn rules_to(&self, target: &str, top: usize) -> Result<Vec<Rule>> {
        let known = &self.vocabulary[NameKind::Word(Side::Target)];
        let number = |(node, _): (Node<&str>, _)| match node {
            Node::Word(word) => {
                known.iter().position(|it| it == word.as_bytes()).map(|at| Some(WordId(at as u32)))
            }
            _ => Some(None),
        };
        let wanted: Option<Vec<_>> = parse_side(target).into_iter().map(number).collect();
        let Some(wanted) = wanted else { return Ok(Vec::new()) };
        ensure!(!wanted.is_empty(), "the target side is empty; give words, and [X] for a gap");
        let in_slice = |slice| {
            let (mut unpacked, mut found) = (Unpacked::new(self.table.grammar().kind), Vec::new());
            Scanner::new(&self.table, &self.vocabulary, &Wanted::default()).scan(
                &slice,
                |batch| {
                    for rule in batch.iter() {
                        unpacked.load(rule);
                        if unpacked.sides[1]
                            .iter()
                            .map(|symbol| symbol.word())
                            .eq(wanted.iter().copied())
                        {
                            found.push(unpacked.as_text(rule, &self.vocabulary));
                        }
                    }
                    Ok(())
                },
            )?;
            Ok(most_frequent(found, top))
        };
        let found = parallel::map(
            self.table.slices()?.into_iter(),
            Resources::default().threads(),
            in_slice,
        )?;
        Ok(most_frequent(found.concat(), top))
    }
}

fn most_frequent(mut rules: Vec<Rule>, top: usize) -> Vec<Rule> {
    rules.sort_by_cached_key(|rule| (std::cmp::Reverse(rule.count.to_bits()), rule.to_string()));
    rules.truncate(top);
    rules
}

/// As in `[NP] le [NN,1] ||| [NP] the [NN,1]`. A head has a `*` before it, and a word in
/// square brackets a backslash.
impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let side = |symbols: &[Symbol], labels: &[String], head: Option<usize>| {
            let symbol = |(position, symbol): (usize, &Symbol)| {
                let mark = if head == Some(position) { "*" } else { "" };
                match symbol {
                    Symbol::Word(word) if needs_backslash(word) => format!(" {mark}\\{word}"),
                    Symbol::Word(word) => format!(" {mark}{word}"),
                    Symbol::Gap(gap) => format!(" {mark}[{},{gap}]", labels[*gap]),
                }
            };
            format!("[{}]{}", labels[0], symbols.iter().enumerate().map(symbol).collect::<String>())
        };
        write!(
            f,
            "{} ||| {}",
            side(&self.source, &self.source_labels, self.head),
            side(&self.target, &self.target_labels, None)
        )
    }
}
