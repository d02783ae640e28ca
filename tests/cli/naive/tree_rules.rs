//! The `exact` and `ghkm` rules of one pair.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::rules::{PhrasePair, overlaps};
use super::{Limits, Occurrence, Pair, Span, Tree, contains, has, phrase_pairs};

/// Every set of items in which each two go together.
fn subsets<T: Clone>(items: &[T], go_together: &impl Fn(&T, &T) -> bool) -> Vec<Vec<T>> {
    let Some((last, rest)) = items.split_last() else { return vec![Vec::new()] };
    let without = subsets(rest, go_together);
    let fitting = without.iter().filter(|set| set.iter().all(|item| go_together(item, last)));
    fitting
        .map(|set| [&set[..], std::slice::from_ref(last)].concat())
        .chain(without.clone())
        .collect()
}

impl Tree {
    fn all(&self) -> Vec<&Tree> {
        [self].into_iter().chain(self.children.iter().flat_map(Tree::all)).collect()
    }

    fn topmost(&self, span: Span) -> Option<&Tree> {
        self.all().into_iter().find(|node| node.span == span)
    }

    fn fragment(&self, words: &[String], gaps: &[Span]) -> Value {
        match gaps.iter().position(|&gap| gap == self.span) {
            Some(gap) => json!(gap + 1),
            None if self.children.is_empty() => json!([self.label, words[self.span.0]]),
            None => [json!(self.label)]
                .into_iter()
                .chain(self.children.iter().map(|it| it.fragment(words, gaps)))
                .collect(),
        }
    }
}

pub fn exact(pair: &Pair, max_frontier: usize) -> Vec<Occurrence> {
    let trees = pair.sides.each_ref().map(|side| side.tree.as_ref().unwrap());
    let mut sites = phrase_pairs(pair, &Limits { max_span: 99, loose: [99; 2], ..Limits::DEFAULT });
    sites.retain(|site| (0..2).all(|side| trees[side].topmost(site[side]).is_some()));
    let mut all = Vec::new();
    for &root in &sites {
        let is_inside = |site: &PhrasePair| {
            site[0] != root[0] && (0..2).all(|side| contains(root[side], site[side]))
        };
        let inside: Vec<_> = sites.iter().copied().filter(is_inside).collect();
        let mut choices = subsets(&inside, &|a, b| !overlaps(a[0], b[0]) && !overlaps(a[1], b[1]));
        let width = |phrase: &PhrasePair| phrase[0].1 - phrase[0].0;
        choices.retain(|gaps| {
            width(&root) + gaps.len() - gaps.iter().map(width).sum::<usize>() <= max_frontier
        });
        for gaps in &choices {
            let node =
                |side: usize, phrase: &PhrasePair| trees[side].topmost(phrase[side]).unwrap();
            let labels = [0, 1].map(|side| {
                [root].iter().chain(gaps).map(|it| node(side, it).label.clone()).collect()
            });
            let spans = |side: usize| gaps.iter().map(|gap| gap[side]).collect::<Vec<_>>();
            let [source, target] = [0, 1]
                .map(|side| node(side, &root).fragment(&pair.sides[side].words, &spans(side)));
            let (gaps, weight) = (gaps.clone(), 1.0 / choices.len() as f64);
            all.push(Occurrence {
                root,
                gaps,
                labels,
                rest: json!([null, source, target]),
                weight,
            });
        }
    }
    all
}

#[derive(Clone, Copy, Debug)]
pub struct Composition {
    pub depth: usize,
    pub size: usize,
    pub nodes: usize,
    pub scope: usize,
}

#[derive(Clone)]
struct Fragment<'a> {
    gaps: Vec<&'a Tree>,
    depth: usize,
    size: usize,
    nodes: usize,
    is_minimal: bool,
}

struct Graph<'a> {
    pair: &'a Pair,
    root: &'a Tree,
    limits: Composition,
}

impl<'a> Graph<'a> {
    fn targets(&self, word: usize) -> Vec<usize> {
        self.pair.links.iter().filter(|link| link.0 == word).map(|link| link.1).collect()
    }

