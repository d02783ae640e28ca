//! One rule of a text grammar, and what the formats' parsers share.

use anyhow::{Context, Result, ensure};

use crate::corpus::{Link, excerpt};
use crate::decode::feature::Feature;
use crate::decode::name::{Labels, Name};
use crate::decode::rule::Token;

/// A larger value, an infinite one too, is read as this. Sums of such values stay finite.
const MAX_VALUE: f32 = 1e9;

/// A rule as a line of the file gives it.
#[derive(Clone, Default)]
pub struct Line {
    /// A gap is an empty string.
    pub source: Vec<String>,
    pub target: Vec<Token>,
    pub links: Vec<Link>,
    /// The labels of the root, and then of each gap.
    pub labels: Vec<Labels>,
    pub features: Vec<(Feature, f32)>,
    /// How many source words are an unescaped `<s>` or `</s>`.
    pub markers: usize,
    /// Whether the line had links outside its sides, which are left out.
    pub has_stray_links: bool,
}

impl Line {
    pub fn gaps(&self) -> usize {
        self.labels.len() - 1
    }

    pub fn is_unary(&self) -> bool {
        self.source.len() == 1 && self.gaps() == 1
    }

    /// Whether it has only gaps and sentence markers.
    pub fn is_wordless(&self) -> bool {
        let symbols = self.gaps() + self.markers;
        self.source.len() == symbols && self.target.len() == symbols
    }

    /// Adds a source word, which the format's `unescape` restores.
    pub fn push_source_word(&mut self, word: &str, unescape: impl Fn(&str) -> String) {
        self.markers += usize::from(matches!(word, "<s>" | "</s>"));
        self.source.push(unescape(word));
    }

    pub fn push_source_gap(&mut self, labels: Labels) {
        self.source.push(String::new());
        self.labels.push(labels);
    }

    /// Adds a gap to the target side, with the label that it has there.
    pub fn push_target_gap(&mut self, gap: usize, label: Option<Name>) {
        if let (Some(labels), Some(label)) = (self.labels[1..].get_mut(gap), label) {
            labels[1] = label;
        }
        self.target.push(Token::Gap(gap.try_into().unwrap_or(u32::MAX)));
    }

    /// Sets the links of a format whose own reader does not check that they are within the sides.
    pub fn set_unchecked_links(&mut self, text: &str) -> Result<()> {
        let lengths = [self.source.len(), self.target.len()];
        ensure!(lengths.iter().all(|&length| length <= u16::MAX.into()), "a side is too long");
        self.links = crate::corpus::parse_links(text, [u16::MAX.into(); 2])?;
        let all = self.links.len();
        self.links.retain(|it| {
            usize::from(it.source) < lengths[0] && usize::from(it.target) < lengths[1]
        });
        self.has_stray_links = self.links.len() < all;
        Ok(())
    }

    /// Checks that the gaps of the two sides agree, and keeps only the links between words.
    pub fn checked(mut self) -> Result<Self> {
        let mut used: Vec<_> = self.target.iter().filter_map(|token| token.gap()).collect();
        used.sort_unstable();
        ensure!(
            used.into_iter().eq(0..self.gaps()),
            "each source gap must be in the target side exactly once"
        );
        let Self { source, target, links, .. } = &mut self;
        links.retain(|link| {
            !source[usize::from(link.source)].is_empty()
                && target[usize::from(link.target)].gap().is_none()
        });
        Ok(self)
    }
}

/// What a token has between square brackets, if it is of that form.
pub fn bracketed(token: &str) -> Option<&str> {
    token.strip_prefix('[')?.strip_suffix(']').filter(|inside| !inside.is_empty())
}

pub fn number(text: &str) -> Result<f32> {
    let value = text.parse().ok().filter(|value: &f32| !value.is_nan());
    let value = value.with_context(|| format!("\"{}\" is not a number", excerpt(text)))?;
    Ok(value.clamp(-MAX_VALUE, MAX_VALUE))
}

/// The features of the values that a line does not name.
pub struct Unnamed {
    pub listed: Vec<Feature>,
    /// If there is one, a value beyond those listed is named with this and its index.
    pub prefix: Option<String>,
}

impl Unnamed {
    pub const CDEC_PREFIX: &str = "PhraseModel_";

    pub fn numbered(prefix: &str) -> Self {
        Self { listed: Vec::new(), prefix: Some(prefix.into()) }
    }

    pub fn feature(&self, index: usize) -> Result<Feature> {
        let numbered = || Some(Feature::foreign(&format!("{}{index}", self.prefix.as_ref()?)));
        self.listed.get(index).copied().or_else(numbered).with_context(|| {
            let listed = self.listed.len();
            format!("it has more than {listed} unnamed scores; list their features under `scores`, or in a moses.ini raise num-features")
        })
    }
}
