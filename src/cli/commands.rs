//! The commands of `treegraft`, with their flags and help.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Parser, Subcommand};

use super::{decode, grammar, lm, schema, start};
use crate::corpus::{CorpusFiles, InputLimits, TextOptions};
use crate::engine::HostOptions;
use crate::explain;
use crate::export::{ExportOptions, FormatName, LexiconOptions};
use crate::extract::GrammarOptions;
use crate::generate::GenerateOptions;
use crate::jobs::ProfileOption;
use crate::jobs::extract::RunOptions;
use crate::jobs::import::ImportOptions;
use crate::learn::BleuOptions;
use crate::pipeline::{CompareOptions, PipelineOptions};
use crate::support::output::Output;
use crate::support::resources::Resources;
use crate::table::Scoring;

/// Extracts syntax-based translation grammars from aligned, parsed corpora
#[derive(Parser)]
#[command(name = "treegraft", version, max_term_width = 100)]
pub(super) struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Print only warnings and errors on stderr
    #[arg(short, long, global = true, help_heading = "Options")]
    pub quiet: bool,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Count the rules of a corpus into a table, or bring that table up to date
    #[command(
        after_help = "Example:\n  treegraft extract --grammar fuzzy --nesting --source-trees train.zh.ptb \\\n    --target-trees train.en.ptb --align train.align --out table"
    )]
    #[command(mut_args(take_many_files))]
    Extract {
        /// The table's folder
        #[arg(long, value_name = "TABLE")]
        out: PathBuf,
        #[command(flatten)]
        files: CorpusFiles,
        #[command(flatten)]
        input: InputLimits,
        #[command(flatten)]
        grammar: GrammarOptions,
        #[command(flatten)]
        options: RunOptions,
    },
    /// Write a smoothed or pruned copy of a table, to decode with or to export
    #[command(
        visible_alias = "prune",
        after_help = "Example:\n  treegraft score table --smoothing kneser-ney --significance a+e --out small"
    )]
    Score {
        /// The table's folder
        table: PathBuf,
        /// The folder of the scored table
        #[arg(long, value_name = "TABLE")]
        out: PathBuf,
        #[command(flatten)]
        scoring: Scoring,
        #[command(flatten)]
        resources: Resources,
    },
    /// Write a table's rules and scores, for another decoder or as data
    #[command(
        after_help = "Example:\n  treegraft export table --format moses --filter test.fr --top 20 -o rules.gz"
    )]
    #[command(mut_arg("profile", |profile| profile.requires("cluster")))]
    Export {
        /// The table's folder, or a compiled grammar
        table: PathBuf,
        #[command(flatten)]
        options: ExportOptions,
        #[command(flatten)]
        resources: Resources,
        #[command(flatten)]
        profile: ProfileOption,
    },
    /// Write a table's word translation probabilities, also as a shortlist for Marian
    #[command(
        after_help = "Example:\n  treegraft lexicon table --format marian --top 100 -o lex.s2t"
    )]
    Lexicon(LexiconOptions),
    /// Turn a system of Moses, cdec or Joshua into one that treegraft-decode translates with
    #[command(after_help = "Example:\n  treegraft import moses.ini --out imported")]
    #[command(mut_arg("cluster", |cluster| cluster.hide(true)))]
    Import(ImportOptions),
    /// Turn a text grammar into a file that opens at once
    #[command(
        after_help = "Example:\n  treegraft compile rules.gz --format moses -o rules.compiled"
    )]
    #[command(mut_arg("cluster", |cluster| cluster.hide(true)))]
    Compile(grammar::CompileOptions),
    /// Count the phrase pairs that each kind of tree constraint allows (Chiang 2010, Table 1)
    #[command(
        after_help = "Example:\n  treegraft census --source-trees zh.ptb --target-trees en.ptb --align links --json"
    )]
    #[command(mut_args(take_many_files))]
    Census {
        #[command(flatten)]
        style: Style,
        #[command(flatten)]
        files: CorpusFiles,
        #[command(flatten)]
        input: InputLimits,
        #[command(flatten)]
        resources: Resources,
        #[command(flatten)]
        profile: ProfileOption,
    },
    /// Validate a corpus, and estimate the rules, time and disk that extracting would take
    #[command(
        after_help = "Example:\n  treegraft check --source train.fr --target train.en --align train.align"
    )]
    #[command(mut_arg("kind", |kind| kind.required(false).default_value("hiero")))]
    #[command(mut_arg("cluster", |cluster| cluster.hide(true)))]
    #[command(mut_args(take_many_files))]
    Check {
        #[command(flatten)]
        style: Style,
        #[command(flatten)]
        files: CorpusFiles,
        #[command(flatten)]
        input: InputLimits,
        #[command(flatten)]
        grammar: GrammarOptions,
        #[command(flatten)]
        resources: Resources,
    },
    /// Show a table's statistics, or the best rules for a phrase
    #[command(
        after_help = "Examples:\n  treegraft inspect table\n  treegraft inspect table 'le [X] de [X]'\n  treegraft inspect table --target 'the cat'"
    )]
    Inspect(grammar::InspectOptions),
    /// Show how a sentence pair is analysed, where a rule came from, or why a translation won
    #[command(subcommand)]
    Explain(Explain),
    /// Split raw text into tokens, or turn tokens back into text
    #[command(
        alias = "tokenize",
        after_help = "Examples:\n  treegraft tokenise --language fr < raw.fr > tokens.fr\n  treegraft tokenise --language en --undo < tokens.en"
    )]
    Tokenise(super::tokenise::TokeniseOptions),
    /// Spell a text as another decoder's rules do, from stdin to stdout
    #[command(
        after_help = "Example:\n  treegraft escape --format cdec < test.fr | cdec -c cdec.ini | treegraft escape --format cdec --undo"
    )]
    Escape {
        /// The decoder
        #[arg(long)]
        format: FormatName,
        /// Restore its output instead
        #[arg(long)]
        undo: bool,
        #[command(flatten)]
        text: TextOptions,
    },
    /// Write a commented pipeline file for your corpus
    #[command(
        after_help = "Example:\n  treegraft init --source train.fr --target train.en --align train.align \\\n    --tune dev.fr dev.en --test test.fr test.en"
    )]
    Init(start::InitOptions),
    /// Learn a small grammar from a built-in corpus, and translate with it
    #[command(after_help = "Example:\n  treegraft demo")]
    Demo(start::DemoOptions),
    /// Run the stages of a pipeline file
    #[command(after_help = "Example:\n  treegraft run pipelines/demo.toml")]
    Run(PipelineOptions),
    /// Compare the test scores of finished pipelines, with their spread over seeds and their significance
    #[command(
        after_help = "Examples:\n  treegraft compare experiment.work --format latex\n  treegraft compare hiero.work fuzzy.work"
    )]
    Compare(CompareOptions),
    /// Translate sentences, one a line, as treegraft-decode does
    #[command(
        after_help = "Example:\n  treegraft translate --config work/decoder.toml test.fr -o test.out --cluster cluster.toml"
    )]
    Translate(decode::TranslateOptions),
    /// Run your parser on the sentences that it has not parsed before, and write every line's tree
    #[command(
        after_help = "Example:\n  treegraft parse --parser 'python3 scripts/parse.py en_core_web_sm' train.en -o train.en.ptb"
    )]
    Parse(super::parse::ParseOptions),
    /// Align the words of a tokenised corpus, or symmetrise another aligner's links
    #[command(
        after_help = "Examples:\n  treegraft align --source train.fr --target train.en -o train.align --model align.model\n  treegraft align --forward fwd.align --reverse rev.align -o train.align"
    )]
    #[command(mut_args(take_many_files))]
    Align(super::align::AlignCommand),
    /// Train or test an n-gram language model
    #[command(subcommand)]
    Lm(lm::LmCommand),
    /// Score translations with BLEU, chrF and TER, and test a difference for significance
    #[command(after_help = "Example:\n  treegraft bleu test.out -r test.en --tokenise 13a")]
    Bleu {
        #[command(flatten)]
        options: BleuOptions,
        #[command(flatten)]
        style: Style,
    },
    /// Check every checksum of a table, a model or a work folder
    #[command(after_help = "Example:\n  treegraft verify table")]
    Verify {
        /// A table's folder, a work folder, a compiled grammar, a language model or its store, a classifier, a
        /// truecaser, an alignment model or a parser's cache
        path: PathBuf,
    },
    /// Serve as one host of a cluster. Only the manual launcher leaves this to you
    Host(HostOptions),
    /// Grow a real corpus with trees to any size, for benchmarks
    #[command(hide = true)]
    Generate(GenerateOptions),
    /// Print the JSON Schema of a kind of file
    #[command(after_help = "Example:\n  treegraft schema pipeline > pipeline.json")]
    Schema { kind: schema::Kind },
    /// Print a shell's completions for treegraft and treegraft-decode
    #[command(after_help = "Example:\n  source <(treegraft completions bash)")]
    Completions { shell: clap_complete::Shell },
}

