//! A forest as other programs get it: a hypergraph whose edges' scores and features add up to those of
//! any derivation. docs/steering.md describes its JSON form.

use std::collections::BTreeMap;
use std::f32::consts::LN_10;

use hashbrown::HashMap;
use serde::Serialize;

use super::derivation::Derivation;
use super::feature::FeatureVector;
use super::forest::{Child, Forest, Step};
use super::name::{Labels, Name};
use super::rule::Token;
use crate::lm::{JoinCache, StateId};

/// Each node comes after the tails of its edges, and the last is the goal.
#[derive(Serialize)]
pub struct PrunedForest {
    nodes: Vec<Node>,
}

#[derive(Serialize)]
struct Node {
    span: [usize; 2],
    /// Of its best derivation.
    score: f32,
    edges: Vec<Edge>,
}

#[derive(Serialize)]
struct Edge {
    /// In source order.
    tails: Vec<usize>,
    source: Vec<Symbol>,
    target: Vec<Symbol>,
    /// Of the root, and then of each gap. Glue has none.
    labels: Vec<Labels>,
    score: f32,
    features: BTreeMap<String, f32>,
}

/// A word, or a gap's number from 1.
#[derive(Serialize)]
#[serde(untagged)]
enum Symbol {
    Word(String),
    Gap(u32),
}

impl Symbol {
    fn of(token: Token<String>) -> Self {
        match token {
            Token::Word(word) => Self::Word(word),
            Token::Gap(gap) => Self::Gap(gap + 1),
        }
    }
}

/// What the edges above a node need of it.
struct Written<'a> {
    index: usize,
    /// Any one of its derivations, since all have the same states.
    step: &'a Step,
    lm_states: Vec<StateId>,
}

struct Writer<'a> {
    forest: &'a Forest<'a>,
    words: Vec<&'a str>,
    /// The steps that each child keeps.
    kept: HashMap<Child, Vec<&'a Step>>,
    lms: Vec<JoinCache<'a>>,
    written: HashMap<Child, Written<'a>>,
    nodes: Vec<Node>,
}

impl PrunedForest {
    /// Keeps each edge that is in a derivation no more than `beam` below the best.
    pub fn of<'a>(forest: &'a Forest<'a>, beam: f32) -> Self {
        let (scorer, (written, nodes)) = (&forest.scorer, Default::default());
        let (words, kept) = (scorer.source.words(), prune(forest, beam));
        let lms = scorer.model.lms.iter().map(JoinCache::new).collect();
        let mut writer = Writer { forest, words, kept, lms, written, nodes };
        writer.write(forest.goal());
        Self { nodes: writer.nodes }
    }
}

fn best_through(forest: &Forest, child: Child, step: &Step) -> f32 {
    step.best + forest.substitution(child, step)
}

fn best_of(forest: &Forest, child: Child) -> f32 {
    forest
        .steps(child.hypothesis)
        .map(|it| best_through(forest, child, it))
        .fold(f32::MIN, f32::max)
}

/// Works from the goal down. A child's *slack* is how far below its best a derivation of it may be.
fn prune<'a>(forest: &'a Forest<'a>, beam: f32) -> HashMap<Child, Vec<&'a Step>> {
    let (mut kept, goal) = (HashMap::new(), forest.goal());
    // A hypothesis comes after its children, so the last that waits has heard from all above it.
    let mut waiting =
        BTreeMap::from([(goal.hypothesis, HashMap::<_, f32>::from_iter([(goal, beam)]))]);
    while let Some((hypothesis, children)) = waiting.pop_last() {
        for (child, slack) in children {
            let (best, steps): (_, &mut Vec<_>) =
                (best_of(forest, child), kept.entry(child).or_default());
            for step in forest.steps(hypothesis) {
                let left = slack - (best - best_through(forest, child, step));
                if left >= 0.0 {
                    steps.push(step);
                    for below in forest.children(step) {
                        let known = waiting
                            .entry(below.hypothesis)
                            .or_default()
                            .entry(below)
                            .or_insert(left);
                        *known = known.max(left);
                    }
                }
            }
        }
    }
    kept
}

impl<'a> Writer<'a> {
    /// Writes a child's node after all those below it, and returns its index.
    fn write(&mut self, child: Child) -> usize {
        if let Some(known) = self.written.get(&child) {
            return known.index;
        }
        let steps = self.kept.remove(&child).expect("a kept step keeps its children");
        let (edges, mut states): (Vec<_>, Vec<_>) =
            steps.iter().map(|it| self.edge(child, it)).unzip();
        let (span, index) = (self.forest.span(steps[0]), self.nodes.len());
        self.nodes.push(Node {
            span: [span.start, span.end],
            score: best_of(self.forest, child),
            edges,
        });
        self.written
            .insert(child, Written { index, step: steps[0], lm_states: states.swap_remove(0) });
        index
    }

    /// An edge, and the state that it gives under each language model.
    fn edge(&mut self, child: Child, step: &'a Step) -> (Edge, Vec<StateId>) {
        let (forest, mut features) = (self.forest, FeatureVector::default());
        let tails = forest.children(step).map(|below| self.write(below)).collect();
        let states = (0..self.lms.len()).map(|lm| self.add_lm(lm, step, &mut features)).collect();
        let derivation = self.derivation(step, true);
        derivation.add_rule_features(&mut features);
        // The features on a gap's labels depend on the filler's root, so they go with the filler's edge.
        forest
            .substitution_features(child, step)
            .into_iter()
            .for_each(|(it, value)| features.add(it, value));
        let source =
            derivation.source().into_iter().map(|it| it.map(|word| self.words[word].to_owned()));
        let edge = Edge {
            tails,
            source: source.map(Symbol::of).collect(),
            target: derivation
                .rule
                .target()
                .iter()
                .map(|it| Symbol::of(it.map(Name::text)))
                .collect(),
            labels: derivation.rule.labels().into(),
            score: step.score + forest.substitution(child, step),
            features: features.named(),
        };
        (edge, states)
    }

    /// A derivation that ends with a step. Below its fillers, only stateful features need it to go on.
    fn derivation(&self, step: &Step, has_fillers: bool) -> Derivation<'a> {
        let goes_on = self.forest.scorer.scores_gaps();
        let below = self.forest.children(step).filter(|_| has_fillers);
        let children = below.map(|child| self.derivation(self.written[&child].step, goes_on));
        Derivation::new(self.forest, step, children.collect())
    }

    /// Adds what a step adds to a language model's score, and returns its state.
    fn add_lm(&mut self, lm: usize, step: &Step, features: &mut FeatureVector) -> StateId {
        let (rule, model, cache) =
            (self.forest.rule(step), self.forest.scorer.model, &mut self.lms[lm]);
        let (mut whole, mut score) = (None, rule.lm_score(lm, model.lms.len()));
        for part in rule.parts(lm, model.lms.len()) {
            let next = match part[0] {
                Token::Word(_) => cache.words(part.iter().filter_map(|token| token.word())),
                Token::Gap(gap) => {
                    self.written[&self.forest.child(step, gap as usize)].lm_states[lm]
                }
            };
            match &mut whole {
                Some(whole) => score += cache.join(whole, next),
                None => whole = Some(next),
            }
        }
        features.add(model.lm_features[lm], LN_10 * score);
        whole.unwrap_or_default()
    }
}
