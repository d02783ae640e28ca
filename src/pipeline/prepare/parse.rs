//! The stage that runs the user's parser over one side of the corpora.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Value, json};

use super::Preparation;
use crate::corpus::Side;
use crate::jobs::parse::{self, Request};
use crate::pipeline::Places;
use crate::pipeline::stage::{Stage, numbered};
use crate::pipeline::stamps::Inputs;
use crate::support::progress;

/// Every tree that a parser has given, by its sentence.
pub const CACHE: &str = "parses";

pub struct ParseStage<'a> {
    side: Side,
    request: Request,
    /// The parser's.
    identity: String,
    places: &'a Places,
}

impl<'a> ParseStage<'a> {
    /// Gives `None` if the side has no parser, or nothing for it to do.
    pub fn new(preparation: &Preparation, side: Side, places: &'a Places) -> Result<Option<Self>> {
        let Some(parser) = preparation.parsers[side as usize].clone() else { return Ok(None) };
        let parts = preparation.all_parts().filter(|part| part.is_parsed[side as usize]);
        let texts: Vec<_> = parts.map(|part| (part.tokens(side), part.trees(side))).collect();
        let (identity, cache) = (parser.identity()?, preparation.path(CACHE));
        let request = Request { parser, texts, cache };
        Ok((!request.texts.is_empty()).then_some(Self { side, request, identity, places }))
    }
}

impl Stage for ParseStage<'_> {
    fn name(&self) -> String {
        format!("parse:{}", self.side)
    }

    fn reads(&self) -> Vec<(String, PathBuf)> {
        numbered("text", self.request.texts.iter().map(|(text, _)| text)).collect()
    }

    fn settings(&self) -> Value {
        json!({ "the parser": self.identity })
    }

    fn writes(&self) -> Vec<PathBuf> {
        self.request.texts.iter().map(|(_, trees)| trees.clone()).collect()
    }

    fn run(&self, _: &Inputs) -> Result<()> {
        parse::run(&self.request, &self.places.resources).map(progress::note)
    }
}
