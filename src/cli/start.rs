//! The commands that get a new user going: `init` and `demo`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::languages;
use crate::corpus::{Column, CorpusFiles, Side};
use crate::extract::{GrammarKind, GrammarOptions};
use crate::jobs::extract::RunOptions;
use crate::pipeline::{self, PipelineOptions};
use crate::prepare::Language;
use crate::support::config;
use crate::support::output::Output;
use crate::support::paths::check_outside_tables;
use crate::support::progress;

#[derive(clap::Args)]
pub struct InitOptions {
    /// The pipeline file to write
    #[arg(default_value = "pipeline.toml")]
    pipeline: PathBuf,
    /// The kind of rules to extract [default: fuzzy with a file of trees or a parser, otherwise hiero]
    #[arg(long)]
    grammar: Option<GrammarKind>,
    /// The tuning set: its source, a reference, and the source's trees if there are any
    #[arg(long, value_name = "FILE", num_args = 2..=3, action = clap::ArgAction::Set)]
    tune: Vec<PathBuf>,
    /// The test set, likewise
    #[arg(long, value_name = "FILE", num_args = 2..=3, action = clap::ArgAction::Set)]
    test: Vec<PathBuf>,
    #[command(flatten)]
    raw: RawOptions,
    #[command(flatten)]
    files: CorpusFiles,
}

/// A corpus with no links gets a `[prepare]` table even without any of these.
#[derive(clap::Args, Clone, Default, PartialEq, Serialize)]
#[command(next_help_heading = "Raw text")]
struct RawOptions {
    /// The source's language, such as fr or zh [default: a guess from the file's name]
    #[arg(long, value_name = "CODE")]
    source_language: Option<Language>,
    /// The target's language [default: a guess from the file's name]
    #[arg(long, value_name = "CODE")]
    target_language: Option<Language>,
    /// A command that reads tokenised source sentences and writes a tree for each
    #[arg(long, value_name = "COMMAND")]
    source_parser: Option<String>,
    /// The same for the target
    #[arg(long, value_name = "COMMAND")]
    target_parser: Option<String>,
}

impl RawOptions {
    fn has_parser(&self, side: Side) -> bool {
        [&self.source_parser, &self.target_parser][side as usize].is_some()
    }

    /// The keys of `[prepare]`, if the pipeline needs that table.
    fn keys(&self, files: &CorpusFiles) -> Result<Option<String>> {
        files.check_text()?;
        let has_links = files.text_parts(0)[0].all_columns()?.contains(&Column::Links);
        if has_links && *self == Self::default() {
            return Ok(None);
        }
        let (mut keys, guesses) = (self.clone(), languages::guess(files));
        let languages = [&mut keys.source_language, &mut keys.target_language];
        for ((side, language), guess) in Side::BOTH.into_iter().zip(languages).zip(guesses) {
            *language = language.take().or(guess).or_else(|| {
                progress::warn(format_args!(
                    "the file's name does not tell the {side} language; set `{side}_language` in the pipeline, or it gets only general rules"
                ));
                languages::UNDETERMINED.parse().ok()
            });
        }
        Ok(Some(toml::to_string(&keys)?))
    }
}

/// Returns the kind of grammar, unless it needs trees that it will not have.
fn choose_grammar(options: &InitOptions, is_raw: bool) -> Result<GrammarKind> {
    let InitOptions { pipeline, grammar, tune, test, raw, files } = options;
    let has_trees = |side| files.has(Column::Trees(side)) || raw.has_parser(side);
    let has_any = Side::BOTH.into_iter().any(has_trees);
    let kind = grammar.unwrap_or(if has_any { GrammarKind::Fuzzy } else { GrammarKind::Hiero });
    let grammar =
        config::parse::<GrammarOptions>(&format!("kind = '{kind}'"), pipeline)?.resolve()?;
    if !is_raw {
        grammar.check_has_trees(files)?;
    }
    for (side, tree_use) in Side::BOTH.into_iter().zip(grammar.tree_uses()) {
        ensure!(
            !is_raw || !tree_use.is_required() || has_trees(side),
            "{kind} needs {side} trees; give --{side}-parser"
        );
    }
    ensure!(
        !kind.is_dependency()
            || raw.has_parser(Side::Source)
            || (tune.len() != 2 && test.len() != 2),
        "{kind} reads its input's parses; give them as a third file to --tune and --test"
    );
    Ok(kind)
}

