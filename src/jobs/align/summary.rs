//! What the user is told of an alignment.

use std::fmt;

use anyhow::{Result, ensure};
use indicatif::HumanCount;
use serde::{Deserialize, Serialize};

use super::Aligned;
use super::text::{Skip, Skipped, Tally};
use crate::align::MAX_LENGTH;
use crate::corpus::{Column, CorpusFiles, Side};
use crate::support::progress;

/// What became of the model.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Outcome {
    Trained,
    /// Too much of the corpus was new to the stored one.
    Retrained,
    Kept,
}

pub struct Summary {
    tally: Tally,
    outcome: Outcome,
    links: u64,
    reused: u64,
    times: String,
}

impl Summary {
    /// Also warns of pairs that got no links, and of a model that was cut to fit. Fails if none was aligned.
    pub(super) fn new(workers: &[Aligned], corpora: &[CorpusFiles], times: String) -> Result<Self> {
        let Aligned { tally, outcome, .. } = &workers[0];
        for skip in [Skip::EmptySide, Skip::TooLong, Skip::Malformed] {
            warn_of(skip, tally.skipped[skip as usize], corpora);
        }
        ensure!(tally.pairs > 0, "no pair could be aligned; check the files");
        let total = |figure: fn(&Aligned) -> u64| workers.iter().map(figure).sum();
        if total(|worker| worker.dropped) > 0 {
            progress::warn(
                "the least likely word pairs were dropped to keep to --memory; a larger budget may give better links",
            );
        }
        let (links, reused) = (total(|it| it.linked.links), total(|it| it.linked.reused));
        Ok(Self { tally: tally.clone(), outcome: *outcome, links, reused, times })
    }
}

fn warn_of(skip: Skip, Skipped { count, first }: Skipped, corpora: &[CorpusFiles]) {
    let Some((corpus, places)) = first else { return };
    let files = &corpora[corpus];
    let (path, line) = places.find(files, files.words_of(Side::Source).unwrap_or(Column::Both));
    let why = match skip {
        Skip::EmptySide => "a side has no words".into(),
        Skip::TooLong => format!("a side has over {MAX_LENGTH} words; split it into sentences"),
        Skip::Malformed => {
            "the line lacks the fields of the others; ||| needs a space on each side".into()
        }
    };
    let others = match count - 1 {
        0 => String::new(),
        others => format!(", and nor do {} more", HumanCount(others)),
    };
    progress::warn(format_args!(
        "{}:{line}: this pair gets no links{others}: {why}",
        path.display()
    ));
}

impl fmt::Display for Summary {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { tally, outcome, links, reused, times } = self;
        let [pairs, links, kept, aligned] =
            [tally.pairs, *links, *reused, tally.pairs - reused].map(HumanCount);
        let new = format!("{:.1}% of the pairs", tally.percent_new());
        match outcome {
            Outcome::Trained => write!(out, "trained a model"),
            Outcome::Retrained => {
                write!(out, "trained the model again, since {new} were new to it")
            }
            Outcome::Kept => write!(
                out,
                "aligned {aligned} pairs with the stored model, and {kept} kept their links; it was not trained on {new}"
            ),
        }?;
        write!(out, "\n{pairs} pairs have {links} links\n{times}")
    }
}
