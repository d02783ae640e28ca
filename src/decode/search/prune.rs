//! The main loop of cube pruning: pop the best point, keep it, and score its neighbours.

use super::beams::{BeamEntry, Beams};
use super::cubes::{Cube, Cubes, Pruning};
use super::focus;
use super::frontier::{Candidate, Frontier};
use super::lm_scorer::LmScorer;
use super::point::Point;
use super::recombine::Recombiner;
use super::roots::Roots;
use crate::decode::forest::{Arena, Step};
use crate::decode::functions::{FeatureState, FeatureValues, Filler, StateNumbers};
use crate::decode::hypergraph::{Hypergraph, NodeId};
use crate::decode::name::Labels;
use crate::decode::sentence_scorer::SentenceScorer;
use crate::decode::settings::MustMatch;

/// The two opposite corners of a cube.
struct Corners<P> {
    first: P,
    last: P,
}

/// The search of one sentence.
pub struct CubePruner<'a, P> {
    graph: &'a Hypergraph,
    scorer: &'a SentenceScorer<'a>,
    cubes: Cubes<'a>,
    lms: LmScorer<'a>,
    beams: Beams,
    roots: Roots,
    /// For each of `Cubes::rules` that has been popped, the labels of its root that must match.
    root_labels: Vec<Option<Labels>>,
    arena: Arena,

    // For the current node.
    frontier: Frontier<P>,
    /// One for each cube.
    corners: Vec<Corners<P>>,
    recombiner: Recombiner,

    // Buffers for the stateful features.
    fillers: Vec<Filler<StateNumbers>>,
    features: FeatureValues,
}

impl<'a, P: Point> CubePruner<'a, P> {
    pub fn new(
        graph: &'a Hypergraph,
        scorer: &'a SentenceScorer,
        cubes: Cubes<'a>,
        lms: LmScorer<'a>,
    ) -> Self {
        Self {
            graph,
            scorer,
            cubes,
            lms,
            beams: Beams::new(),
            roots: Roots::new(scorer),
            root_labels: Vec::new(),
            arena: Arena::default(),
            frontier: Frontier::new(),
            corners: Vec::new(),
            recombiner: Recombiner::default(),
            fillers: Vec::new(),
            features: Vec::new(),
        }
    }

    /// Gives `None` if the last node gets no hypothesis.
    pub fn run(mut self, pruning: Pruning) -> anyhow::Result<Option<Arena>> {
        let scouted = pruning.scouting().map(|narrow| self.search(narrow, None)).transpose()?;
        let Some(first) = scouted.flatten() else { return self.search(pruning, None) };
        let regrets = focus::regrets(self.graph, &first);
        Ok(self.search(pruning, Some(&regrets))?.or(Some(first)))
    }

    /// With `regrets`, each node has limits of its own.
    fn search(
        &mut self,
        overall: Pruning,
        regrets: Option<&[f32]>,
    ) -> anyhow::Result<Option<Arena>> {
        let labels_must_match = self.graph.matched_sides != MustMatch::None;
        let pruning_of = |node: usize| {
            regrets.map_or(overall, |it| overall.focused(it[node], labels_must_match))
        };
        let nodes = 0..self.graph.nodes.len();
        self.arena.reserve(nodes.clone().map(|node| pruning_of(node).pop_limit.min(256)).sum());
        let mut pops_left = crate::decode::limits::most_pops();
        for node in nodes {
            let pruning = pruning_of(node);
            self.start_node(node, pruning);
            for _ in 0..pruning.pop_limit.min(pops_left) {
                let Some(index) = self.frontier.pop() else { break };
                let candidate = self.frontier.candidates[index].clone();
                self.keep(index, &candidate);
                self.push_neighbours(&candidate);
                pops_left -= 1;
            }
            anyhow::ensure!(
                pops_left > 0,
                "with pop_limit {}, a sentence's search cannot fit in memory; give a smaller one",
                overall.pop_limit
            );
            self.finish_node(node);
        }
        let arena = std::mem::take(&mut self.arena);
        self.beams = Beams::new();
        self.roots.clear();
        self.lms.clear_entries();
        Ok((arena.hypotheses.len() > self.recombiner.first).then_some(arena))
    }

