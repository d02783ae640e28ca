use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::rules::{PhrasePair, gap_choices, nested};
use super::{Limits, Pair, has, phrase_pairs};
use crate::harness::{Rule, Sides, Symbol, is_close, parse_lines};

type Word = Option<String>;

/// Alignments and labellings are keyed by their text, so the first of equals is the smaller.
#[derive(Default)]
struct Counts {
    count: f64,
    alignments: BTreeMap<String, f64>,
    labellings: BTreeMap<String, f64>,
}

/// One rule where it occurs.
pub struct Occurrence {
    pub root: PhrasePair,
    /// In source order.
    pub gaps: Vec<PhrasePair>,
    pub labels: [Vec<String>; 2],
    /// Its head, its source fragment and its target fragment.
    pub rest: Value,
    pub weight: f64,
}

/// What, besides their symbols, the two sides' totals depend on.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Conditioning {
    /// Nothing, and labels are no part of a rule's identity either.
    #[default]
    Hierarchical,
    Symbols,
    /// The target's on its labels.
    TargetLabels,
    /// That, and the source's on its gaps' target labels.
    Labels,
    /// The source's on its head and its conditions.
    Nodes,
}

#[derive(Default)]
pub struct Table {
    by: Conditioning,
    /// By their sides, and whatever else tells them apart.
    rules: BTreeMap<(Sides, String), Counts>,
    word_pairs: BTreeMap<[Word; 2], f64>,
    /// Whether some weight was a fraction that fixed point rounds, which can break a tie.
    has_rounded: bool,
}

fn alignment_text(links: &[[usize; 2]]) -> String {
    links.iter().map(|[i, j]| format!("{i}-{j}")).collect::<Vec<_>>().join(" ")
}

pub fn parse_link(text: &str) -> [usize; 2] {
    let (source, target) = text.split_once('-').unwrap();
    [source, target].map(|position| position.parse().unwrap())
}

impl Table {
    pub fn new(by: Conditioning) -> Self {
        Self { by, ..Self::default() }
    }

    pub fn add_occurrences(&mut self, pair: &Pair, occurrences: Vec<Occurrence>) {
        self.add_word_pairs(pair);
        occurrences.into_iter().for_each(|occurrence| self.add_rule(pair, occurrence));
    }

    fn identity(&self, labels: [&[String]; 2], rest: &Value) -> String {
        if self.by == Conditioning::Hierarchical {
            String::new()
        } else {
            json!([labels, rest]).to_string()
        }
    }

    /// The name of one side's total.
    pub fn total_of(&self, rule: &Rule, side: usize) -> String {
        let symbols = [&rule.source, &rule.target][side];
        let is_labelled =
            self.by == Conditioning::Labels || (self.by, side) == (Conditioning::TargetLabels, 1);
        let symbol = |symbol: &Symbol| match *symbol {
            Symbol::Gap(gap) => json!([is_labelled.then(|| &rule.target_labels[gap])]),
            _ => json!(symbol),
        };
        let root = (is_labelled && side == 1).then(|| &rule.target_labels[0]);
        let nodes = ((self.by, side) == (Conditioning::Nodes, 0))
            .then_some((rule.head, &rule.source_labels));
        json!([side, symbols.iter().map(symbol).collect::<Vec<_>>(), root, nodes]).to_string()
    }

    pub fn add(&mut self, pair: &Pair, tiers: &[Limits], has_labels: bool, nesting: bool) {
        self.add_word_pairs(pair);
        for limits in tiers {
            let phrases = phrase_pairs(pair, limits);
            let phrases = if nesting { nested(pair, phrases) } else { phrases };
            for &root in &phrases {
                let choices = gap_choices(pair, root, &phrases, limits);
                for gaps in choices.iter().filter(|gaps| gaps.len() >= limits.min_gaps) {
                    let label = |side: usize, it: &PhrasePair| {
                        if has_labels { pair.sides[side].label(it[side]) } else { "X".into() }
                    };
                    let labels = [0, 1]
                        .map(|side| [root].iter().chain(gaps).map(|it| label(side, it)).collect());
                    let weight = 1.0 / choices.len() as f64;
                    self.add_rule(
                        pair,
                        Occurrence { root, gaps: gaps.clone(), labels, rest: Value::Null, weight },
                    );
                }
            }
        }
    }

    pub fn sides(&self) -> impl Iterator<Item = &Sides> {
        self.rules.keys().map(|key| &key.0)
    }

    fn add_word_pairs(&mut self, pair: &Pair) {
        let word = |side: usize, position: usize| Some(pair.sides[side].words[position].clone());
        let unaligned = |side: usize| {
            (0..pair.sides[side].words.len()).filter(move |&i| !pair.is_aligned(side, i))
        };
        let linked = pair.links.iter().map(|&(i, j)| [word(0, i), word(1, j)]);
        let to_null = unaligned(0)
            .map(|i| [word(0, i), None])
            .chain(unaligned(1).map(|j| [None, word(1, j)]));
        linked.chain(to_null).for_each(|words| *self.word_pairs.entry(words).or_default() += 1.0);
    }

