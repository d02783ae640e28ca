//! Lays out a sentence pair: the source across the top, the target down the side, and the grid of links.

use serde::Serialize;

use crate::corpus::{NameKind, Sentence, SentencePair, Side};
use crate::extract::PhrasePair;
use crate::table::Vocabulary;

/// In pixels.
const ROW: f32 = 22.0;
const LEVEL: f32 = 28.0;
const MARGIN: f32 = 10.0;

#[derive(Clone, Copy, Serialize)]
pub struct Rectangle {
    x: f32,
    y: f32,
    width: f32,
    height: f32,
}

/// Some text, by its middle.
#[derive(Serialize)]
struct Text {
    at: [f32; 2],
    text: String,
    class: &'static str,
}

#[derive(Default, Serialize)]
pub struct Picture {
    size: [f32; 2],
    /// For each side, where each word's column or row starts, and where the last ends.
    edges: [Vec<f32>; 2],
    texts: Vec<Text>,
    branches: Vec<[[f32; 2]; 2]>,
    links: Vec<Rectangle>,
}

/// Roughly, since the reader's browser picks the font.
pub(super) fn width(text: &str) -> f32 {
    let of = |char: char| match char {
        '\u{2e80}'.. => 14.5,
        _ if char.is_uppercase() => 9.5,
        _ => 7.8,
    };
    text.chars().map(of).sum::<f32>() + 10.0
}

/// A node of a tree.
struct Placed {
    label: String,
    parent: Option<usize>,
    /// 0 for a part of speech, and otherwise one more than its highest child.
    height: usize,
    words: std::ops::Range<usize>,
}

/// The words of one side, and its nodes in preorder.
fn describe(sentence: &Sentence, side: Side, names: &Vocabulary) -> (Vec<String>, Vec<Placed>) {
    let text =
        |kind, number: u32| String::from_utf8_lossy(names[kind].get(number as usize)).into_owned();
    let mut nodes: Vec<Placed> = Vec::new();
    for node in &sentence.tree.nodes {
        let parent = nodes.iter().rposition(|other| other.words.end >= node.span.end());
        let label = text(NameKind::Category(side), node.category.0);
        nodes.push(Placed { label, parent, height: 0, words: node.span.start()..node.span.end() });
    }
    for index in (0..nodes.len()).rev() {
        if let Some(parent) = nodes[index].parent {
            nodes[parent].height = nodes[parent].height.max(nodes[index].height + 1);
        }
    }
    (sentence.words.iter().map(|word| text(NameKind::Word(side), word.0)).collect(), nodes)
}

fn running_sums(start: f32, steps: impl Iterator<Item = f32>) -> Vec<f32> {
    let mut sums = vec![start];
    steps.for_each(|step| sums.push(sums[sums.len() - 1] + step));
    sums
}

impl Picture {
    pub fn new(pair: &SentencePair, names: &Vocabulary) -> Self {
        let [source, target] =
            Side::BOTH.map(|side| describe(&pair.sides[side as usize], side, names));
        let levels = |nodes: &[Placed]| nodes.first().map_or(0, |root| root.height + 1);
        let widest = |texts: &mut dyn Iterator<Item = &String>| {
            texts.map(|text| width(text)).fold(ROW, f32::max)
        };
        // How far each level of a tree is from the grid. The words are the first.
        let level_width = |level| {
            widest(&mut target.1.iter().filter(|it| it.height == level).map(|it| &it.label)) + 12.0
        };
        let across = running_sums(
            0.0,
            [widest(&mut target.0.iter())]
                .into_iter()
                .chain((0..levels(&target.1)).map(level_width)),
        );
        let down = running_sums(0.0, (0..=levels(&source.1)).map(|_| LEVEL));
        let column = |word: usize| {
            let own = source.1.iter().filter(|node| node.words == (word..word + 1));
            widest(&mut own.map(|node| &node.label).chain([&source.0[word]]))
        };
        let edges = [
            running_sums(MARGIN + across[across.len() - 1], (0..source.0.len()).map(column)),
            running_sums(MARGIN + down[down.len() - 1], target.0.iter().map(|_| ROW)),
        ];
        let mut picture = Self {
            size: edges.each_ref().map(|it| it[it.len() - 1] + MARGIN),
            edges,
            ..Self::default()
        };
        picture.draw(0, source, &down);
        picture.draw(1, target, &across);
        let cell = |link: &crate::corpus::Link| {
            picture.cells([link.source, link.target].map(|at| [at.into(), usize::from(at) + 1]))
        };
        picture.links = pair.links.iter().map(cell).collect();
        picture
    }

    fn draw(&mut self, side: usize, (words, nodes): (Vec<String>, Vec<Placed>), levels: &[f32]) {
        let (edges, grid) = (&self.edges[side], self.edges[1 - side][0]);
        let point = |along: f32, away: f32| {
            if side == 0 { [along, grid - away] } else { [grid - away, along] }
        };
        let middle = |words: &std::ops::Range<usize>| edges[words.start].midpoint(edges[words.end]);
        let level = |level: usize| levels[level].midpoint(levels[level + 1]);
        let reach = |node: &Placed| if side == 0 { 8.0 } else { width(&node.label) / 2.0 - 3.0 };
        for (index, text) in words.into_iter().enumerate() {
            self.texts.push(Text {
                at: point(middle(&(index..index + 1)), level(0)),
                text,
                class: "word",
            });
        }
        for node in &nodes {
            let (along, away) = (middle(&node.words), level(node.height + 1));
            self.texts.push(Text {
                at: point(along, away),
                text: node.label.clone(),
                class: "label",
            });
            if let Some(parent) = node.parent.map(|parent| &nodes[parent]) {
                let (above, foot) =
                    (middle(&parent.words), level(parent.height + 1) - reach(parent));
                // A branch runs straight until the level below its parent, so that it crosses no label.
                let bend = point(
                    along,
                    (level(parent.height) + reach(node)).min(foot).max(away + reach(node)),
                );
                self.branches
                    .extend([[point(along, away + reach(node)), bend], [bend, point(above, foot)]]);
            }
        }
    }

    fn cells(&self, [[left, right], [top, bottom]]: [[usize; 2]; 2]) -> Rectangle {
        let [xs, ys] = &self.edges;
        Rectangle {
            x: xs[left],
            y: ys[top],
            width: xs[right] - xs[left],
            height: ys[bottom] - ys[top],
        }
    }

    pub fn frame(&self, phrase: PhrasePair) -> Rectangle {
        self.cells(phrase.spans().map(|span| [span.start(), span.end()]))
    }
}
