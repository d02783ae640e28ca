//! Turns the lines of a pair into a checked sentence pair.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::joint::{MALFORMED, looks_like_tree};
use super::links::LinkStyle;
use super::reject::excerpt;
use super::{
    Clues, Column, CorpusFiles, Interner, NameKind, Names, Places, RawPair, Reason, Reject,
    SentencePair, Side, WordId, giza, leaves,
};
use crate::syntax::{
    Binarisation, Category, PARTIAL, Shape, TreeError, TreeParser, entities, is_same_word, xml,
};

/// What to make of imperfect input.
#[derive(Clone, Copy, Debug, clap::Args, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct InputLimits {
    /// Skip pairs with a sentence of more words than this
    #[arg(long, value_name = "WORDS", default_value_t = Self::default().max_length)]
    pub max_length: u16,
    /// Stop if more than this percentage of the pairs is bad; one bad pair is always tolerated
    #[arg(long, value_name = "PERCENT", default_value_t = Self::default().max_bad, value_parser = percentage)]
    #[serde(deserialize_with = "percentage_key")]
    #[schemars(range(min = 0, max = 100))]
    pub max_bad: f64,
}

impl Default for InputLimits {
    fn default() -> Self {
        Self { max_length: 250, max_bad: 1.0 }
    }
}

fn percentage(text: &str) -> Result<f64, &'static str> {
    let value = text.trim_end_matches('%').parse().ok();
    value.filter(|v| (0.0..=100.0).contains(v)).ok_or("give a percentage from 0 to 100")
}

/// Holds a file's key to the range of its flag.
fn percentage_key<'de, D: serde::Deserializer<'de>>(key: D) -> Result<f64, D::Error> {
    percentage(&f64::deserialize(key)?.to_string()).map_err(serde::de::Error::custom)
}

/// Splits at ASCII spaces and tabs only: a no-break space is part of a word.
pub fn words(line: &str) -> impl Iterator<Item = &str> {
    let is_space = |byte: u8| byte == b' ' || byte == b'\t';
    let mut rest = line;
    std::iter::from_fn(move || {
        rest = &rest[rest.bytes().position(|byte| !is_space(byte))?..];
        let word;
        (word, rest) = rest.split_at(rest.bytes().position(is_space).unwrap_or(rest.len()));
        Some(word)
    })
}

/// What becomes of one side's trees. They are always checked, and give the words where there is no text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TreeUse {
    Dropped,
    /// Kept where there are any.
    Optional,
    /// A pair without one is skipped.
    Required(Shape),
    /// Required as phrases, and then binarised.
    Binarised(Binarisation),
}

impl TreeUse {
    pub fn is_required(self) -> bool {
        matches!(self, Self::Required(_) | Self::Binarised(_))
    }
}

/// Parses pairs, numbering their words and categories as it meets them.
pub struct PairParser {
    pub names: Names<Interner>,
    pub uses: [TreeUse; 2],
    max_length: usize,
    trees: TreeParser,
    pair: SentencePair,
}

impl PairParser {
    pub fn new(limits: InputLimits, uses: [TreeUse; 2]) -> Self {
        let (names, trees, pair) = Default::default();
        Self { names, uses, max_length: limits.max_length.into(), trees, pair }
    }

    /// `files` gives the conventions, and `clues` gathers any signs that they are wrong.
    pub fn parse(
        &mut self,
        raw: RawPair,
        files: &CorpusFiles,
        clues: &mut Clues,
    ) -> Result<&SentencePair, Reject> {
        self.trees.style = files.label_style();
        check_fields(raw)?;
        Side::BOTH.into_iter().try_for_each(|side| self.parse_side(side, raw, clues))?;
        self.note_trees(raw, clues);
        if clues.entity.is_none() && !files.unescape {
            clues.entity = first_entity(raw);
        }
        self.parse_links(raw, LinkStyle::of(files), clues)?;
        Side::BOTH.into_iter().try_for_each(|side| self.require_tree(side))?;
        clues.add_used(!self.pair.links.is_empty());
        Ok(&self.pair)
    }

