//! Parses Travatar's hierarchical rules: `"a" x0:X @ X ||| x0:X "b" @ X ||| features ||| counts ||| links`.

use anyhow::{Context, Result, bail, ensure};

use super::line::{Line, number};
use crate::corpus::{excerpt, words};
use crate::decode::feature::Feature;
use crate::decode::name::Name;
use crate::decode::rule::Token;
use crate::syntax::entities::unescape_first;

enum Symbol<'a> {
    Word(&'a str),
    /// Numbered from 0.
    Gap(usize, Name),
}

pub fn parse(text: &str) -> Result<Line> {
    // A word is in quotes, so a token that is just `|||` is always a separator.
    let tokens: Vec<_> = words(text).collect();
    let fields: Vec<_> = tokens.split(|&token| token == "|||").collect();
    let [source, target, features, rest @ ..] = &fields[..] else {
        bail!("expected source ||| target ||| features")
    };
    let [(source, source_root), (target, target_root)] = [source, target].map(|it| split_root(it));
    let mut line = Line { labels: vec![[source_root, target_root]], ..Line::default() };
    for token in source {
        match symbol(token)? {
            Symbol::Word(word) => line.push_source_word(word, unescape_first),
            Symbol::Gap(gap, label) => {
                ensure!(gap == line.gaps(), "number the source gaps x0, x1, … from left to right");
                line.push_source_gap([label; 2]);
            }
        }
    }
    for token in target {
        match symbol(token)? {
            Symbol::Word(word) => line.target.push(Token::Word(Name::of(unescape_first(word)))),
            Symbol::Gap(gap, label) => line.push_target_gap(gap, Some(label)),
        }
    }
    line.features = features.iter().map(|text| feature(text)).collect::<Result<_>>()?;
    line.set_unchecked_links(&rest.get(1).map(|links| links.join(" ")).unwrap_or_default())?;
    Ok(line)
}

fn split_root<'a>(side: &'a [&'a str]) -> (&'a [&'a str], Name) {
    match side {
        [symbols @ .., "@", root] => (symbols, Name::of(root)),
        _ => (side, Name::of("X")),
    }
}

fn symbol(token: &str) -> Result<Symbol<'_>> {
    let word = token.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    let gap = || {
        let (number, label) = token.split_once(':').unwrap_or((token, "X"));
        Some(Symbol::Gap(number.strip_prefix('x')?.parse().ok()?, Name::of(label)))
    };
    word.filter(|word| !word.is_empty()).map(Symbol::Word).or_else(gap).with_context(|| {
        format!("{} is neither a word in quotes nor a gap such as x0:X; only hierarchical rules are read", excerpt(token))
    })
}

fn feature(text: &str) -> Result<(Feature, f32)> {
    let named = text.rsplit_once('=').filter(|(name, _)| !name.is_empty());
    let (name, value) =
        named.with_context(|| format!("write \"{}\" as NAME=VALUE", excerpt(text)))?;
    Ok((Feature::foreign(name), number(value)?))
}
