//! The `treegraft align` command.

use std::path::PathBuf;

use anyhow::{Result, ensure};

use crate::align::{AlignOptions, Symmetrisation, link_files};
use crate::corpus::{CorpusFiles, TextOptions};
use crate::jobs::ProfileOption;
use crate::jobs::align::{self, Request, Training};
use crate::support::progress;
use crate::support::resources::Resources;

/// The flags that only our own aligner uses.
const OF_THE_MODEL: [&str; 7] = [
    "model",
    "threshold",
    "model1_iterations",
    "hmm_iterations",
    "retrain_above",
    "cluster",
    "profile",
];

#[derive(clap::Args)]
pub struct AlignCommand {
    /// Where the links go, as `i-j` with the source first, counted from 0
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    output: PathBuf,
    /// A file to store the model in. If it has one, old pairs keep their links and new ones are aligned with it
    #[arg(long, value_name = "FILE")]
    model: Option<PathBuf>,
    /// Train the stored model again
    #[arg(long, requires = "model")]
    retrain: bool,
    /// Align with the stored model, and leave its file as it is
    #[arg(long, requires = "model", conflicts_with_all = ["retrain", "retrain_above", "model1_iterations", "hmm_iterations"])]
    keep_model: bool,
    #[command(flatten)]
    options: AlignOptions,
    #[command(flatten)]
    profile: ProfileOption,
    #[command(flatten)]
    text: Text,
    #[command(flatten)]
    links: OtherLinks,
    #[command(flatten)]
    pub resources: Resources,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Corpus")]
struct Text {
    /// Source sentences, one a line, words separated by spaces
    #[arg(long, value_name = "FILE")]
    source: Vec<PathBuf>,
    /// Source trees, whose leaves are the words
    #[arg(long, value_name = "FILE", conflicts_with = "source")]
    source_trees: Vec<PathBuf>,
    /// Target sentences
    #[arg(long, value_name = "FILE")]
    target: Vec<PathBuf>,
    /// Target trees
    #[arg(long, value_name = "FILE", conflicts_with = "target")]
    target_trees: Vec<PathBuf>,
    /// One file of `source ||| target`, or the same with tabs
    #[arg(long, value_name = "FILE", conflicts_with_all = ["source", "target", "source_trees", "target_trees"])]
    pairs: Vec<PathBuf>,
    #[command(flatten)]
    options: TextOptions,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Another aligner's links")]
struct OtherLinks {
    /// The direction that gives each target word at most one link
    #[arg(long, value_name = "FILE", requires = "reverse", conflicts_with_all = OF_THE_MODEL)]
    forward: Option<PathBuf>,
    /// The other direction. It too has the source position first
    #[arg(long, value_name = "FILE", requires = "forward")]
    reverse: Option<PathBuf>,
    /// The reverse links give the target position first
    #[arg(long, requires = "reverse")]
    reverse_target_first: bool,
    /// The links count from 1
    #[arg(long, requires = "forward")]
    one_based: bool,
}

impl AlignCommand {
    pub fn run(self) -> Result<()> {
        let Self { output, model, retrain, keep_model, options, profile, text, links, resources } =
            self;
        let corpus = text.files().expand()?;
        if let Some((forward, reverse)) = links.forward.zip(links.reverse) {
            let how = options.symmetrise.unwrap_or(Symmetrisation::GrowDiagFinalAnd);
            ensure!(
                how != Symmetrisation::Posterior,
                "files of links have no posteriors; give another --symmetrise, such as grow-diag-final-and"
            );
            let direction = |path, target_first| CorpusFiles {
                align: vec![path],
                one_based: links.one_based,
                target_first,
                ..corpus.clone()
            };
            let directions =
                [direction(forward, false), direction(reverse, links.reverse_target_first)];
            return link_files::symmetrise(
                &directions,
                how,
                &output,
                &resources.scratch_or_temporary(),
            );
        }
        let training = match (retrain, keep_model) {
            (true, _) => Training::Always,
            (_, true) => Training::Never,
            _ => Training::IfStale,
        };
        let request = Request {
            corpora: vec![corpus],
            links: vec![output],
            model,
            training,
            options,
            profile,
        };
        align::run(&request, &resources).map(progress::note)
    }
}

impl Text {
    fn files(self) -> CorpusFiles {
        let Self { source, source_trees, target, target_trees, pairs, options } = self;
        let TextOptions { encoding, unescape } = options;
        let others = CorpusFiles::default();
        CorpusFiles {
            source,
            source_trees,
            target,
            target_trees,
            pairs,
            encoding,
            unescape,
            ..others
        }
    }
}
