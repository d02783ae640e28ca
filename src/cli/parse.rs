//! The `treegraft parse` command.

use std::path::PathBuf;

use anyhow::{Result, ensure};

use crate::jobs::parse::{self, Request};
use crate::prepare::ParserCommand;
use crate::support::progress;
use crate::support::resources::Resources;

#[derive(clap::Args)]
pub struct ParseOptions {
    /// Files of tokenised sentences, one a line
    #[arg(value_name = "TEXT", default_value = "/dev/stdin")]
    texts: Vec<PathBuf>,
    /// A command that reads tokenised lines and writes a tree for each. No shell runs it
    #[arg(long, value_name = "COMMAND")]
    parser: String,
    /// Where the trees go; give it once for each text
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    output: Vec<PathBuf>,
    /// The folder where trees are kept between runs
    #[arg(long, value_name = "DIR", default_value = "parser-cache")]
    cache: PathBuf,
    /// Stop if the parser gives no tree for so long; its first may take five times as long [default: 120]
    #[arg(long, value_name = "SECONDS")]
    timeout: Option<u64>,
    #[command(flatten)]
    pub resources: Resources,
}

impl ParseOptions {
    pub fn run(self) -> Result<()> {
        let Self { texts, parser: command, output, cache, timeout, resources } = self;
        ensure!(
            texts.len() == output.len(),
            "there are {} texts and {} outputs; give -o once for each text",
            texts.len(),
            output.len()
        );
        let parser = ParserCommand { command, folder: PathBuf::new(), timeout };
        let request = Request { parser, texts: texts.into_iter().zip(output).collect(), cache };
        parse::run(&request, &resources).map(progress::note)
    }
}