    /// The number of language models, which in a simple search is known when compiling.
    fn lm_count(&self) -> usize {
        P::LMS.unwrap_or(self.lms.len())
    }

    /// Builds a node's cubes, and queues the first corner of each.
    fn start_node(&mut self, node: usize, pruning: Pruning) {
        self.cubes.build(node, &self.beams, pruning);
        self.lms.grow_rules(self.cubes.rules.len());
        if !P::IS_SIMPLE {
            self.root_labels.resize(self.cubes.rules.len(), None);
        }
        self.frontier.clear(pruning.beam);
        self.corners.clear();
        let is_goal = node + 1 == self.graph.nodes.len();
        self.recombiner.start_node(self.arena.hypotheses.len(), is_goal);
        for cube in 0..self.cubes.all.len() {
            let Cube { rules, gap_axes, .. } = self.cubes.all[cube];
            let axes = || std::iter::once(&rules).chain(gap_axes.of(&self.cubes.gap_axes));
            let first = P::new(axes().map(|axis| axis.start));
            let last = P::new(axes().map(|axis| axis.last()));
            self.corners.push(Corners { first: first.clone(), last });
            self.push(cube as u32, first);
        }
    }

    /// Queues the points one step further on.
    ///
    /// A point steps only along the last axis on which it has left the corner, and along the axes
    /// after that. So there is one path to each point, and no need for a set of those visited.
    fn push_neighbours(&mut self, Candidate { cube, point, .. }: &Candidate<P>) {
        for (axis, &index) in point.as_ref().iter().enumerate().rev() {
            let corners = &self.corners[*cube as usize];
            let (first, last) = (corners.first.as_ref()[axis], corners.last.as_ref()[axis]);
            if index < last {
                let mut next = point.clone();
                next.as_mut()[axis] += 1;
                self.push(*cube, next);
            }
            if index > first {
                break;
            }
        }
    }

    /// Scores a point, and offers it to the frontier.
    fn push(&mut self, cube: u32, point: P) {
        let (lm_count, indices) = (self.lm_count(), point.as_ref());
        let Self { graph, cubes, lms, beams, frontier, .. } = self;
        let ranked = cubes.rules[indices[0] as usize];
        let rule = || graph.rules(cubes.edge(cube)).rule(ranked.index);
        let mut step_score = ranked.score + cubes.all[cube as usize].arc_score;
        lms.score(indices, rule, lm_count, &mut step_score, &mut frontier.lm_states);
        let fillers: f32 = match self.scorer.reads_labels {
            true => self.score_labelled_fillers(cube, indices),
            false => indices[1..].iter().map(|&at| beams.entries[at as usize].score).sum(),
        };
        if P::LMS.is_none() && self.scorer.scores_gaps() {
            step_score = self.add_gap_features(cube, indices, step_score);
        }
        let score = step_score + fillers;
        self.frontier.push(Candidate { cube, point, score, step_score }, lm_count);
    }

    /// The sum of what each of a point's fillers is worth in its gap.
    #[inline(never)]
    fn score_labelled_fillers(&mut self, cube: u32, point: &[u32]) -> f32 {
        let Self { graph, cubes, beams, roots, scorer, .. } = self;
        let rule = graph.rules(cubes.edge(cube)).rule(cubes.rules[point[0] as usize].index);
        let mut gaps = rule.gap_labels().iter();
        let score = |&at: &u32| {
            let BeamEntry { score, hypothesis } = beams.entries[at as usize];
            gaps.next().map_or(score, |&gap| roots.best_in_gap(hypothesis, gap, scorer))
        };
        point[1..].iter().map(score).sum()
    }

