use std::collections::BTreeMap;

use super::rules::{PhrasePair, gap_choices, nested};
use super::{Limits, Pair, has, phrase_pairs};
use crate::harness::{Rule, Sides, Symbol, is_close, parse_rules};

type Word = Option<String>;

/// Alignments and labellings are keyed by their text, so the first of equals is the smaller.
#[derive(Default)]
struct Counts {
    count: f64,
    alignments: BTreeMap<String, f64>,
    labellings: BTreeMap<String, f64>,
}

#[derive(Default)]
pub struct Table {
    rules: BTreeMap<Sides, Counts>,
    word_pairs: BTreeMap<[Word; 2], f64>,
    /// Whether some weight was a fraction that fixed point rounds, which can break a tie.
    has_rounded: bool,
}

fn alignment_text(links: &[[usize; 2]]) -> String {
    links.iter().map(|[i, j]| format!("{i}-{j}")).collect::<Vec<_>>().join(" ")
}

impl Table {
    pub fn add(&mut self, pair: &Pair, tiers: &[Limits], has_labels: bool, nesting: bool) {
        self.add_word_pairs(pair);
        for limits in tiers {
            let phrases = phrase_pairs(pair, limits);
            let phrases = if nesting { nested(pair, phrases) } else { phrases };
            for &root in &phrases {
                let choices = gap_choices(pair, root, &phrases, limits);
                self.has_rounded |= !(720_720 * 1024usize).is_multiple_of(choices.len().max(1));
                for gaps in choices.iter().filter(|gaps| gaps.len() >= limits.min_gaps) {
                    self.add_rule(pair, root, gaps, has_labels, 1.0 / choices.len() as f64);
                }
            }
        }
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
        root: PhrasePair,
        gaps: &[PhrasePair],
        has_labels: bool,
        weight: f64,
    ) {
        let (mut sides, mut places) = (Sides::default(), [BTreeMap::new(), BTreeMap::new()]);
        let mut labels = Vec::new();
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
            let label = |phrase: &PhrasePair| {
                if has_labels { sentence.label(phrase[side]) } else { "X".into() }
            };
            labels.extend([root].iter().chain(gaps).map(label));
        }
        let link = |(i, j): &(usize, usize)| Some([*places[0].get(i)?, *places[1].get(j)?]);
        let links: Vec<_> = pair.links.iter().filter_map(link).collect();
        let counts = self.rules.entry(sides).or_default();
        counts.count += weight;
        *counts.alignments.entry(alignment_text(&links)).or_default() += weight;
        *counts.labellings.entry(labels.join(" ")).or_default() += weight;
    }

    /// Asserts that a `jsonl` export is this table.
    pub fn check(&self, jsonl: &str) {
        let rules = parse_rules(jsonl);
        assert_eq!(rules.keys().collect::<Vec<_>>(), self.rules.keys().collect::<Vec<_>>());
        let unnumbered = |side: &[Symbol]| -> Vec<_> {
            side.iter()
                .map(|s| if let Symbol::Gap(_) = s { Symbol::Gap(0) } else { s.clone() })
                .collect()
        };
        let mut totals = BTreeMap::new();
        for (sides, counts) in &self.rules {
            (0..2).for_each(|side| {
                *totals.entry((side, unnumbered(&sides[side]))).or_insert(0.0) += counts.count
            });
        }
        for ((sides, rule), counts) in rules.iter().zip(self.rules.values()) {
            self.check_winner(&alignment_text(&rule.alignment), &counts.alignments, rule);
            self.check_winner(
                &[&rule.source_labels[..], &rule.target_labels].concat().join(" "),
                &counts.labellings,
                rule,
            );
            let given = |side: usize| counts.count / totals[&(side, unnumbered(&sides[side]))];
            for (found, expected) in [
                (rule.count, counts.count),
                (rule.scores["p_e_given_f"], given(0)),
                (rule.scores["p_f_given_e"], given(1)),
                (rule.scores["lex_f_given_e"], self.lexical_weight(sides, &rule.alignment, 0)),
                (rule.scores["lex_e_given_f"], self.lexical_weight(sides, &rule.alignment, 1)),
            ] {
                assert!(
                    is_close(found, expected, 2e-5),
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
