//! Dependency translation by listing every derivation.

use std::collections::BTreeMap;

use super::Span;
use super::decoder::Arpa;
use super::dependencies::{Member, Parse, Structure};
use crate::harness::{Rule, Symbol};

type Translations = Vec<(Vec<String>, f64)>;

pub struct TreeModel<'a> {
    pub rules: &'a [Rule],
    pub lm: &'a Arpa,
    pub weights: &'a BTreeMap<String, f64>,
    pub takes_parts: bool,
    /// The file of the reordering model, if blocks may swap.
    pub reordering: Option<&'a [u8]>,
    pub words: &'a [String],
    pub parse: Parse,
}

impl TreeModel<'_> {
    /// The best score of each translation.
    pub fn translations(&self) -> BTreeMap<String, f64> {
        let with_lm = |(words, score): (Vec<String>, f64)| {
            let lm = self.lm.sentence(&words.iter().map(String::as_str).collect::<Vec<_>>());
            (words.join(" "), score + self.weights["lm0"] * lm)
        };
        self.of((0, self.words.len())).into_iter().map(with_lm).collect()
    }

    /// Only the best derivation of each string can be part of a best one.
    fn of(&self, span: Span) -> Translations {
        let Some(structure) = self.parse.structures().into_iter().find(|it| it.span() == span)
        else {
            return Vec::new();
        };
        let mut all: Translations =
            self.rules.iter().flat_map(|rule| self.apply(rule, &structure)).collect();
        match (&structure.members[..], self.takes_parts) {
            ([only], _) if all.is_empty() => {
                let score =
                    ["unknown", "rules", "words"].map(|name| self.weights[name]).iter().sum();
                all.push((vec![self.words[only.word].clone()], score));
            }
            (members, true) => all.extend(
                members[1..]
                    .iter()
                    .flat_map(|it| self.join([(span.0, it.span.0), (it.span.0, span.1)])),
            ),
            (members, false) if all.is_empty() => {
                let order: Vec<_> = (1..=members.len()).map(Symbol::Gap).collect();
                all = self.fill(
                    &order,
                    &Vec::from_iter(members),
                    self.weights["glue"] * (members.len() - 1) as f64,
                );
            }
            _ => {}
        }
        all.sort_by(|a, b| a.0.cmp(&b.0).then(b.1.total_cmp(&a.1)));
        all.dedup_by(|a, b| a.0 == b.0);
        all
    }

    fn apply(&self, rule: &Rule, Structure { members, .. }: &Structure) -> Translations {
        let matches =
            |(symbol, member): (&Symbol, &Member)| match (symbol, &self.words[member.word]) {
                (Symbol::Word(word), found) => word == found && !member.is_internal(),
                (&Symbol::Gap(gap), found) => {
                    rule.source_labels[gap] == format!("tag:{}", self.parse.tags[member.word])
                        || (rule.source_labels[gap] == format!("word:{found}")
                            && member.is_internal())
                }
            };
        let has_head = rule.head == members.iter().position(|member| member.is_head);
        if !has_head
            || rule.source.len() != members.len()
            || !rule.source.iter().zip(members).all(matches)
        {
            return Vec::new();
        }
        let gaps: Vec<_> = rule
            .source
            .iter()
            .zip(members)
            .filter(|it| matches!(it.0, Symbol::Gap(_)))
            .map(|it| it.1)
            .collect();
        let scores: f64 =
            rule.scores.iter().map(|(name, score)| self.weights[name] * score.ln()).sum();
        let own =
            self.weights["rules"] + self.weights["words"] * (rule.target.len() - gaps.len()) as f64;
        self.fill(&rule.target, &gaps, scores + own)
    }

    fn fill(&self, target: &[Symbol], gaps: &[&Member], score: f64) -> Translations {
        target.iter().fold(vec![(Vec::new(), score)], |all, symbol| {
            let nexts = match symbol {
                Symbol::Word(word) => vec![(vec![word.clone()], 0.0)],
                Symbol::Gap(gap) => self.of(gaps[gap - 1].span),
            };
            all.iter()
                .flat_map(|a| nexts.iter().map(|b| ([&a.0[..], &b.0].concat(), a.1 + b.1)))
                .collect()
        })
    }

    fn join(&self, spans: [Span; 2]) -> Translations {
        let ([lefts, rights], mut all) = (spans.map(|span| self.of(span)), Vec::new());
        for (left, right) in
            lefts.iter().flat_map(|left| rights.iter().map(move |right| (left, right)))
        {
            let score = left.1 + right.1 + self.weights["glue"];
            let [straight, inverted] =
                [[left, right], [right, left]].map(|[a, b]| [&a.0[..], &b.0].concat());
            let Some(model) = self.reordering else {
                all.push((straight, score));
                continue;
            };
            let swap = probability_of_swap(
                model,
                [spans.map(|span| &self.words[span.0..span.1]), [&left.0, &right.0]],
            );
            all.extend(
                [(straight, 1.0 - swap), (inverted, swap)]
                    .map(|(words, p)| (words, score + self.weights["reordering"] * p.ln())),
            );
        }
        all
    }
}

/// Reads the model as docs/table-format.md describes it. `blocks` is by side, and then in source order.
fn probability_of_swap(model: &[u8], blocks: [[&[String]; 2]; 2]) -> f64 {
    let weights = model[16..model.len() - 8].as_chunks().0;
    let edges = blocks.as_flattened().iter().flat_map(|block| [&block[0], block.last().unwrap()]);
    let places = edges
        .enumerate()
        .map(|(place, word)| xxhash_rust::xxh3::xxh3_64(word.as_bytes()) as u32 as usize + place);
    let score: f32 =
        places.chain([0]).map(|place| f32::from_le_bytes(weights[place % weights.len()])).sum();
    1.0 / (1.0 + f64::from(-score).exp())
}
