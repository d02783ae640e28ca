//! Moses' XML markup, which gives translations for some words: `<n translation="a||b" prob="0.7||0.3">c</n>`.

use anyhow::{Context, Result, bail, ensure};

use super::tags::{Tag, split_text};
use crate::corpus::excerpt;

const MAX_CHOICES: usize = 100;

/// Some of a line's text, with its entities still in it.
pub struct Segment<'a> {
    pub text: &'a str,
    /// The translations that a tag gives it, each with its log probability. Empty for plain text.
    pub choices: Vec<(String, f32)>,
}

pub fn parse(mut rest: &str) -> Result<Vec<Segment<'_>>> {
    let mut segments = Vec::new();
    loop {
        let (text, tagged) = split_text(rest);
        segments.push(Segment { text, choices: Vec::new() });
        if tagged.is_empty() {
            return Ok(segments);
        }
        let (tag, inside) = Tag::split(tagged)?;
        let shown = excerpt(tag.text);
        ensure!(!tag.is_closing, "{shown} closes nothing; remove it, or write its < as &lt;");
        let choices = choices(&tag).with_context(|| format!("in {shown}"))?;
        ensure!(!tag.is_empty, "{shown} has no words; put it around those that it translates");
        let (text, closing) = split_text(inside);
        ensure!(!closing.is_empty(), "{shown} is never closed; add </{}>", tag.name);
        let (closing, after) = Tag::split(closing)?;
        ensure!(
            closing.is_closing && closing.name == tag.name,
            "{shown} must be closed before {}, since tags do not nest; add </{}>",
            excerpt(closing.text),
            tag.name
        );
        segments.push(Segment { text, choices });
        rest = after;
    }
}

fn choices(tag: &Tag) -> Result<Vec<(String, f32)>> {
    // Older systems write `english`.
    let translations = tag.attribute("translation").or(tag.attribute("english")).context(
        "the tag has no translation, and walls and zones are not supported; remove it, or write its < as &lt;",
    )?;
    if let Some((key, _)) =
        tag.attributes.iter().find(|it| !["translation", "english", "prob"].contains(&it.0))
    {
        bail!("the attribute {key} is not supported; give only translation and prob");
    }
    let translations = Vec::from_iter(translations.split("||"));
    ensure!(
        translations.len() <= MAX_CHOICES,
        "it has over {MAX_CHOICES} translations; give fewer"
    );
    let log_probability = |text: &str| {
        let value = text.trim().parse().ok().filter(|it: &f32| it.is_finite() && *it > 0.0);
        value
            .map(f32::ln)
            .with_context(|| format!("prob has \"{}\"; give a number above 0", excerpt(text)))
    };
    let scores = match tag.attribute("prob") {
        Some(listed) => listed.split("||").map(log_probability).collect::<Result<_>>()?,
        None => vec![0.0; translations.len()],
    };
    ensure!(
        scores.len() == translations.len(),
        "it has {} translations and {} probabilities; give one for each",
        translations.len(),
        scores.len()
    );
    Ok(translations.into_iter().map(String::from).zip(scores).collect())
}
