//! One JSON object for each rule.

use schemars::JsonSchema;

use super::spelling::{Spelling, put_joined};
use super::{Format, FormatSpec};
use crate::corpus::Side;
use crate::extract::fragment::{self, Step};
use crate::extract::rule::Symbol;
use crate::support::bytes::Strings;
use crate::support::number::{Number, put_index};
use crate::table::{ScoredRule, Scores};

pub const SPEC: FormatSpec = FormatSpec {
    holds_dependencies: true,
    holds_fragments: true,
    word: quote,
    category: escape,
    ..FormatSpec::plain(|spelling| Box::new(Jsonl { spelling, labels: Strings::default() }))
};

/// One line of a `jsonl` export.
#[derive(JsonSchema)]
#[expect(dead_code, reason = "it gives the schema; lines are written directly, for speed")]
struct Rule {
    source: Vec<WordOrGap>,
    target: Vec<WordOrGap>,
    /// The root's label, then each gap's in order of number.
    source_labels: Vec<String>,
    target_labels: Vec<String>,
    /// The links between words, as source and target symbol positions.
    alignment: Vec<[u16; 2]>,
    count: f64,
    scores: Scores,
    /// In a table with provenance: the features of the corpora that the rule came from.
    provenance: Option<Vec<String>>,
    /// In a dependency rule: the head's position in `source`, or null in a floating structure.
    head: Option<u16>,
    /// In an exact rule: the fragment. A node is its label and then its children, and a leaf is as in `source`.
    source_tree: Option<serde_json::Value>,
    target_tree: Option<serde_json::Value>,
}

/// A word, or a gap's number. Gaps are numbered from 1 in source order.
#[derive(JsonSchema)]
#[schemars(untagged)]
#[expect(dead_code, reason = "it gives the schema")]
enum WordOrGap {
    Word(String),
    Gap(u16),
}

pub fn schema() -> schemars::Schema {
    schemars::schema_for!(Rule)
}

fn quote(word: &[u8], out: &mut Vec<u8>) {
    serde_json::to_writer(out, &String::from_utf8_lossy(word)).expect("a Vec takes any write");
}

/// Writes a JSON string without its quotes, since a label is made of several categories.
fn escape(name: &[u8], out: &mut Vec<u8>) {
    let mut quoted = Vec::new();
    quote(name, &mut quoted);
    out.extend_from_slice(&quoted[1..quoted.len() - 1]);
}

struct Jsonl<'a> {
    spelling: &'a Spelling,
    labels: Strings,
}

impl Format for Jsonl<'_> {
    fn write(&mut self, rule: &ScoredRule, out: &mut Vec<u8>) {
        for (side, key) in Side::BOTH.into_iter().zip([r#"{"source":["#, r#"],"target":["#]) {
            out.extend_from_slice(key.as_bytes());
            put_joined(out, rule.sides[side as usize], b',', |&symbol, out| {
                self.put_symbol(side, symbol, out)
            });
        }
        for (side, key) in
            Side::BOTH.into_iter().zip([r#"],"source_labels":["#, r#"],"target_labels":["#])
        {
            out.extend_from_slice(key.as_bytes());
            self.spelling.labels(rule, side, &mut self.labels);
            put_joined(out, self.labels.iter(), b',', |label, out| {
                [b"\"", label, b"\""].iter().for_each(|text| out.extend_from_slice(text));
            });
        }
        out.extend_from_slice(br#"],"alignment":["#);
        put_joined(out, rule.links, b',', |link, out| {
            out.push(b'[');
            put_joined(out, [link.source, link.target], b',', |i, out| put_index(out, i.into()));
            out.push(b']');
        });
        out.extend_from_slice(br#"],"count":"#);
        Number(rule.count).put(out);
        out.extend_from_slice(br#","scores":{"#);
        put_joined(
            out,
            Scores::NAMES.iter().zip(rule.scores.values()),
            b',',
            |(name, score), out| {
                [b"\"", name.as_bytes(), b"\":"]
                    .iter()
                    .for_each(|text| out.extend_from_slice(text));
                Number(score).put(out);
            },
        );
        out.push(b'}');
        if !self.spelling.provenance.is_empty() {
            let names = Vec::from_iter(self.spelling.provenance_of(rule));
            out.extend(format!(r#","provenance":{}"#, serde_json::json!(names)).bytes());
        }
        if !rule.nodes.is_empty() {
            out.extend(format!(r#","head":{}"#, serde_json::json!(rule.head())).bytes());
        }
        self.put_fragments(rule, out);
        out.extend_from_slice(b"}\n");
    }
}

impl Jsonl<'_> {
    fn put_symbol(&self, side: Side, symbol: Symbol, out: &mut Vec<u8>) {
        match symbol {
            Symbol::Word(word) => self.spelling.put_word(side, word, out),
            Symbol::Gap(gap) => put_index(out, gap as usize),
        }
    }

    /// Writes the two tree fragments of an `exact` rule as nested arrays, if it has them.
    fn put_fragments(&self, rule: &ScoredRule, out: &mut Vec<u8>) {
        let (mut leaves, mut last_side) = (rule.sides.into_iter().flatten(), None);
        for (side, step) in fragment::steps(rule.fragments) {
            if last_side.replace(side) != Some(side) {
                out.extend(format!(r#","{side}_tree":"#).bytes());
            } else if !matches!(step, Step::Close) {
                out.push(b',');
            }
            match step {
                Step::Open(category) => {
                    out.extend(b"[\"");
                    self.spelling.put_category(side, category, out);
                    out.push(b'"');
                }
                Step::Leaf => {
                    self.put_symbol(side, *leaves.next().expect("a leaf is a symbol"), out)
                }
                Step::Close => out.push(b']'),
            }
        }
    }
}
