//! Reads a whole corpus on one thread, with the checks that an extraction makes.

use anyhow::Result;

use super::{
    Clues, CorpusFiles, PairParser, RawPair, Reject, SentencePair, Tally, for_each_raw_pair,
};
use crate::support::progress;

/// How the reading of a corpus went.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Checked {
    pub pairs: u64,
    pub skipped: Tally,
    pub clues: Clues,
}

impl Checked {
    /// Visits each sound pair up to the `limit`, with its number. `visit` may skip it after all.
    pub fn read(
        files: &CorpusFiles,
        parser: &mut PairParser,
        limit: u64,
        mut visit: impl FnMut(u64, RawPair, &SentencePair) -> Result<Option<Reject>>,
    ) -> Result<Self> {
        files.check()?;
        let (mut skipped, mut clues) = (Tally::default(), Clues::default());
        let pairs = for_each_raw_pair(files, limit, |number, raw| {
            let reject = match parser.parse(raw, files, &mut clues) {
                Ok(pair) => visit(number, raw, pair)?,
                Err(reject) => Some(reject),
            };
            reject.iter().for_each(|it| skipped.add(it.reason, 1, &it.locate(files, raw.places)));
            Ok(())
        })?;
        Ok(Self { pairs, skipped, clues })
    }

    /// Fails if too many pairs are bad or none has a link, and otherwise warns of what was skipped.
    pub fn judge(&self, files: &CorpusFiles, max_bad: f64) -> Result<()> {
        let Self { pairs, skipped, clues } = self;
        let verdict = skipped.check_bad(*pairs, max_bad);
        clues.check(files, verdict.is_err(), max_bad)?.iter().for_each(progress::warn);
        verdict?;
        skipped.0.values().for_each(|(_, first)| progress::warn(first));
        if skipped.total() > 0 {
            progress::warn(format_args!(
                "skipped {} of {pairs} pairs ({skipped})",
                skipped.total()
            ));
        }
        Ok(())
    }
}