    /// Puts a point's fillers in `fillers`.
    fn gather_fillers(&mut self, cube: u32, point: &[u32]) {
        let Self { graph, cubes, beams, arena, fillers, .. } = self;
        let filler = |(&entry, &tail): (&u32, &NodeId)| Filler {
            state: arena.hypotheses[beams.entries[entry as usize].hypothesis as usize]
                .state
                .numbers,
            span: graph.nodes[tail as usize].span.clone(),
        };
        fillers.clear();
        fillers.extend(point[1..].iter().zip(graph.tails(cubes.edge(cube))).map(filler));
    }

    /// What later scoring can see of a point. What nothing reads is left blank, so that more hypotheses
    /// recombine.
    fn state_of(&mut self, cube: u32, point: &[u32]) -> FeatureState {
        let (graph, scorer) = (self.graph, self.scorer);
        let mut state =
            FeatureState { labels: [scorer.model.x; 2], numbers: StateNumbers::default() };
        if !P::IS_SIMPLE {
            let (cubes, ranked) = (&self.cubes, point[0] as usize);
            let rule = move || graph.rules(cubes.edge(cube)).rule(cubes.rules[ranked].index);
            let reduce = || graph.matched_sides.reduce(scorer.root_labels(rule()), scorer.model.x);
            state.labels = *self.root_labels[ranked].get_or_insert_with(reduce);
            if P::LMS.is_none() && scorer.scores_gaps() {
                let rule = rule();
                self.gather_fillers(cube, point);
                state.numbers = scorer.state(rule, &self.fillers);
            }
        }
        state
    }

    /// Returns `score` plus the weighted features that depend on the words of a point's fillers.
    #[inline(never)]
    fn add_gap_features(&mut self, cube: u32, point: &[u32], score: f32) -> f32 {
        self.gather_fillers(cube, point);
        let Self { graph, cubes, fillers, features, .. } = self;
        features.clear();
        let rule = graph.rules(cubes.edge(cube)).rule(cubes.rules[point[0] as usize].index);
        self.scorer.score_gaps(rule, fillers, features);
        let weights = self.scorer.weights;
        features.iter().fold(score, |sum, &(feature, value)| sum + weights.of(feature) * value)
    }

    /// Records a popped candidate as one more way to make its hypothesis.
    fn keep(&mut self, index: usize, candidate: &Candidate<P>) {
        let (lm_count, point) = (self.lm_count(), candidate.point.as_ref());
        let state = self.state_of(candidate.cube, point);
        let Self { cubes, beams, arena, frontier, recombiner, .. } = self;
        let edge = cubes.all[candidate.cube as usize].edge;
        let rule = cubes.rules[point[0] as usize].index;
        let first_child = arena.children.len();
        arena.children.extend(point[1..].iter().map(|&at| beams.entries[at as usize].hypothesis));
        let id = recombiner.find_or_add(&mut arena.hypotheses, frontier, index, state, lm_count);
        let hypothesis = &mut arena.hypotheses[id as usize];
        hypothesis.score = hypothesis.score.max(candidate.score);
        let previous = std::mem::replace(&mut hypothesis.last_step, arena.steps.len() as u32);
        let (first_child, score, best) =
            (first_child as u32, candidate.step_score, candidate.score);
        arena.steps.push(Step { edge, rule, first_child, score, best, previous });
    }

    /// Makes the node's hypotheses available to later nodes.
    fn finish_node(&mut self, node: usize) {
        let lm_count = self.lm_count();
        let Self { graph, beams, roots, arena, scorer, lms, frontier, recombiner, .. } = self;
        if scorer.reads_labels {
            roots.add_new_hypotheses(arena, graph, scorer);
        }
        // A layer also has the hypotheses just before its own.
        let inherited = graph.nodes[node].is_layer.then(|| beams.entries_by_hypothesis(node - 1));
        let inherited = inherited.unwrap_or_default();
        let first = recombiner.first - inherited.len();
        for entry in
            beams.add_node(&arena.hypotheses, first, graph.matched_sides != MustMatch::None)
        {
            match inherited.get(entry.hypothesis as usize - first) {
                Some(&earlier) => lms.repeat_entry(earlier),
                None => lms.push_entry(
                    frontier.lm_states_of(recombiner.founder(entry.hypothesis), lm_count),
                ),
            }
        }
    }
}
