//! One tree of rules over a sentence, and what can be read off it.

use std::ops::Range;

use super::feature::FeatureVector;
use super::forest::{Forest, Step};
use super::functions::{Filler, StateNumbers};
use super::name::Name;
use super::rule::{Rule, Token};
use super::tree::{Branch, TreeNode};

pub struct Derivation<'a> {
    forest: &'a Forest<'a>,
    /// In a lattice, the index of the arc under each source word of its rule.
    arcs: &'a [u32],
    state: StateNumbers,
    pub rule: Rule<'a>,
    pub span: Range<usize>,
    /// The fillers of its gaps, in source order.
    pub children: Vec<Derivation<'a>>,
}

impl<'a> Derivation<'a> {
    pub fn new(forest: &'a Forest<'a>, step: &Step, children: Vec<Self>) -> Self {
        let (rule, span, arcs) = (forest.rule(step), forest.span(step), forest.arcs(step));
        let mut whole = Self { forest, arcs, state: StateNumbers::default(), rule, span, children };
        if forest.scorer.scores_gaps() {
            whole.state = forest.scorer.state(rule, &whole.fillers());
        }
        whole
    }

    fn fillers(&self) -> Vec<Filler<StateNumbers>> {
        let filler = |child: &Self| Filler { state: child.state, span: child.span.clone() };
        self.children.iter().map(filler).collect()
    }

    /// Visits this derivation and all those inside it.
    pub fn for_each(&self, visit: &mut impl FnMut(&Self)) {
        visit(self);
        self.children.iter().for_each(|child| child.for_each(visit));
    }

    /// Whether its rule stands in for a word that no grammar translates.
    pub fn is_unknown_word(&self) -> bool {
        self.rule
            .features()
            .iter()
            .any(|&(feature, _)| feature == self.forest.scorer.model.built_in.unknown)
    }

    /// Visits each target word in order, with the derivation that has it and its index in the rule.
    pub(super) fn for_each_word(&self, visit: &mut impl FnMut(Name, &Self, usize)) {
        for (index, token) in self.rule.target().iter().enumerate() {
            match *token {
                Token::Word(word) => visit(word, self, index),
                Token::Gap(gap) => self.children[gap as usize].for_each_word(visit),
            }
        }
    }

    pub(super) fn names(&self) -> Vec<Name> {
        let mut names = Vec::new();
        self.for_each_word(&mut |word, _, _| names.push(word));
        names
    }

    pub fn words(&self) -> Vec<String> {
        self.names().into_iter().map(Name::text).collect()
    }

    /// Its words, with each unknown one put in the place of the `{}` of `mark`.
    pub fn marked_words(&self, mark: &str) -> Vec<String> {
        let mut words = Vec::new();
        self.for_each_word(&mut |word, part, _| {
            let split = part.forest.scorer.model.built_in.split;
            let is_split = part.rule.features().iter().any(|it| Some(it.0) == split);
            let is_copy = part.is_unknown_word() && !is_split;
            words.push(if is_copy { mark.replace("{}", &word.text()) } else { word.text() });
        });
        words
    }

    /// Adds the features of the topmost rule, with its fillers and span, but not the language
    /// models'.
    pub fn add_own_features(&self, features: &mut FeatureVector) {
        let (scorer, mut on_labels) = (&self.forest.scorer, Vec::new());
        self.add_rule_features(features);
        for (&gap, child) in self.rule.gap_labels().iter().zip(&self.children) {
            scorer.score_labels(gap, scorer.root_labels(child.rule), &mut on_labels);
        }
        on_labels.into_iter().for_each(|(feature, value)| features.add(feature, value));
    }

    /// The same, less the features on its fillers' labels.
    pub(super) fn add_rule_features(&self, features: &mut FeatureVector) {
        let Self { forest: Forest { scorer, graph, .. }, rule, span, arcs, .. } = self;
        let mut of_gaps = Vec::new();
        if scorer.scores_gaps() {
            scorer.score_gaps(*rule, &self.fillers(), &mut of_gaps);
        }
        let of_arcs = arcs.iter().flat_map(|&arc| &graph.arcs[arc as usize].features);
        let all = rule.features().iter().chain(of_arcs).chain(&of_gaps);
        all.for_each(|&(feature, value)| features.add(feature, value));
        if rule.set.has_selection()
            && let Some(context) = scorer.selection_context(span.clone())
        {
            let value =
                scorer.selection_scores(rule.set, &context, &mut Vec::new())(rule.index as u32);
            features.add(scorer.model.built_in.selection, value);
        }
    }

    /// The links between source and target positions, in target order.
    pub fn alignment(&self) -> Vec<(usize, usize)> {
        let (mut links, mut target) = (Vec::new(), 0);
        self.for_each_word(&mut |_, part, index| {
            let linked = part.rule.links().iter().filter(|link| usize::from(link.target) == index);
            links.extend(linked.map(|link| (part.source_position(link.source.into()), target)));
            target += 1;
        });
        links
    }

    /// The source side of its rule: the index of each word among the source's, or the number of a gap.
    pub fn source(&self) -> Vec<Token<usize>> {
        let mut placed = Vec::from_iter(
            (0..).zip(&self.children).map(|(gap, it)| (it.span.start, Token::Gap(gap))),
        );
        if self.forest.graph.arcs.is_empty() {
            let own =
                self.span.clone().filter(|at| !self.children.iter().any(|it| it.span.contains(at)));
            placed.extend(own.map(|at| (at, Token::Word(at))));
        }
        let arcs = self.arcs.iter().map(|&arc| arc as usize);
        placed.extend(arcs.map(|arc| (self.forest.graph.arcs[arc].start, Token::Word(arc))));
        placed.sort_by_key(|&(position, _)| position);
        placed.into_iter().map(|(_, token)| token).collect()
    }

    /// Where a source word of the rule starts in the sentence or the lattice.
    fn source_position(&self, symbol: usize) -> usize {
        if !self.arcs.is_empty() {
            let arc = self.source()[symbol].word().expect("a link is between words");
            return self.forest.graph.arcs[arc].start;
        }
        let skip_gap = |position, child: &Self| {
            if child.span.start < position { position + child.span.len() - 1 } else { position }
        };
        self.children.iter().fold(self.span.start + symbol, skip_gap)
    }

    /// Appends a node for its rule or, if that is glue, those of its fillers. Spans are moved by `offset`.
    pub fn add_to_tree(&self, offset: usize, out: &mut Vec<Branch>) {
        let mut children = Vec::new();
        for token in self.rule.target() {
            match *token {
                Token::Word(word) => children.push(Branch::Word(word)),
                Token::Gap(gap) => self.children[gap as usize].add_to_tree(offset, &mut children),
            }
        }
        match self.rule.labels().first() {
            Some(&[source_label, label]) => {
                let span = [offset + self.span.start, offset + self.span.end];
                out.push(Branch::Rule(TreeNode { label, source_label, span, children }));
            }
            None => out.extend(children),
        }
    }
}