    fn parse_links(
        &mut self,
        raw: RawPair,
        style: LinkStyle,
        clues: &mut Clues,
    ) -> Result<(), Reject> {
        let line = raw.get(Column::Links).unwrap_or_default();
        let (lengths, SentencePair { sides, links }) = (self.pair.lengths(), &mut self.pair);
        if let Some(lines) = line.strip_prefix(giza::HEADER) {
            let words = Side::BOTH.map(|side| {
                let names = &self.names[NameKind::Word(side)].names;
                let text = |word: &WordId| std::str::from_utf8(names.get(word.index()));
                sides[side as usize].words.iter().flat_map(text).collect()
            });
            let first = Side::BOTH[usize::from(style.target_first)];
            if let Some(warning) = giza::parse(lines, &words, first, links)? {
                clues.misaligned.add(*raw.places, || warning);
            }
            return Ok(());
        }
        style.parse(line, lengths, links).inspect_err(|reject| {
            if reject.reason == Reason::LinkOutOfRange {
                clues.add_broken(line, lengths, style);
            }
        })?;
        clues.add_sound(links, lengths);
        Ok(())
    }

    fn note_trees(&self, raw: RawPair, clues: &mut Clues) {
        clues.pairs += 1;
        for side in Side::BOTH {
            let (at, tree) = (side as usize, raw.get(Column::Trees(side)));
            let is_wanted = tree.is_some() && self.uses[at] != TreeUse::Dropped;
            clues.unparsed[at] += u64::from(is_wanted && self.pair.sides[at].tree.is_missing());
            clues.bracketed[at] +=
                u64::from(raw.get(Column::Text(side)).is_some_and(looks_like_tree));
        }
    }

    fn parse_side(&mut self, side: Side, raw: RawPair, clues: &mut Clues) -> Result<(), Reject> {
        let (text, tree) = (raw.get(Column::Text(side)), raw.get(Column::Trees(side)));
        let shape = self.parse_tree(side, tree)?;
        let differing = self.number_words(side, text);
        let sentence = &mut self.pair.sides[side as usize];
        let column = if text.is_some() { Column::Text(side) } else { Column::Trees(side) };
        check_length(sentence.words.len(), self.max_length, column)?;
        check_leaves(self.trees.words().len(), sentence.words.len(), side)?;
        if leaves::are_too_many(differing, sentence.words.len()) {
            let describe = || leaves::describe_mismatch(&self.trees, text.unwrap_or_default());
            clues.mismatches[side as usize].add(*raw.places, describe);
        }
        if let Some(shape) = shape {
            let categories = &mut self.names[NameKind::Category(side)];
            let number = |label: &str| Category(categories.intern(label.as_bytes()));
            self.trees.build(shape, &mut sentence.tree, number);
            if let TreeUse::Binarised(how) = self.uses[side as usize] {
                let partial = |Category(whole)| {
                    let label = [PARTIAL.as_bytes(), categories.names.get(whole as usize)].concat();
                    Category(categories.intern(&label))
                };
                how.apply(&mut sentence.tree, |phrase| self.trees.head_of(phrase), partial);
            }
        }
        Ok(())
    }

    /// Takes the words from the text, or else from the tree. Returns how many are unlike their leaves.
    fn number_words(&mut self, side: Side, text: Option<&str>) -> usize {
        let numbers = &mut self.pair.sides[side as usize].words;
        let vocabulary = &mut self.names[NameKind::Word(side)];
        let mut number = |word: &str| WordId(vocabulary.intern(word.as_bytes()));
        let (mut leaves, mut differing) = (self.trees.words(), 0);
        numbers.clear();
        match text {
            Some(text) => numbers.extend(words(text).map(|word| {
                differing +=
                    usize::from(leaves.next().is_some_and(|leaf| !is_same_word(leaf, word)));
                number(word)
            })),
            None => numbers.extend(leaves.map(number)),
        }
        differing
    }