    /// The node that an unaligned source word hangs from.
    fn attachment(&self, word: usize) -> &'a Tree {
        let nearest = |words: Vec<usize>| {
            words.into_iter().map(|it| self.targets(it)).find(|it| !it.is_empty())
        };
        let (left, right) =
            (nearest((0..word).rev().collect()), nearest((word..self.pair.lengths()[0]).collect()));
        let Some(targets) = left.zip(right).map(|both| [both.0, both.1].concat()) else {
            return self.root;
        };
        self.root
            .all()
            .into_iter()
            .rfind(|node| targets.iter().all(|&it| has(node.span, it)))
            .unwrap()
    }

    fn hanging_from(&self, node: &Tree) -> Vec<usize> {
        let unaligned = (0..self.pair.lengths()[0]).filter(|&word| !self.pair.is_aligned(0, word));
        unaligned.filter(|&word| std::ptr::eq(self.attachment(word), node)).collect()
    }

    fn sources(&self, node: &Tree) -> BTreeSet<usize> {
        let linked =
            self.pair.links.iter().filter(|link| has(node.span, link.1)).map(|link| link.0);
        linked.chain(node.all().into_iter().flat_map(|below| self.hanging_from(below))).collect()
    }

    fn phrase(&self, node: &Tree) -> Option<PhrasePair> {
        let sources = self.sources(node);
        Some([(*sources.first()?, sources.last()? + 1), node.span])
    }

    fn is_frontier(&self, node: &Tree) -> bool {
        let parent = self
            .root
            .all()
            .into_iter()
            .find(|it| it.children.iter().any(|child| std::ptr::eq(child, node)));
        let is_closed = |[f, e]: PhrasePair| {
            self.pair.links.iter().all(|link| !has(f, link.0) || has(e, link.1))
        };
        self.phrase(node).is_some_and(is_closed)
            && parent.is_none_or(|it| self.sources(it) != self.sources(node))
    }

    /// Every fragment that goes through `node`, and is minimal or within the limits. A fragment that is
    /// neither stays so as it grows, and real trees have too many to list them all first.
    fn fragments(&self, node: &'a Tree) -> Vec<Fragment<'a>> {
        let own = usize::from(!node.children.is_empty() || !self.hanging_from(node).is_empty());
        let mut all =
            vec![Fragment { gaps: Vec::new(), depth: own, size: own, nodes: 1, is_minimal: true }];
        let Composition { depth, size, nodes, .. } = self.limits;
        let fits = |it: &Fragment| {
            it.is_minimal || (it.depth <= depth && it.size <= size && it.nodes <= nodes)
        };
        for child in &node.children {
            let mut options = self.fragments(child);
            if self.is_frontier(child) {
                options.iter_mut().for_each(|option| option.is_minimal = false);
                options.push(Fragment {
                    gaps: vec![child],
                    depth: 0,
                    size: 0,
                    nodes: 1,
                    is_minimal: true,
                });
            }
            let join = |a: &Fragment<'a>, b: &Fragment<'a>| Fragment {
                gaps: [&a.gaps[..], &b.gaps].concat(),
                depth: a.depth.max(b.depth + 1),
                size: a.size + b.size,
                nodes: a.nodes + b.nodes,
                is_minimal: a.is_minimal && b.is_minimal,
            };
            all = all.iter().flat_map(|a| options.iter().map(move |b| join(a, b))).collect();
            all.retain(fits);
        }
        all
    }
}

pub fn ghkm(pair: &Pair, limits: Composition) -> Vec<Occurrence> {
    let (graph, mut all) =
        (Graph { pair, root: pair.sides[1].tree.as_ref().unwrap(), limits }, Vec::new());
    for node in graph
        .root
        .all()
        .into_iter()
        .filter(|node| !pair.links.is_empty() && graph.is_frontier(node))
    {
        for Fragment { gaps: mut nodes, .. } in graph.fragments(node) {
            nodes.sort_by_key(|gap| graph.phrase(gap));
            let (root, gaps) = (
                graph.phrase(node).unwrap(),
                Vec::from_iter(nodes.iter().map(|it| graph.phrase(it).unwrap())),
            );
            let in_gap = |word: usize| gaps.iter().any(|gap| has(gap[0], word));
            let unmarked =
                gaps.iter().filter(|gap| gap[0].0 == root[0].0 || in_gap(gap[0].0 - 1)).count();
            if unmarked + usize::from(in_gap(root[0].1 - 1)) <= limits.scope {
                let target: Vec<_> =
                    [node].iter().chain(&nodes).map(|node| node.label.clone()).collect();
                let labels = [vec!["X".into(); target.len()], target];
                all.push(Occurrence {
                    root,
                    gaps,
                    labels,
                    rest: json!([null, null, null]),
                    weight: 1.0,
                });
            }
        }
    }
    all
}