#[derive(Subcommand)]
pub(super) enum Explain {
    /// Draw a pair's trees, links and phrase pairs, and say which of those nesting drops and why
    #[command(
        after_help = "Example:\n  treegraft explain pair --line 7 --nesting --source-trees zh.ptb \\\n    --target-trees en.ptb --align links -o pair.html"
    )]
    Pair(Box<explain::PairOptions>),
    /// List a rule's labellings, and the pairs that it came from
    #[command(
        after_help = "Example:\n  treegraft explain rule table \"[X,1] de [X,2] ||| [X,2] 's [X,1]\""
    )]
    Rule {
        #[command(flatten)]
        style: Style,
        #[command(flatten)]
        options: Box<explain::RuleOptions>,
    },
    /// Translate a sentence, and show what each rule and feature adds to its score
    #[command(
        after_help = "Example:\n  treegraft explain translation --config work/decoder.toml 'le chat dort .'"
    )]
    Translation {
        #[command(flatten)]
        options: explain::TranslationOptions,
        #[command(flatten)]
        style: Style,
    },
}

/// Lets a corpus flag take several files, as a shell gives them for a pattern. That suits only a command
/// with no positional arguments, which would be taken for more files.
fn take_many_files(argument: clap::Arg) -> clap::Arg {
    let is_corpus_file = argument.get_help_heading() == Some("Corpus")
        && matches!(argument.get_action(), clap::ArgAction::Append);
    if is_corpus_file { argument.num_args(1..) } else { argument }
}

/// How a small result is printed.
#[derive(clap::Args)]
pub(super) struct Style {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl Style {
    pub fn print(&self, result: &(impl std::fmt::Display + serde::Serialize)) -> Result<()> {
        Output::save(
            None,
            if self.json { serde_json::to_string(result)? + "\n" } else { result.to_string() },
        )
    }
}