pub fn init(options: &InitOptions) -> Result<()> {
    let InitOptions { pipeline, tune, test, raw, files, .. } = options;
    ensure!(!pipeline.exists(), "{} is already there; name another file", pipeline.display());
    let prepare = raw.keys(&files.expand()?)?;
    tune.iter().chain(test).try_for_each(|path| crate::corpus::check_readable(path))?;
    let kind = choose_grammar(options, prepare.is_some())?;
    // Paths in a pipeline are relative to its file.
    let is_here =
        pipeline.parent().is_none_or(|folder| folder == Path::new("") || folder == Path::new("."));
    let base = if is_here { PathBuf::new() } else { std::env::current_dir()? };
    if !is_here && Side::BOTH.into_iter().any(|side| raw.has_parser(side)) {
        progress::warn(
            "a parser runs in the pipeline's folder, so check any relative path in its command",
        );
    }
    let mut corpus = toml::Table::try_from(files.relative_to(&base))
        .context("a path is not UTF-8; rename the file")?;
    corpus.retain(|_, value| value.as_bool() != Some(false));
    let mut text_options = corpus.clone();
    text_options.retain(|key, _| ["encoding", "unescape"].contains(&key));
    let set = |name: &str, files: &[PathBuf]| {
        let quoted = |path: &PathBuf| toml::Value::from(base.join(path).display().to_string());
        match files {
            [source, reference, trees @ ..] => {
                let trees: String =
                    trees.iter().map(|path| format!("source_trees = {}\n", quoted(path))).collect();
                format!(
                    "[{name}]\nsource = {}\n{trees}references = [{}]\n{text_options}",
                    quoted(source),
                    quoted(reference)
                )
            }
            _ => format!(
                "# [{name}]\n# source = \"{name}.source\"\n# references = [\"{name}.target\"]\n"
            ),
        }
    };
    let values = serde_json::json!({
        "name": pipeline.file_name().map(|name| name.display().to_string()),
        "prepare": prepare,
        "corpus": corpus.to_string(),
        "kind": kind,
        "tune": set("tune", tune),
        "test": set("test", test),
    });
    Output::save(
        Some(pipeline),
        crate::support::template::render(&[("init.txt", include_str!("init.toml"))], &values)?,
    )?;
    progress::note(format_args!(
        "wrote {0}; edit it, and then: treegraft run {0}",
        pipeline.display()
    ));
    Ok(())
}

#[derive(clap::Args)]
pub struct DemoOptions {
    /// The folder for the demo's files and results
    #[arg(default_value = "treegraft-demo")]
    folder: PathBuf,
    #[command(flatten)]
    pub run: RunOptions,
}

macro_rules! embedded {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../pipelines/", $name)))),*] };
}

pub fn demo(DemoOptions { folder, run }: DemoOptions) -> Result<()> {
    let files = embedded![
        "demo.toml",
        "demo/train.fr.ptb",
        "demo/train.en.ptb",
        "demo/train.align",
        "demo/dev.fr",
        "demo/dev.en",
        "demo/test.fr",
        "demo/test.en",
        "demo/train.raw.fr",
        "demo/train.raw.en",
        "demo/dev.raw.fr",
        "demo/dev.raw.en",
        "demo/test.raw.fr",
        "demo/test.raw.en"
    ];
    check_outside_tables(&folder)?;
    std::fs::create_dir_all(folder.join("demo"))
        .with_context(|| format!("cannot make {}", folder.display()))?;
    // A file that is there may have been edited, and is left as it is.
    for (name, text) in files.into_iter().filter(|(name, _)| !folder.join(name).exists()) {
        Output::save(
            Some(&folder.join(name)),
            text.trim_start_matches("#:schema ../schemas/pipeline.json\n"),
        )?;
    }
    pipeline::run(&PipelineOptions::of(folder.join("demo.toml"), run))?;
    let config = folder.join("demo.work/decoder.toml");
    progress::note(format_args!(
        "now try: echo 'le chat noir dort .' | treegraft-decode --config {}",
        config.display()
    ));
    Ok(())
}
