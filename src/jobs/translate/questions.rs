//! What the command line, the test and the tuners each ask of the decoders.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::{Decoders, Question};
use crate::corpus::Source;
use crate::decode::{Decoder, Feature, Layout, Usage, Weights};
use crate::engine::Packed;
use crate::jobs::mert::MertJob;
use crate::learn::{Candidates, JudgedList, PoolIndex, Sentence, Workers};
use crate::support::progress::Display;

/// Workers wait for the slowest at the end of each batch, which with so many is a small part of the time.
const BATCH_FOR_A_WORKER: usize = 64;

/// The lines to write for each numbered sentence.
#[derive(Serialize, Deserialize)]
pub struct Lines {
    layout: Layout,
    dense: Vec<Feature>,
}

impl Question for Lines {
    const NAME: &str = "translate";
    type Sentence = (usize, Source);
    type Answer = String;

    fn source((_, source): &(usize, Source)) -> &Source {
        source
    }

    fn answer(&self, decoder: &Decoder, (number, source): &(usize, Source)) -> Result<String> {
        self.layout.translate(decoder, &self.dense, *number, source)
    }
}

/// The best translation, and which labels filled its gaps.
#[derive(Serialize, Deserialize)]
pub struct Best;

impl Question for Best {
    const NAME: &str = "test";
    type Sentence = Source;
    type Answer = (String, Usage);

    fn source(source: &Source) -> &Source {
        source
    }

    fn answer(&self, decoder: &Decoder, source: &Source) -> Result<(String, Usage)> {
        let best = decoder.translate(source, 1)?.pop().unwrap_or_default();
        Ok((best.text, best.usage))
    }
}

impl Question for Candidates {
    const NAME: &str = "tune";
    type Sentence = Sentence;
    type Answer = JudgedList;

    fn source(sentence: &Sentence) -> &Source {
        &sentence.source
    }

    fn answer(&self, decoder: &Decoder, sentence: &Sentence) -> Result<JudgedList> {
        self.find(decoder, sentence)
    }
}

impl Decoders {
    /// Translates an input of any length, a batch at a time. As on one machine, the sentences before one
    /// that cannot be read are still written.
    pub fn write_lines(
        &self,
        sources: impl Iterator<Item = Result<Source>>,
        layout: Layout,
        mut write: impl FnMut(String) -> Result<()>,
    ) -> Result<()> {
        let workers = self.placement.hosts().unwrap_or(1) * self.placement.resources.threads();
        let (_display, mut error) = (Display::start(&self.meter), None);
        let readable = sources.map_while(|source| source.map_err(|it| error = Some(it)).ok());
        let mut sentences = readable.enumerate().fuse().peekable();
        while sentences.peek().is_some() {
            let batch = sentences.by_ref().take(BATCH_FOR_A_WORKER * workers).collect();
            self.ask(Lines { layout, dense: self.dense.clone() }, batch, &mut write)?;
        }
        error.map_or(Ok(()), Err)
    }

    /// The best translation of each sentence, and the usage of labels in them all.
    pub fn best(&self, sources: Vec<Source>) -> Result<(Vec<String>, Usage)> {
        let (mut translations, mut usage) = (Vec::new(), Usage::default());
        self.ask(Best, sources, |(translation, its_usage)| {
            translations.push(translation);
            usage.absorb(its_usage);
            Ok(())
        })?;
        Ok((translations, usage))
    }
}

impl Workers for Decoders {
    fn dense_features(&self) -> &[Feature] {
        &self.dense
    }

    fn set_weights(&mut self, weights: Weights, shortlisting: Option<Weights>) {
        self.system.set_weights(weights, shortlisting);
    }

    fn find(
        &self,
        candidates: Candidates,
        sentences: &[&Sentence],
        consume: impl FnMut(JudgedList) -> Result<()>,
    ) -> Result<()> {
        self.ask(candidates, sentences.iter().copied().cloned().collect(), consume)
    }

    fn mert(&self, pool: &PoolIndex, folder: &Path, start: &[f64], seed: u64) -> Result<Vec<f64>> {
        let (pool, start) = (Packed::new(pool.clone()), Packed::new(start.to_vec()));
        let job = Arc::new(MertJob { pool, folder: folder.into(), start, seed });
        Ok(self.placement.run(&job, &self.shared, &self.meter, Ok)?.outputs[0].to_vec())
    }
}
