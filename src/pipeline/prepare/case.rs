//! The stage that truecases the tokenised corpora, or puts them in lower case.
//!
//! One more sentence can change a common word's usual case, and with it thousands of old pairs, which would
//! all have to be aligned and counted again. So a truecaser is kept until much of the corpus has changed.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Value, json};

use super::part::CorpusPart;
use super::{Preparation, corpus_files, corpus_settings};
use crate::corpus::{CorpusFiles, Side};
use crate::jobs::prepare::{self, Request, Steps};
use crate::pipeline::Places;
use crate::pipeline::stage::Stage;
use crate::pipeline::stamps::Inputs;
use crate::prepare::{Case, PairSample, TOKENISER_VERSION, Truecaser};
use crate::support::disk::{if_intact, read_if_present};
use crate::support::output::Output;
use crate::support::progress;

pub const TRUECASE: &str = "truecase";

/// The truecasers are learnt again once more than this share of the corpus has come or gone.
const MAX_CHANGE: f64 = 0.2;

/// The tokeniser's version and a sample of the pairs, from when the truecasers were learnt. Without it they
/// are only learnt again.
const ORIGIN: &str = "truecaser.json";

/// A truecaser's name in the work folder.
pub fn truecaser(side: Side) -> PathBuf {
    format!("{side}.truecaser").into()
}

pub struct CaseStage<'a> {
    pub preparation: &'a Preparation,
    pub must_learn: bool,
    pub places: &'a Places,
}

impl CaseStage<'_> {
    /// The raw corpora, once tokenised. The others may have lost their case, so they serve only if there
    /// is no raw one.
    fn corpora(&self) -> Vec<CorpusFiles> {
        let has_raw = self.preparation.raw_parts().count() > 0;
        let parts = self.preparation.all_parts().filter(|part| part.is_raw == has_raw);
        parts.map(CorpusPart::uncased_text).collect()
    }

    fn truecasers(&self) -> Vec<PathBuf> {
        Side::BOTH.into_iter().filter_map(|side| self.preparation.truecaser(side)).collect()
    }

    /// The share of the corpus that has changed since the truecasers were learnt, if they can be used.
    fn change(&self, now: &PairSample) -> Result<Option<f64>> {
        for path in self.truecasers() {
            if if_intact(Truecaser::read(&path))?.is_none() {
                return Ok(None);
            }
        }
        let origin = read_if_present(&self.preparation.path(ORIGIN))?;
        Ok(match origin.and_then(|bytes| serde_json::from_slice(&bytes).ok()) {
            Some((TOKENISER_VERSION, then)) => Some(now.difference(&then)),
            _ => None,
        })
    }

    fn update_truecasers(&self) -> Result<()> {
        let (Places { work, resources, .. }, corpora) = (self.places, self.corpora());
        let sample = prepare::sample_pairs(&corpora, resources, work)?;
        if let Some(change) =
            self.change(&sample)?.filter(|&it| it <= MAX_CHANGE && !self.must_learn)
        {
            let percent = 100.0 * change;
            progress::note(format_args!(
                "keeping the truecasers, since about {percent:.0}% of the corpus has changed since they were learnt"
            ));
            return Ok(());
        }
        progress::note("learning the truecasers");
        let counts = prepare::count_case(&corpora, resources, work)?;
        for (path, counts) in self.truecasers().iter().zip(counts) {
            Output::save(Some(path), counts.finish().to_bytes())?;
        }
        let origin = serde_json::to_vec(&(TOKENISER_VERSION, sample))?;
        Output::save(Some(&self.preparation.path(ORIGIN)), origin)
    }

    fn is_true(&self) -> bool {
        self.preparation.section.case == Case::True
    }
}

impl Stage for CaseStage<'_> {
    fn name(&self) -> String {
        if self.is_true() { TRUECASE } else { "lowercase" }.into()
    }

    fn reads(&self) -> Vec<(String, PathBuf)> {
        corpus_files(&self.corpora())
    }

    fn settings(&self) -> Value {
        json!({
            "the tokeniser": TOKENISER_VERSION,
            "the corpora's options": corpus_settings(&self.corpora()),
        })
    }

    fn writes(&self) -> Vec<PathBuf> {
        let parts = self.preparation.raw_parts();
        let texts = parts.flat_map(|part| Side::BOTH.map(|side| part.cased(side)));
        let origin = self.is_true().then(|| self.preparation.path(ORIGIN));
        texts.chain(self.truecasers()).chain(origin).collect()
    }

    fn run(&self, _: &Inputs) -> Result<()> {
        if self.is_true() {
            self.update_truecasers()?;
        }
        let preparation = self.preparation;
        let text =
            |part: &CorpusPart| (part.uncased_text(), Side::BOTH.map(|it| part.cased(it)).into());
        let steps = |side| {
            let (case, truecaser) = (preparation.section.case, preparation.truecaser(side));
            Steps { side, language: None, case, truecaser }
        };
        let texts: Vec<_> = preparation.raw_parts().map(text).collect();
        if texts.is_empty() {
            return Ok(());
        }
        let request = Request { texts, sides: Side::BOTH.map(steps).into(), filter: None };
        prepare::run(request, &self.places.resources, &self.places.work).map(drop)
    }
}