    /// Returns the shape to build the tree in, if it is kept.
    fn parse_tree(&mut self, side: Side, tree: Option<&str>) -> Result<Option<Shape>, Reject> {
        let reject = |reason, problem: &dyn std::fmt::Display| {
            let tree = excerpt(&tree.unwrap_or_default().trim().replace(['\r', '\t'], " "));
            Reject::new(reason, Column::Trees(side), format!("the tree \"{tree}\" {problem}"))
        };
        self.trees.parse(tree.unwrap_or_default()).map_err(|error| match error {
            TreeError::Cycle(_) => reject(Reason::DependencyCycle, &error),
            _ => reject(Reason::MalformedTree, &error),
        })?;
        match self.uses[side as usize] {
            TreeUse::Dropped => Ok(None),
            TreeUse::Optional => Ok(Some(Shape::Phrases)),
            _ if tree.is_none() => {
                let problem = format!("the pair has no {side} tree; give --{side}-trees");
                Err(Reject::new(Reason::MalformedTree, Column::Both, problem))
            }
            TreeUse::Required(Shape::Dependencies) if self.trees.has_phrases() => {
                Err(reject(Reason::MalformedTree, &"has no heads; give CoNLL-U or CoNLL-X"))
            }
            TreeUse::Required(shape) => Ok(Some(shape)),
            TreeUse::Binarised(_) => Ok(Some(Shape::Phrases)),
        }
    }

    fn require_tree(&self, side: Side) -> Result<(), Reject> {
        let is_required = self.uses[side as usize].is_required();
        if !is_required || !self.pair.sides[side as usize].tree.is_missing() {
            return Ok(());
        }
        let problem =
            "the parse failed, and a tree is needed; parse the sentence again to use the pair";
        Err(Reject::new(Reason::MissingTree, Column::Trees(side), problem.into()))
    }
}

fn first_entity(raw: RawPair) -> Option<(String, Column, Places)> {
    Side::BOTH.into_iter().find_map(|side| {
        let leaves = || raw.get(Column::Trees(side)).filter(|tree| !xml::is_xml(tree));
        let text = raw.get(Column::Text(side)).map(|text| (text, Column::Text(side)));
        let (words, column) = text.or_else(|| Some((leaves()?, Column::Trees(side))))?;
        Some((entities::first_in(words)?.into(), column, *raw.places))
    })
}

/// Fails on a line of both sides that has too few fields, or too many.
pub fn check_fields(raw: RawPair) -> Result<(), Reject> {
    let sides = Side::BOTH.into_iter().flat_map(|side| [Column::Text(side), Column::Trees(side)]);
    let Some(line) = sides.filter_map(|it| raw.get(it)).find_map(|it| it.strip_prefix(MALFORMED))
    else {
        return Ok(());
    };
    let problem = format!(
        "\"{}\" does not have the fields of the other lines; ||| needs a space on each side, and if it or a tab is a word, give each side its own file",
        excerpt(line)
    );
    Err(Reject::new(Reason::MalformedLine, Column::Both, problem))
}

pub fn check_length(words: usize, limit: usize, column: Column) -> Result<(), Reject> {
    let (reason, problem) = match words {
        0 => (Reason::EmptySide, "the sentence has no words; fill it in or drop the pair".into()),
        _ if words > limit => (
            Reason::TooLong,
            format!(
                "the sentence has {words} words, over the limit of {limit}; raise --max-length"
            ),
        ),
        _ => return Ok(()),
    };
    Err(Reject::new(reason, column, problem))
}

fn check_leaves(leaves: usize, words: usize, side: Side) -> Result<(), Reject> {
    if leaves == 0 || leaves == words {
        return Ok(());
    }
    let problem = format!(
        "the tree has {leaves} leaves but the {side} text has {words} words; parse the same tokens \
         that were aligned"
    );
    Err(Reject::new(Reason::LeavesDiffer, Column::Trees(side), problem))
}
