//! One translation: its derivation, and what each rule and each feature adds to its score.

use std::fmt;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde::Serialize;

use super::derivation::Drawing;
use crate::corpus::{MAX_PIECE, TextOptions};
use crate::decode::{
    Config, Decoder, Derivation, FeatureVector, FeaturesReader, InputPreparer, Token, Weights,
};
use crate::support::output::{Output, check_spares};
use crate::support::resources::Resources;
use crate::support::template::render;

#[derive(clap::Args)]
pub struct TranslationOptions {
    /// A sentence: raw text if the system has [prepare], and otherwise tokens
    sentence: String,
    /// The decoder.toml to translate with
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// A file with the sentence's tree, for dependency grammars and rule selection
    #[arg(long, value_name = "FILE")]
    source_trees: Option<PathBuf>,
    /// Take and give tokens, even if the system has [prepare]
    #[arg(long, alias = "tokenized")]
    tokenised: bool,
    /// Also draw the derivation, as an SVG picture in this file
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Serialize)]
pub struct Breakdown {
    #[serde(skip)]
    words: Vec<String>,
    translation: String,
    score: f32,
    /// Largest share first.
    features: Vec<Share>,
    /// In preorder, by source position.
    rules: Vec<Applied>,
}

#[derive(Serialize)]
struct Share {
    name: String,
    value: f32,
    weight: f32,
    /// The value times the weight.
    share: f32,
}

#[derive(Serialize)]
pub(super) struct Applied {
    pub depth: usize,
    pub span: [usize; 2],
    rule: String,
    /// The two halves of `rule`.
    pub sides: [String; 2],
    /// Of its own features. The language models score the sentence as a whole.
    score: f32,
    features: Vec<Share>,
}

fn shares(features: &FeatureVector, weights: &Weights) -> Vec<Share> {
    let share = |&(feature, value)| {
        let weight = weights.of(feature);
        Share { name: feature.to_string(), value, weight, share: value * weight }
    };
    let mut shares: Vec<_> =
        features.values.iter().map(share).filter(|it| it.share != 0.0).collect();
    shares.sort_by(|a, b| b.share.abs().total_cmp(&a.share.abs()));
    shares
}

impl Breakdown {
    pub fn new(options: &TranslationOptions) -> Result<Self> {
        let config = Config::read_for(&options.config, options.tokenised)?;
        let (decoder, weights) =
            (Decoder::load(&config, Resources::default().memory())?, config.weights()?);
        let trees = options.source_trees.as_deref().map(|path| (path, TextOptions::default()));
        let mut maker = InputPreparer::new(&config, decoder.kind(), trees)?;
        let source = maker.complete(vec![maker.read(options.sentence.trim())?])?.remove(0);
        ensure!(source.is_one_piece(), "give a sentence of 1 to {MAX_PIECE} words");
        ensure!(
            options.output.is_none() || source.steering.arcs.is_empty(),
            "a lattice's derivation cannot be drawn; drop -o"
        );
        config.warn_of_unused(decoder.kind());
        let forest = decoder.search(&source, None)?;
        let (score, derivation) = decoder.choose(&forest, 1).remove(0);
        let words = derivation.words();
        let features = shares(FeaturesReader::new(&forest).read(&derivation).1, &weights);
        let (translation, words) = (
            decoder.text_of(words.join(" ")),
            source.words().into_iter().map(String::from).collect(),
        );
        let mut breakdown = Self { words, translation, score, features, rules: Vec::new() };
        breakdown.add(&derivation, 0, &source.words(), &weights);
        Ok(breakdown)
    }

    /// Writes the picture, if the options ask for one.
    pub fn draw(&self, options: &TranslationOptions) -> Result<()> {
        let Some(path) = &options.output else { return Ok(()) };
        check_spares(
            path,
            options.source_trees.iter().chain([&options.config]).map(PathBuf::as_path),
        )?;
        let drawing = Drawing::new(&self.words, &self.rules, &self.translation);
        Output::save(
            Some(path),
            render(&[("derivation.xml", include_str!("derivation.svg"))], &drawing)?,
        )
    }

    fn add(&mut self, part: &Derivation, depth: usize, words: &[&str], weights: &Weights) {
        let mut own = FeatureVector::default();
        part.add_own_features(&mut own);
        let features = shares(&own, weights);
        // Plain glue that costs nothing, as at the end of the sentence, is not worth a line.
        let is_shown =
            !part.rule.labels().is_empty() || !features.is_empty() || part.children.len() > 1;
        if is_shown {
            let (span, score) =
                ([part.span.start, part.span.end], features.iter().map(|it| it.share).sum());
            let sides = describe(part, words);
            self.rules.push(Applied {
                depth,
                span,
                rule: sides.join(" ||| "),
                sides,
                score,
                features,
            });
        }
        part.children
            .iter()
            .for_each(|child| self.add(child, depth + usize::from(is_shown), words, weights));
    }
}

fn describe(part: &Derivation, words: &[&str]) -> [String; 2] {
    let label = |index: usize, side: usize| {
        part.rule.labels().get(index).map_or("X".into(), |labels| labels[side].text())
    };
    let source = part.source().into_iter().map(|token| match token {
        Token::Word(word) => words[word].to_owned(),
        Token::Gap(gap) => format!("[{},{}]", label(gap as usize + 1, 0), gap + 1),
    });
    let target = part.rule.target().iter().map(|token| match *token {
        Token::Word(word) => word.text(),
        Token::Gap(gap) => format!("[{},{}]", label(gap as usize + 1, 1), gap + 1),
    });
    let (source, target) =
        (source.collect::<Vec<_>>().join(" "), target.collect::<Vec<_>>().join(" "));
    match part.rule.labels() {
        [] => [format!("glue {source}"), target],
        _ => [format!("[{}] {source}", label(0, 0)), format!("[{}] {target}", label(0, 1))],
    }
}

impl fmt::Display for Breakdown {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(
            f,
            "{}\n\n{:>9} {:>9} {:>9}  feature",
            self.translation, "share", "value", "weight"
        )?;
        for Share { name, value, weight, share } in &self.features {
            writeln!(f, "{share:9.3} {value:9.3} {weight:9.3}  {name}")?;
        }
        writeln!(
            f,
            "{:9.3} {:19}  in all\n\n{:>9} {:>7}  rule, and its features' shares",
            self.score, "", "share", "span"
        )?;
        for Applied { depth, span: [start, end], rule, score, features, .. } in &self.rules {
            let (indent, span) = ("  ".repeat(*depth), format!("{start}-{end}"));
            let features: Vec<_> =
                features.iter().map(|it| format!("{} {:.2}", it.name, it.share)).collect();
            writeln!(
                f,
                "{score:9.3} {span:>7}  {indent}{rule}\n{:19}{indent}  {}",
                "",
                features.join(", ")
            )?;
        }
        Ok(())
    }
}
