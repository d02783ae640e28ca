//! Lays a derivation out as a picture: a box for each rule, over the source words that it covers.

use serde::Serialize;

use super::picture::width;
use super::translation::Applied;

const ROW: f32 = 46.0;
const MARGIN: f32 = 8.0;

#[derive(Serialize)]
pub struct Drawing<'a> {
    size: [f32; 2],
    translation: &'a str,
    boxes: Vec<Placed<'a, Applied>>,
    words: Vec<Placed<'a, String>>,
}

#[derive(Serialize)]
struct Placed<'a, T> {
    x: f32,
    y: f32,
    width: f32,
    item: &'a T,
}

impl<'a> Drawing<'a> {
    pub fn new(words: &'a [String], rules: &'a [Applied], translation: &'a str) -> Self {
        let mut widths = Vec::from_iter(words.iter().map(|word| width(word)));
        // Each rule comes before those inside it, so going backwards lets those widen the words first.
        for Applied { span: [start, end], sides, .. } in rules.iter().rev() {
            let needed = width(&sides[0]).max(width(&sides[1]));
            let lacking = (needed - widths[*start..*end].iter().sum::<f32>()).max(0.0);
            widths[*start..*end]
                .iter_mut()
                .for_each(|width| *width += lacking / (end - start) as f32);
        }
        let edge = |word: usize| MARGIN + widths[..word].iter().sum::<f32>();
        let top = |depth: usize| MARGIN + ROW * (depth + 1) as f32;
        let rows = rules.iter().map(|rule| rule.depth + 1).max().unwrap_or(0);
        let of_rule = |item: &'a Applied| {
            let [start, end] = item.span.map(edge);
            Placed { x: start, y: top(item.depth), width: end - start, item }
        };
        let of_word = |(at, item)| Placed { x: edge(at), y: top(rows), width: widths[at], item };
        Self {
            size: [edge(words.len()).max(MARGIN + width(translation)) + MARGIN, top(rows + 1)],
            translation,
            boxes: rules.iter().map(of_rule).collect(),
            words: words.iter().enumerate().map(of_word).collect(),
        }
    }
}
