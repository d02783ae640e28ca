//! The dataflow graphs: the only place where the engine meets translation.
//!
//! Each job is a file that builds its graph from plain functions of the other modules. The rest are
//! pieces that several graphs share.

pub mod align;
pub mod census;
pub mod classify;
pub mod export;
pub mod extract;
pub mod import;
pub mod lm;
pub mod parse;
pub mod prepare;
pub mod score;
pub mod shapes;
pub mod translate;

mod input;
mod mert;
mod ordered_lines;
mod output_parts;
mod profile_file;
mod sections;
mod skipped;
mod vocabulary;

use anyhow::{Context, Result};

pub use profile_file::ProfileOption;

use crate::engine::Host;

/// Runs one host's share of whichever job the launcher asked for.
pub fn serve(host: &mut Host) -> Result<()> {
    let jobs = [
        Host::run_if::<align::AlignJob>,
        Host::run_if::<census::CensusJob>,
        Host::run_if::<classify::ClassifyJob>,
        Host::run_if::<export::ExportJob>,
        Host::run_if::<extract::ExtractJob>,
        Host::run_if::<lm::ClassesJob>,
        Host::run_if::<lm::CompileJob>,
        Host::run_if::<lm::TrainJob>,
        Host::run_if::<parse::FillJob>,
        Host::run_if::<parse::WriteJob>,
        Host::run_if::<prepare::PrepareJob>,
        Host::run_if::<prepare::SurveyJob>,
        Host::run_if::<score::ScoreJob>,
        Host::run_if::<shapes::ShapesJob>,
        Host::run_if::<mert::MertJob>,
        Host::run_if::<translate::LoadJob>,
        Host::run_if::<translate::DecodeJob<translate::Best>>,
        Host::run_if::<translate::DecodeJob<translate::Lines>>,
        Host::run_if::<translate::DecodeJob<crate::learn::Candidates>>,
    ];
    let result = jobs.into_iter().find_map(|run_if| run_if(host));
    result.context("the launcher asked for a job that this treegraft does not know")?
}
