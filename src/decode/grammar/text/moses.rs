//! Parses `source [X] ||| target [X] ||| probabilities ||| links ||| counts ||| sparse features`.

use anyhow::{Context, Result, bail, ensure};

use super::line::{Line, Unnamed, bracketed, number};
use crate::corpus::{excerpt, parse_links, words};
use crate::decode::feature::Feature;
use crate::decode::grammar::MIN_LOG_PROBABILITY;
use crate::decode::name::{Labels, Name};
use crate::decode::rule::Token;
use crate::syntax::entities::unescape;

fn name(text: &str) -> Name {
    Name::of(&*unescape(text))
}

/// The labels of a gap, which is written `[SOURCE][TARGET]`.
fn gap(token: &str) -> Option<Labels> {
    bracketed(token)?.split_once("][").map(|(source, target)| [source, target].map(name))
}

/// Takes the root's label off the end of a side. A phrase table's sides have none.
fn take_root(side: &mut Vec<&str>) -> Name {
    let last = side.pop_if(|last| bracketed(last).is_some() && gap(last).is_none());
    name(last.and_then(bracketed).unwrap_or("X"))
}

pub fn parse(text: &str, unnamed: &Unnamed) -> Result<Line> {
    let fields: Vec<_> = text.split("|||").collect();
    let [source, target, scores, rest @ ..] = &fields[..] else {
        bail!("expected source ||| target ||| scores")
    };
    let [mut source, mut target] = [source, target].map(|side| words(side).collect::<Vec<_>>());
    let mut line =
        Line { labels: vec![[&mut source, &mut target].map(take_root)], ..Line::default() };
    line.links = parse_links(rest.first().unwrap_or(&""), [source.len(), target.len()])?;
    for token in source {
        match gap(token) {
            Some(labels) => line.push_source_gap(labels),
            None => line.push_source_word(token, |word| unescape(word).into()),
        }
    }
    for token in target {
        match gap(token) {
            Some([_, label]) => line.push_target_gap(linked_gap(&line)?, Some(label)),
            None => line.target.push(Token::Word(name(token))),
        }
    }
    for (index, text) in words(scores).enumerate() {
        let value = logarithm(text)?;
        line.features.push((unnamed.feature(index)?, value));
    }
    push_sparse(rest.get(2).unwrap_or(&""), &mut line.features)?;
    Ok(line)
}

/// The number of the source gap that the next target symbol is linked to.
fn linked_gap(line: &Line) -> Result<usize> {
    let links = line.links.iter().filter(|link| usize::from(link.target) == line.target.len());
    let position =
        links.map(|link| link.source.into()).find(|&at: &usize| line.source[at].is_empty());
    let position = position.context("each gap needs a link between its two sides")?;
    Ok(line.source[..position].iter().filter(|word| word.is_empty()).count())
}

fn logarithm(text: &str) -> Result<f32> {
    let probability = number(text)?;
    ensure!(
        probability >= 0.0,
        "the score {text} is negative; Moses' scores are probabilities, not logarithms"
    );
    // `number` caps its result, but a logarithm needs no cap unless it is infinite.
    let exact = text.parse().ok().filter(|value: &f32| value.is_finite());
    Ok(exact.unwrap_or(probability).ln().max(MIN_LOG_PROBABILITY))
}

/// Reads names and values, which are used as written. Older tables have `{{properties}}` in this field.
fn push_sparse(field: &str, features: &mut Vec<(Feature, f32)>) -> Result<()> {
    let mut tokens = words(field).take_while(|token| !token.starts_with("{{"));
    while let Some(name) = tokens.next() {
        let value = tokens.next().with_context(|| {
            format!(
                "the sparse feature \"{}\" has no value; write each as NAME VALUE",
                excerpt(name)
            )
        })?;
        features.push((Feature::foreign(name), number(value)?));
    }
    Ok(())
}
