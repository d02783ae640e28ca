//! The stage that makes the smoothed or pruned table which the later stages use.
//!
//! It leaves no stamp, since a scored table records what it was made from, and how.

use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use serde_json::{Value, json};

use super::Places;
use super::stage::Stage;
use super::stamps::{Inputs, Stamps};
use crate::jobs::score;
use crate::support::disk::if_intact;
use crate::support::progress;
use crate::table::{Manifest, Scoring, Table, TableFolder};

pub const NAME: &str = "score";

pub struct ScoreStage<'a> {
    pub scoring: Scoring,
    pub places: &'a Places,
}

impl Stage for ScoreStage<'_> {
    fn name(&self) -> String {
        NAME.into()
    }

    fn reads(&self) -> Vec<(String, PathBuf)> {
        vec![("the table".into(), self.places.table())]
    }

    fn settings(&self) -> Value {
        json!(self.scoring)
    }

    fn writes(&self) -> Vec<PathBuf> {
        vec![self.places.rules()]
    }

    fn run(&self, _: &Inputs) -> Result<()> {
        score::run(&self.places.table(), &self.places.rules(), self.scoring, &self.places.resources)
    }

    fn why_stale(&self, _: &Stamps, is_forced: bool) -> Result<Option<String>> {
        let (folder, counted) =
            (self.places.rules(), Manifest::read_published(&self.places.table())?);
        let old = if_intact(TableFolder::published(&folder))?.flatten().and_then(|old| old.scored);
        let why = match old {
            _ if is_forced => "that was asked for",
            None => "it has not run yet",
            Some(old) if old.scoring != self.scoring => "[scores] changed",
            Some(old) if old.from != counted.contents() => "the table changed",
            Some(_) if Table::open(&folder).is_err() => "the scored table is damaged",
            Some(_) => return Ok(None),
        };
        Ok(Some(why.into()))
    }

    fn update(&self, stamps: &mut Stamps, is_forced: bool) -> Result<Option<f64>> {
        let (why, started) = (self.why_stale(stamps, is_forced)?, Instant::now());
        progress::note(format_args!("== {NAME}: {}", why.as_deref().unwrap_or("up to date")));
        why.map(|_| self.run(&Inputs::new()).map(|()| started.elapsed().as_secs_f64())).transpose()
    }
}