    fn add_rule(
        &mut self,
        pair: &Pair,
        Occurrence { root, gaps, labels, rest, weight }: Occurrence,
    ) {
        self.has_rounded |= !(720_720 * 1024usize).is_multiple_of(weight.recip().round() as usize);
        let (mut sides, mut places) = (Sides::default(), [BTreeMap::new(), BTreeMap::new()]);
        for (side, sentence) in pair.sides.iter().enumerate() {
            for position in root[side].0..root[side].1 {
                match gaps.iter().position(|gap| has(gap[side], position)) {
                    Some(gap) if gaps[gap][side].0 == position => {
                        sides[side].push(Symbol::Gap(gap + 1))
                    }
                    Some(_) => {}
                    None => {
                        places[side].insert(position, sides[side].len());
                        sides[side].push(Symbol::Word(sentence.words[position].clone()));
                    }
                }
            }
        }
        let link = |(i, j): &(usize, usize)| Some([*places[0].get(i)?, *places[1].get(j)?]);
        let links: Vec<_> = pair.links.iter().filter_map(link).collect();
        let counts =
            self.rules.entry((sides, self.identity([&labels[0], &labels[1]], &rest))).or_default();
        counts.count += weight;
        *counts.alignments.entry(alignment_text(&links)).or_default() += weight;
        *counts.labellings.entry(labels.concat().join(" ")).or_default() += weight;
    }

    fn key(&self, rule: &Rule) -> (Sides, String) {
        let rest = json!([rule.head, rule.source_tree, rule.target_tree]);
        (
            [rule.source.clone(), rule.target.clone()],
            self.identity([&rule.source_labels, &rule.target_labels], &rest),
        )
    }

    /// The alignments that share a rule's highest count, each with the lex(f|e) and lex(e|f) that it gives.
    pub fn heaviest_alignments(&self, rule: &Rule) -> Vec<(Vec<[usize; 2]>, [f64; 2])> {
        let key = self.key(rule);
        let weights = &self.rules[&key].alignments;
        let most = weights.values().copied().fold(0.0, f64::max);
        let scored = |text: &String| {
            let links: Vec<_> = text.split_whitespace().map(parse_link).collect();
            let scores = [0, 1].map(|side| self.lexical_weight(&key.0, &links, side));
            (links, scores)
        };
        weights.iter().filter(|it| is_close(*it.1, most, 1e-6)).map(|it| scored(it.0)).collect()
    }

    /// Asserts that a `jsonl` export is this table.
    pub fn check(&self, jsonl: &str) {
        let key = |rule: &Rule| self.key(rule);
        let mut rules = parse_lines(jsonl);
        rules.sort_by_cached_key(key);
        assert_eq!(
            Vec::from_iter(rules.iter().map(key)),
            Vec::from_iter(self.rules.keys().cloned())
        );
        let mut totals = BTreeMap::new();
        for (rule, counts) in rules.iter().zip(self.rules.values()) {
            (0..2).for_each(|side| {
                *totals.entry(self.total_of(rule, side)).or_insert(0.0) += counts.count
            });
        }
        for (rule, ((sides, _), counts)) in rules.iter().zip(&self.rules) {
            self.check_winner(&alignment_text(&rule.alignment), &counts.alignments, rule);
            self.check_winner(
                &[&rule.source_labels[..], &rule.target_labels].concat().join(" "),
                &counts.labellings,
                rule,
            );
            let given = |side: usize| counts.count / totals[&self.total_of(rule, side)];
            for (found, expected) in [
                (rule.count, counts.count),
                (rule.scores["p_e_given_f"], given(0)),
                (rule.scores["p_f_given_e"], given(1)),
                (rule.scores["lex_f_given_e"], self.lexical_weight(sides, &rule.alignment, 0)),
                (rule.scores["lex_e_given_f"], self.lexical_weight(sides, &rule.alignment, 1)),
            ] {
                assert!(
                    is_close(found, expected, 5e-5),
                    "{found} should be {expected} in {rule:?}"
                );
            }
        }
    }

    fn check_winner(&self, found: &String, weights: &BTreeMap<String, f64>, rule: &Rule) {
        let most = weights.values().copied().fold(0.0, f64::max);
        let heaviest = weights.iter().filter(|(_, weight)| is_close(**weight, most, 1e-6));
        let mut allowed = heaviest.take(if self.has_rounded { usize::MAX } else { 1 });
        assert!(allowed.any(|(text, _)| text == found), "{rule:?} chose {found} from {weights:?}");
    }

    fn lexical_weight(&self, sides: &Sides, links: &[[usize; 2]], side: usize) -> f64 {
        let word = |side: usize, at: usize| match &sides[side][at] {
            Symbol::Word(word) => Some(word.clone()),
            Symbol::Gap(_) => None,
        };
        let probability = |predicted: Word, given: Word| {
            let with_given =
                || self.word_pairs.iter().filter(|(words, _)| words[1 - side] == given);
            let both = with_given().find(|(words, _)| words[side] == predicted).unwrap().1;
            both / with_given().map(|(_, links)| links).sum::<f64>()
        };
        let mean = |at: usize| {
            let mut given: Vec<_> = links
                .iter()
                .filter(|link| link[side] == at)
                .map(|link| word(1 - side, link[1 - side]))
                .collect();
            given.resize(given.len().max(1), None);
            given.iter().map(|given| probability(word(side, at), given.clone())).sum::<f64>()
                / given.len() as f64
        };
        (0..sides[side].len()).filter(|&at| word(side, at).is_some()).map(mean).product()
    }
}
