//! One sentence pair: its trees, its links, its phrase pairs, and what nesting makes of them.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use serde::Serialize;

use super::picture::Picture;
use crate::corpus::{
    Clues, CorpusFiles, InputLimits, NameKind, PairParser, Places, SentencePair, Side, TreeUse,
    for_each_raw_pair,
};
use crate::extract::{GrammarOptions, Verdict, VocabularyInfo, judge_phrases};
use crate::support::output::{Output, check_spares};
use crate::support::template::render;
use crate::syntax::Span;
use crate::table::{Vocabulary, label_texts};

#[derive(clap::Args)]
#[command(mut_arg("kind", |kind| kind.required(false).default_value("fuzzy")))]
pub struct PairOptions {
    /// The pair's number in the corpus, from 1
    #[arg(long, value_name = "N", default_value = "1")]
    line: std::num::NonZeroU64,
    /// The page to write, or only the picture if it ends in .svg [default: the page, to stdout]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    files: CorpusFiles,
    #[command(flatten)]
    input: InputLimits,
    #[command(flatten)]
    grammar: GrammarOptions,
}

#[derive(Serialize)]
struct Page {
    line: u64,
    nesting: bool,
    picture: Picture,
    phrases: Vec<Phrase>,
}

#[derive(Serialize)]
struct Phrase {
    words: [String; 2],
    labels: [String; 2],
    frame: super::picture::Rectangle,
    dropped: Option<Dropped>,
}

#[derive(Serialize)]
struct Dropped {
    /// The number of the kept pair that it crosses, from 1.
    rival: usize,
    side: String,
    reason: &'static str,
}

pub fn explain(options: &PairOptions) -> Result<()> {
    let (PairOptions { line, output, .. }, files) = (options, &options.files.expand()?);
    output.iter().try_for_each(|path| check_spares(path, files.paths().map(|file| file.1)))?;
    let (grammar, (pair, places, names)) = (options.grammar.resolve()?, read(options, files)?);
    if !grammar.kind.is_hierarchical() {
        let why = "the page shows the phrase pairs of hiero and fuzzy";
        crate::support::progress::warn_ignored(format_args!("--grammar {}", grammar.kind), why);
    }
    let verdicts = judge_phrases(&pair, &grammar.tiers[0], VocabularyInfo::of(&names));
    let verdicts =
        verdicts.map_err(|too_many| anyhow!(too_many.reject().locate(files, &places)))?;
    let picture = Picture::new(&pair, &names);
    let words = |side: Side, span: Span| {
        let words = pair.sides[side as usize].words[span.start()..span.end()].iter();
        words
            .map(|word| String::from_utf8_lossy(names[NameKind::Word(side)].get(word.index())))
            .collect::<Vec<_>>()
            .join(" ")
    };
    let phrase = |Verdict { phrase, labelling, crossing }: Verdict| Phrase {
        words: Side::BOTH.map(|side| words(side, phrase.spans()[side as usize])),
        labels: Side::BOTH.map(|side| label_texts(&labelling, side, &names).concat()),
        frame: picture.frame(phrase),
        dropped: crossing.map(|(rival, side, reason)| Dropped {
            rival: rival + 1,
            side: side.to_string(),
            reason,
        }),
    };
    let phrases = verdicts.into_iter().map(phrase).collect();
    let is_svg = output
        .as_ref()
        .is_some_and(|path| path.extension().is_some_and(|it| it.eq_ignore_ascii_case("svg")));
    let templates =
        [("pair.html", include_str!("pair.html")), ("picture.xml", include_str!("picture.svg"))];
    let page = Page { line: line.get(), nesting: grammar.nesting, picture, phrases };
    Output::save(output.as_deref(), render(&templates[usize::from(is_svg)..], &page)?)
}

fn read(
    PairOptions { line, input, .. }: &PairOptions,
    files: &CorpusFiles,
) -> Result<(SentencePair, Places, Vocabulary)> {
    files.check()?;
    let (mut parser, mut found) = (PairParser::new(*input, [TreeUse::Optional; 2]), None);
    let pairs = for_each_raw_pair(files, line.get(), |number, raw| {
        if number == line.get() {
            let parsed = parser.parse(raw, files, &mut Clues::default());
            let pair = parsed.map_err(|reject| anyhow!(reject.locate(files, raw.places)))?;
            found = Some((pair.clone(), *raw.places));
        }
        Ok(())
    })?;
    let (pair, places) =
        found.with_context(|| format!("--line is {line}, but the corpus has {pairs} pairs"))?;
    Ok((pair, places, VocabularyInfo::with_atoms(parser.names)))
}
