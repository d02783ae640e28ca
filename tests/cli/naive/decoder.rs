//! Translation by listing every derivation.

use std::collections::{BTreeMap, HashMap};

#[derive(Clone, Debug, PartialEq)]
pub enum Item {
    Word(&'static str),
    /// Numbered from 0, in source order.
    Gap(usize),
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub source: Vec<Item>,
    pub target: Vec<Item>,
    /// The source and target label of the root, and then of each gap.
    pub labels: Vec<[&'static str; 2]>,
    pub probability: f64,
}

impl Rule {
    /// In Moses' format. The first words of the two sides are linked, if they are words.
    pub fn line(&self) -> String {
        let side = |items: &[Item], side: usize| {
            let text = |item: &Item| match *item {
                Item::Word(word) => format!("{word} "),
                Item::Gap(gap) => format!("[{}] ", self.labels[gap + 1].join("][")),
            };
            format!("{}[{}]", items.iter().map(text).collect::<String>(), self.labels[0][side])
        };
        let mut links = String::from(if self.linked_words().is_some() { "0-0" } else { "" });
        for (i, gap) in
            self.source.iter().enumerate().filter(|(_, item)| matches!(item, Item::Gap(_)))
        {
            links += &format!(" {i}-{}", self.target.iter().position(|item| item == gap).unwrap());
        }
        format!(
            "{} ||| {} ||| {} ||| {links}\n",
            side(&self.source, 0),
            side(&self.target, 1),
            self.probability
        )
    }

    fn linked_words(&self) -> Option<[&str; 2]> {
        match (self.source.first()?, self.target.first()?) {
            (Item::Word(source), Item::Word(target)) => Some([source, target]),
            _ => None,
        }
    }
}

/// An ARPA file: each n-gram's log probability and backoff.
pub struct Arpa(HashMap<String, [f64; 2]>);

impl Arpa {
    pub fn parse(text: &str) -> Self {
        let lines = text
            .lines()
            .map(|line| line.split('\t').collect::<Vec<_>>())
            .filter(|fields| fields.len() > 1);
        Self(
            lines
                .map(|f| {
                    (f[1].into(), [f[0], f.get(2).unwrap_or(&"0")].map(|n| n.parse().unwrap()))
                })
                .collect(),
        )
    }

    fn last_word(&self, words: &[&str]) -> f64 {
        let backoff =
            || self.0.get(&words[..words.len() - 1].join(" ")).map_or(0.0, |entry| entry[1]);
        self.0
            .get(&words.join(" "))
            .map_or_else(|| backoff() + self.last_word(&words[1..]), |entry| entry[0])
    }

    pub fn sentence(&self, words: &[&str]) -> f64 {
        let known =
            words.iter().map(|&word| if self.0.contains_key(word) { word } else { "<unk>" });
        let words: Vec<_> = ["<s>"].into_iter().chain(known).chain(["</s>"]).collect();
        (2..=words.len()).map(|end| self.last_word(&words[..end])).sum::<f64>() * 10f64.ln()
    }
}

#[derive(Clone)]
struct Derivation {
    words: Vec<&'static str>,
    score: f64,
    labels: [&'static str; 2],
}

pub struct Model<'a> {
    pub rules: &'a [Rule],
    pub lms: Vec<Arpa>,
    pub weights: BTreeMap<String, f64>,
    pub distortion_limit: usize,
    /// The sides on which labels must match.
    pub hard_sides: &'a [usize],
}

impl Model<'_> {
    pub fn weight(&self, name: &str) -> f64 {
        self.weights.get(name).copied().unwrap_or(0.0)
    }

    /// The best score of each translation.
    pub fn translations(&self, source: &[&'static str]) -> BTreeMap<String, f64> {
        self.best_of(self.glued(source))
    }

    /// The same with no glue, where the whole must have this target label.
    pub fn translations_as(&self, goal: &str, source: &[&'static str]) -> BTreeMap<String, f64> {
        let whole = self.derivations(source).into_iter().filter(|it| it.labels[1] == goal);
        self.best_of(whole.map(|it| (it.words, it.score)).collect())
    }

    fn best_of(&self, derivations: Vec<(Vec<&'static str>, f64)>) -> BTreeMap<String, f64> {
        let mut best = BTreeMap::new();
        for (words, score) in derivations {
            let lms = self
                .lms
                .iter()
                .enumerate()
                .map(|(i, lm)| self.weight(&format!("lm{i}")) * lm.sentence(&words));
            let known = best.entry(words.join(" ")).or_insert(f64::NEG_INFINITY);
            *known = known.max(score + lms.sum::<f64>());
        }
        best
    }

    fn glued(&self, source: &[&'static str]) -> Vec<(Vec<&'static str>, f64)> {
        let mut all = Vec::from_iter(source.is_empty().then(|| (Vec::new(), 0.0)));
        for cut in 1..=source.len() {
            let rests = self.glued(&source[cut..]);
            for first in self.derivations(&source[..cut]) {
                all.extend(rests.iter().map(|(words, score)| {
                    ([&first.words[..], words].concat(), first.score + score + self.weight("glue"))
                }));
            }
        }
        all
    }

    fn derivations(&self, source: &[&'static str]) -> Vec<Derivation> {
        let rules = self.rules.iter().filter(|_| source.len() <= self.distortion_limit);
        let applications = rules.flat_map(|rule| {
            self.fillings(&rule.source, source, source.len()).into_iter().map(move |f| (rule, f))
        });
        let fits = |(rule, fillers): &(&Rule, Vec<Derivation>)| {
            let mut both = rule.labels[1..].iter().zip(fillers);
            both.all(|(gap, filler)| {
                self.hard_sides.iter().all(|&side| gap[side] == filler.labels[side])
            })
        };
        let mut all: Vec<_> =
            applications.filter(fits).map(|(rule, fillers)| self.apply(rule, &fillers)).collect();
        if let ([word], []) = (source, &all[..]) {
            let item = vec![Item::Word(word)];
            all.push(self.apply(
                &Rule {
                    source: item.clone(),
                    target: item,
                    labels: vec![["X"; 2]],
                    probability: 1.0,
                },
                &[],
            ));
            all[0].score += self.weight("unknown");
        }
        all.into_iter().flat_map(|derivation| self.rewritten(derivation)).collect()
    }

    /// A derivation, and all that chains of unary rules make of it. Their target labels must always match.
    fn rewritten(&self, below: Derivation) -> Vec<Derivation> {
        let takes = |rule: &&Rule| {
            let mut sides = self.hard_sides.iter().chain(&[1]);
            rule.source == [Item::Gap(0)]
                && sides.all(|&side| rule.labels[1][side] == below.labels[side])
        };
        let above = self
            .rules
            .iter()
            .filter(takes)
            .map(|rule| self.apply(rule, std::slice::from_ref(&below)));
        above.flat_map(|it| self.rewritten(it)).chain([below.clone()]).collect()
    }

    /// Every way to match the items to the words, with gaps narrower than `whole`.
    fn fillings(
        &self,
        items: &[Item],
        words: &[&'static str],
        whole: usize,
    ) -> Vec<Vec<Derivation>> {
        match items {
            [] if words.is_empty() => vec![Vec::new()],
            [Item::Word(word), rest @ ..] if words.first() == Some(word) => {
                self.fillings(rest, &words[1..], whole)
            }
            [Item::Gap(_), rest @ ..] => {
                let cuts = (1..=words.len().min(whole - 1)).flat_map(|cut| {
                    self.fillings(rest, &words[cut..], whole)
                        .into_iter()
                        .map(move |others| (cut, others))
                });
                cuts.flat_map(|(cut, others)| {
                    self.derivations(&words[..cut])
                        .into_iter()
                        .map(move |first| [&[first], &others[..]].concat())
                })
                .collect()
            }
            _ => Vec::new(),
        }
    }

    fn apply(&self, rule: &Rule, fillers: &[Derivation]) -> Derivation {
        let (mut words, mut fired) =
            (Vec::new(), vec!["rules".into(), format!("root:{}", rule.labels[0].join(":"))]);
        for (place, item) in rule.target.iter().enumerate() {
            match *item {
                Item::Gap(gap) => words.extend(&fillers[gap].words),
                Item::Word(word) => {
                    let pair = rule
                        .linked_words()
                        .filter(|_| place == 0)
                        .map(|both| format!("pair:{}", both.join(":")));
                    fired.extend(["words".into(), pair.unwrap_or(format!("insert:{word}"))]);
                    words.push(word);
                }
            }
        }
        for (gap, filler) in rule.labels[1..].iter().zip(fillers) {
            for ((side, gap), filler) in
                ["source", "target"].into_iter().zip(gap).zip(filler.labels)
            {
                let outcome = if *gap == filler { "match" } else { "mismatch" };
                fired.extend([format!("{side}_{outcome}"), format!("{side}_subst:{gap}:{filler}")]);
            }
        }
        let own = self.weight("p") * rule.probability.ln()
            + fired.iter().map(|name| self.weight(name)).sum::<f64>();
        Derivation {
            words,
            score: own + fillers.iter().map(|filler| filler.score).sum::<f64>(),
            labels: rule.labels[0],
        }
    }
}
