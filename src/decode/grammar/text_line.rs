//! Parses one rule of a text grammar, in Moses' or cdec's format.

use anyhow::{Context, Result, bail, ensure};

use super::MIN_LOG_PROBABILITY;
use crate::corpus::{Link, excerpt, parse_links, words};
use crate::decode::config::GrammarFormat;
use crate::decode::feature::Feature;
use crate::decode::name::{Labels, Name};
use crate::decode::rule::Token;
use crate::syntax::entities::{unescape, unescape_first};

/// A rule as a line of the file gives it.
#[derive(Clone)]
pub struct Line {
    /// A gap is an empty string.
    pub source: Vec<String>,
    pub target: Vec<Token>,
    pub links: Vec<Link>,
    /// The labels of the root, and then of each gap.
    pub labels: Vec<Labels>,
    pub features: Vec<(Feature, f32)>,
}

impl Line {
    /// `scores` has the features of the values that the line does not name, in order.
    pub fn parse(text: &str, format: GrammarFormat, scores: &[Feature]) -> Result<Self> {
        let parse = if format == GrammarFormat::Moses { parse_moses } else { parse_cdec };
        parse(&text.split("|||").collect::<Vec<_>>(), scores)?.checked()
    }

    /// Checks that the gaps of the two sides agree, and keeps only the links between words.
    fn checked(mut self) -> Result<Self> {
        let gaps = self.labels.len() - 1;
        ensure!(self.source.len() > gaps.min(1), "the source side must have a word, or two gaps");
        let mut used: Vec<_> = self.target.iter().filter_map(|token| token.gap()).collect();
        used.sort_unstable();
        ensure!(
            used.into_iter().eq(0..gaps),
            "each source gap must be in the target side exactly once"
        );
        let joins_words = |link: &Link| {
            !self.source[usize::from(link.source)].is_empty()
                && self.target[usize::from(link.target)].gap().is_none()
        };
        self.links = self.links.iter().copied().filter(joins_words).collect();
        Ok(self)
    }
}

/// What a token has between square brackets, if it is of that form.
fn bracketed(token: &str) -> Option<&str> {
    token.strip_prefix('[')?.strip_suffix(']').filter(|inside| !inside.is_empty())
}

fn number(text: &str) -> Result<f32> {
    let value = text.parse().ok().filter(|value: &f32| value.abs() < 1e9);
    value.with_context(|| format!("\"{}\" is not a number", excerpt(text)))
}

/// The feature of a line's unnamed score at an index.
fn unnamed(scores: &[Feature], index: usize) -> Result<Feature> {
    scores.get(index).copied().with_context(|| {
        format!(
            "it has more than {} unnamed scores; list their features under `scores`",
            scores.len()
        )
    })
}

/// `source [X] ||| target [X] ||| probabilities ||| links`, where a link ties each gap's two sides.
fn parse_moses(fields: &[&str], scores: &[Feature]) -> Result<Line> {
    let [source, target, values, rest @ ..] = fields else {
        bail!("expected source ||| target ||| scores")
    };
    let label = |text: &str| Name::of(&*unescape(text));
    let gap = |token: &str| {
        bracketed(token)?.split_once("][").map(|(source, target)| [source, target].map(label))
    };
    let [mut source, mut target] = [source, target].map(|side| words(side).collect::<Vec<_>>());
    // A phrase table's sides have no root.
    let root = [&mut source, &mut target].map(|side| {
        let last = side.pop_if(|last| bracketed(last).is_some() && gap(last).is_none());
        label(last.and_then(bracketed).unwrap_or("X"))
    });
    let links = parse_links(rest.first().unwrap_or(&""), [source.len(), target.len()])?;
    let gaps: Vec<_> = (0..source.len()).filter(|&at| gap(source[at]).is_some()).collect();
    let token = |(at, text): (usize, &&str)| {
        if gap(text).is_none() {
            return Ok(Token::Word(label(text)));
        }
        let mut sources = links.iter().filter(|link| usize::from(link.target) == at);
        let number =
            sources.find_map(|link| gaps.iter().position(|&gap| gap == usize::from(link.source)));
        number
            .map(|gap| Token::Gap(gap as u32))
            .context("each gap needs a link between its two sides")
    };
    let feature = |(index, text)| {
        let probability = number(text)?;
        ensure!(
            probability >= 0.0,
            "the score {text} is negative; Moses' scores are probabilities, not logarithms"
        );
        Ok((unnamed(scores, index)?, probability.ln().max(MIN_LOG_PROBABILITY)))
    };
    Ok(Line {
        target: target.iter().enumerate().map(token).collect::<Result<_>>()?,
        labels: [root].into_iter().chain(source.iter().filter_map(|token| gap(token))).collect(),
        source: source
            .iter()
            .map(|token| if gap(token).is_some() { String::new() } else { unescape(token).into() })
            .collect(),
        features: words(values).enumerate().map(feature).collect::<Result<_>>()?,
        links,
    })
}

/// `[X] ||| source ||| target ||| name=value … ||| links`, with gaps as `[X,1]`.
fn parse_cdec(fields: &[&str], scores: &[Feature]) -> Result<Line> {
    let [root, source, target, rest @ ..] = fields else {
        bail!("expected [X] ||| source ||| target")
    };
    let root = bracketed(root.trim()).context("the line must start with a label, such as [X]")?;
    let gap_label = |token| {
        bracketed(token)
            .map(|inside: &str| inside.rsplit_once(',').map_or(inside, |(label, _)| label))
    };
    let token = |text| {
        let number =
            bracketed(text).and_then(|inside: &str| inside.rsplit(',').next()?.parse::<u32>().ok());
        number.map_or_else(
            || Token::Word(Name::of(unescape_first(text))),
            |number| Token::Gap(number.wrapping_sub(1)),
        )
    };
    for (place, gap) in (1..).zip(words(source).filter_map(bracketed)) {
        let is_in_place =
            gap.rsplit_once(',').is_none_or(|(_, number)| number.parse() == Ok(place));
        ensure!(is_in_place, "number the source gaps 1, 2, … from left to right");
    }
    let mut unnamed_so_far = 0;
    let feature = |text: &str| match text.rsplit_once('=') {
        Some((name, value)) => Ok((Feature::parse(name)?, number(value)?)),
        None => {
            unnamed_so_far += 1;
            Ok((unnamed(scores, unnamed_so_far - 1)?, number(text)?))
        }
    };
    let values = rest.first().unwrap_or(&"").replace(';', " ");
    Ok(Line {
        source: words(source)
            .map(
                |token| {
                    if bracketed(token).is_some() { String::new() } else { unescape_first(token) }
                },
            )
            .collect(),
        target: words(target).map(token).collect(),
        labels: [root]
            .into_iter()
            .chain(words(source).filter_map(gap_label))
            .map(|label| [Name::of(label); 2])
            .collect(),
        features: words(&values).map(feature).collect::<Result<_>>()?,
        links: parse_links(
            rest.get(1).unwrap_or(&""),
            [words(source).count(), words(target).count()],
        )?,
    })
}
