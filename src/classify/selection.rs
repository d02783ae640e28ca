//! The features of rule selection, and the probabilities that a trained model gives.
//!
//! The model chooses among the rules of one source side, by the source tree over the span. Each
//! feature of a rule is used alone, and also crossed with each feature of that context.

use std::io::Write;
use std::path::Path;

use anyhow::Result;

use super::linear::{Hashed, Kind, Linear, hash};
use crate::corpus::{NameKind, Side};
use crate::extract::rule::Symbol;
use crate::support::bytes::Strings;
use crate::syntax::{Category, Span, Tree, write_label_text};
use crate::table::{StoredRule, Unpacked, Vocabulary, labels};

/// The feature of the competitor with the highest count.
pub const MOST_FREQUENT: &str = "most_frequent";

/// What the source tree says of a rule's span.
#[derive(Clone, Copy)]
pub(super) struct SpanSyntax<'a> {
    /// Whether the span is a constituent.
    pub is_match: bool,
    pub width: u16,
    /// That constituent's category, or else that of the lowest above it. Empty without a tree.
    pub category: &'a [u8],
}

impl<'a> SpanSyntax<'a> {
    pub fn of(tree: &Tree, span: Span, name: impl Fn(Category) -> &'a [u8]) -> Self {
        let mut above = tree.nodes.iter().take_while(|node| node.span.start <= span.start);
        let exact = above.clone().find(|node| node.span == span);
        let node = exact.or_else(|| above.by_ref().filter(|node| node.span.contains(span)).last());
        let category = node.map_or(&[][..], |node| name(node.category));
        Self { is_match: exact.is_some(), width: span.width() as u16, category }
    }

    pub fn context(self) -> Context {
        let label = hash(self.category).rotate_left(self.is_match.into());
        Context { offsets: [0, 1 + u32::from(self.is_match), 2 + u32::from(self.width), label] }
    }
}

/// The features of a span.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Context {
    /// A rule's feature is crossed with one of the context by adding an offset to its hash. The
    /// offsets are for no context, `is_match`, the width and the category. All but the last are
    /// small, so that those weights lie close together in memory.
    offsets: [Hashed; 4],
}

impl Context {
    pub fn new<'a>(tree: &Tree, span: Span, name: impl Fn(Category) -> &'a [u8]) -> Self {
        SpanSyntax::of(tree, span, name).context()
    }

    /// The same for spans that the model cannot tell apart.
    pub fn identity(&self) -> [Hashed; 4] {
        self.offsets
    }

    /// A rule feature alone, and crossed with each context feature.
    pub fn cross(&self, feature: Hashed) -> [Hashed; 4] {
        self.offsets.map(|offset| feature.wrapping_add(offset))
    }
}

/// Rules that the model chooses among, each with its features other than [`MOST_FREQUENT`].
#[derive(Default)]
pub struct Competitors {
    features: Vec<Hashed>,
    /// Where each rule's features end.
    ends: Vec<u32>,
    /// The rule with the highest count. Ties are broken on the hashes of the features.
    most_frequent: usize,
}

impl Competitors {
    /// `names`, if given, gets each rule's features as text, each followed by a newline.
    pub fn new(
        rules: &[StoredRule],
        rule: &mut Unpacked,
        vocabulary: &Vocabulary,
        mut names: Option<&mut Strings>,
    ) -> Self {
        let (mut competitors, mut text) = (Self::default(), Vec::new());
        for (index, &stored) in rules.iter().enumerate() {
            rule.load(stored);
            text.clear();
            describe(rule, vocabulary, &mut text);
            competitors
                .features
                .extend(text[..text.len() - 1].split(|&byte| byte == b'\n').map(hash));
            competitors.ends.push(competitors.features.len() as u32);
            names.iter_mut().for_each(|names| names.push(&text));
            let rank = |rule: usize| (rules[rule].count, competitors.features(rule));
            if rank(index) > rank(competitors.most_frequent) {
                competitors.most_frequent = index;
            }
        }
        competitors
    }

    pub fn features(&self, rule: usize) -> &[Hashed] {
        let start = rule.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.features[start as usize..self.ends[rule] as usize]
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn heap_bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&self.features[..]) + size_of_val(&self.ends[..])
    }
}

/// Writes a rule's features, one a line: the source side, the target side, the order of the gaps,
/// and each linked pair of words.
fn describe(rule: &Unpacked, vocabulary: &Vocabulary, out: &mut Vec<u8>) {
    let put_label = |number: u32, out: &mut Vec<u8>| match labels(rule.key_labels(), Side::Target)
        .nth(number as usize)
    {
        Some(label) => {
            write_label_text(label, out, b"\\", &vocabulary[NameKind::Category(Side::Target)])
        }
        None => out.push(b'X'),
    };
    let put = |side: Side, symbol: Symbol, out: &mut Vec<u8>| {
        out.push(b' ');
        match symbol {
            Symbol::Word(word) => out.extend(vocabulary[NameKind::Word(side)].get(word.index())),
            Symbol::Gap(number) => {
                if side == Side::Target {
                    put_label(number, out);
                }
                write!(out, "[{number}]").expect("a Vec takes any write");
            }
        }
    };
    let [source, target] = &rule.sides;
    out.extend(b"source");
    source.iter().for_each(|&symbol| put(Side::Source, symbol, out));
    out.extend(b"\ntarget ");
    put_label(0, out);
    target.iter().for_each(|&symbol| put(Side::Target, symbol, out));
    if rule.gaps > 0 {
        out.extend(b"\ngaps");
        target.iter().filter(|it| it.word().is_none()).for_each(|&gap| put(Side::Target, gap, out));
    }
    for link in rule.links.iter() {
        out.extend(b"\nwords");
        put(Side::Source, source[usize::from(link.source)], out);
        put(Side::Target, target[usize::from(link.target)], out);
    }
    out.push(b'\n');
}

/// A trained model.
pub struct Selector {
    weights: Linear,
    most_frequent: Hashed,
}

impl Selector {
    pub fn open(path: &Path) -> Result<Self> {
        Ok(Self {
            weights: Linear::open(path, Kind::Selection)?,
            most_frequent: hash(MOST_FREQUENT.as_bytes()),
        })
    }

    /// Fills `out` with the log probability of each rule among its competitors.
    pub fn log_probabilities(
        &self,
        competitors: &Competitors,
        context: &Context,
        out: &mut Vec<f32>,
    ) {
        out.clear();
        if competitors.len() == 1 {
            return out.push(0.0);
        }
        let weight = |&feature: &Hashed| {
            context.cross(feature).map(|it| self.weights.weight(it)).iter().sum::<f32>()
        };
        // The first feature is the source side's, which all share, and so it would cancel.
        out.extend(
            (0..competitors.len())
                .map(|rule| competitors.features(rule)[1..].iter().map(weight).sum::<f32>()),
        );
        out[competitors.most_frequent] += weight(&self.most_frequent);
        let best = out.iter().copied().fold(f32::MIN, f32::max);
        let log_total = best + out.iter().map(|score| (score - best).exp()).sum::<f32>().ln();
        out.iter_mut().for_each(|score| *score -= log_total);
    }
}
