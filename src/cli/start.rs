//! The commands that get a new user going: `init` and `demo`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::corpus::CorpusFiles;
use crate::extract::{GrammarKind, GrammarOptions};
use crate::jobs::extract::RunOptions;
use crate::pipeline::{self, PipelineOptions};
use crate::support::config;
use crate::support::output::Output;
use crate::support::paths::check_outside_tables;
use crate::support::progress;

#[derive(clap::Args)]
pub struct InitOptions {
    /// The pipeline file to write
    #[arg(default_value = "pipeline.toml")]
    pipeline: PathBuf,
    /// The kind of rules to extract [default: fuzzy with a file of trees, otherwise hiero]
    #[arg(long)]
    grammar: Option<GrammarKind>,
    /// The tuning set: its source, a reference, and the source's trees if there are any
    #[arg(long, value_name = "FILE", num_args = 2..=3, action = clap::ArgAction::Set)]
    tune: Vec<PathBuf>,
    /// The test set, likewise
    #[arg(long, value_name = "FILE", num_args = 2..=3, action = clap::ArgAction::Set)]
    test: Vec<PathBuf>,
    #[command(flatten)]
    files: CorpusFiles,
}

pub fn init(InitOptions { pipeline, grammar, tune, test, files }: &InitOptions) -> Result<()> {
    ensure!(!pipeline.exists(), "{} is already there; name another file", pipeline.display());
    files.expand()?.check()?;
    tune.iter().chain(test).try_for_each(|path| crate::corpus::check_readable(path))?;
    let has_trees = !(files.source_trees.is_empty() && files.target_trees.is_empty());
    let kind = grammar.unwrap_or(if has_trees { GrammarKind::Fuzzy } else { GrammarKind::Hiero });
    config::parse::<GrammarOptions>(&format!("kind = '{kind}'"), pipeline)?
        .resolve()?
        .check_has_trees(files)?;
    ensure!(
        !kind.is_dependency() || (tune.len() != 2 && test.len() != 2),
        "{kind} reads its input's parses; give them as a third file to --tune and --test"
    );
    // Paths in a pipeline are relative to its file.
    let is_here =
        pipeline.parent().is_none_or(|folder| folder == Path::new("") || folder == Path::new("."));
    let base = if is_here { PathBuf::new() } else { std::env::current_dir()? };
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
        "demo/test.en"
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
