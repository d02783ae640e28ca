//! Rules from a Moses or cdec text file, such as a user's own for names and numbers.

use anyhow::{Context, Result, bail, ensure};
use hashbrown::HashMap;

use super::table::FLOOR;
use super::{Grammar, Match, sized, surface};
use crate::corpus::{LineReader, Link, excerpt, parse_links, words};
use crate::decode::config::{GrammarFile, GrammarFormat};
use crate::decode::maker::{Draft, Offer, RuleMaker, Word};
use crate::decode::rule::{Labels, Rules, Token};
use crate::decode::{Feature, Name};
use crate::extract::labelled::Node;
use crate::support::cache::Cache;
use crate::syntax::entities::{unescape, unescape_first};
use crate::table::Longer;
use crate::table::Scores;

/// A line of the file. A source gap is an empty word.
#[derive(Clone)]
struct Line {
    source: Vec<String>,
    target: Vec<Token>,
    links: Vec<Link>,
    labels: Vec<Labels>,
    features: Vec<(Feature, f32)>,
}

pub struct TextGrammar {
    /// For each source side and each start of one: its lines, and whether a longer one starts so.
    sides: HashMap<String, (Vec<Line>, bool)>,
    words: HashMap<Name, Word>,
    features: Vec<Feature>,
    chosen: Cache<String, Rules>,
    /// The target labels that a root X stands for, beside a table whose own must match.
    stand_ins: Vec<Name>,
}

impl TextGrammar {
    pub fn read(
        file: &GrammarFile,
        maker: &RuleMaker,
        stand_ins: &[Name],
        memory: usize,
    ) -> Result<Self> {
        let names = file.scores.clone().unwrap_or_else(|| Scores::NAMES.map(String::from).into());
        let scores = names.iter().map(|name| Feature::parse(name)).collect::<Result<Vec<_>>>()?;
        let own = file.feature.as_deref().map(Feature::parse).transpose()?;
        let parse = if file.format == GrammarFormat::Moses { parse_moses } else { parse_cdec };
        let mut grammar = Self {
            sides: HashMap::new(),
            words: HashMap::new(),
            features: Vec::new(),
            chosen: Cache::new(memory),
            stand_ins: stand_ins.into(),
        };
        let (mut reader, mut number) = (LineReader::open(&file.path, Default::default())?, 0);
        while let Some(text) = reader.next_line()? {
            number += 1;
            if !text.is_empty() {
                let line =
                    parse(&text.split("|||").collect::<Vec<_>>(), &scores).and_then(Line::checked);
                let mut line = line.with_context(|| {
                    format!("{}:{number}: \"{}\"", file.path.display(), excerpt(&text))
                })?;
                line.features.extend(own.map(|own| (own, 1.0)));
                grammar.add(line, maker);
            }
        }
        if let Some(taken) =
            grammar.features.iter().find(|feature| maker.dense_features().contains(feature))
        {
            bail!(
                "{} uses the feature {taken}, which is the decoder's own; rename it",
                file.path.display()
            );
        }
        Ok(grammar)
    }

    fn add(&mut self, line: Line, maker: &RuleMaker) {
        for token in &line.target {
            if let Token::Word(name) = *token {
                self.words.entry(name).or_insert_with(|| maker.word(&name.text()));
            }
        }
        for (feature, _) in &line.features {
            if !feature.is_sparse() && !self.features.contains(feature) {
                self.features.push(*feature);
            }
        }
        for length in 1..line.source.len() {
            self.sides.entry(line.source[..length].join(" ")).or_default().1 = true;
        }
        let lines = &mut self.sides.entry(line.source.join(" ")).or_default().0;
        if self.stand_ins.is_empty() || line.labels[0][1] != maker.x {
            return lines.push(line);
        }
        for &label in &self.stand_ins {
            lines.push_mut(line.clone()).labels[0][1] = label;
        }
    }
}

/// The lines of one source side.
struct Lines<'a>(&'a [Line], &'a TextGrammar);

impl<'a> Offer<'a> for Lines<'a> {
    fn label(&mut self, rule: usize, draft: &mut Draft<'a>) {
        draft.labels.clone_from(&self.0[rule].labels);
    }

    fn describe(&mut self, rule: usize, draft: &mut Draft<'a>) -> Result<()> {
        let (Line { target, links, features, .. }, words) = (&self.0[rule], &self.1.words);
        draft.target.clear();
        draft.target.extend(target.iter().map(|token| token.map(|name| &words[&name])));
        draft.links.clone_from(links);
        draft.features.clone_from(features);
        Ok(())
    }

    fn takes_any(&self) -> bool {
        let (x, mut gaps) = (Name::of("X"), self.0.iter().flat_map(|line| &line.labels[1..]));
        !self.1.stand_ins.is_empty() && gaps.all(|labels| labels[1] == x)
    }
}

impl Grammar for TextGrammar {
    /// In a dependency structure, a gap takes any node. It is matched once, by the node's tag.
    fn find(&self, source: &[Node<&str>], _: &Match, maker: &RuleMaker) -> Result<Match> {
        match source.last() {
            Some(Node::Head) => return Ok(Match::open()),
            Some(Node::Headed(_)) => return Ok(Match::default()),
            _ => {}
        }
        let source = surface(source);
        let key = source.iter().map(|word| word.unwrap_or_default()).collect::<Vec<_>>().join(" ");
        let Some((lines, may_extend)) = self.sides.get(&key) else { return Ok(Match::default()) };
        let make = || Ok(sized(maker.choose(&source, lines.len(), &mut Lines(lines, self))?.0));
        let rules = lines.first().map(|_| self.chosen.get_or_make(&key, make)).transpose()?;
        Ok(Match { rules, longer: Longer::anywhere_if(*may_extend), ..Match::default() })
    }

    fn features(&self) -> Vec<Feature> {
        self.features.clone()
    }

    fn forget_choices(&self) {
        self.chosen.clear();
    }
}

impl Line {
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

fn bracketed(token: &str) -> Option<&str> {
    token.strip_prefix('[')?.strip_suffix(']').filter(|inside| !inside.is_empty())
}

fn number(text: &str) -> Result<f32> {
    let value = text.parse().ok().filter(|value: &f32| value.abs() < 1e9);
    value.with_context(|| format!("\"{}\" is not a number", excerpt(text)))
}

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
        Ok((unnamed(scores, index)?, probability.ln().max(FLOOR)))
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
