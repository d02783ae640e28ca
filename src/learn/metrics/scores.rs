//! A system's scores, with all that a paper should say beside them.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{NAMES, Preparation, Statistics, Tokenise, chrf};
use crate::learn::Score;
use crate::learn::significance::{Bootstrap, Resampled};

/// Stands where sacreBLEU's signature has its own version, so that neither is taken for the other.
const VERSION: &str = concat!("treegraft-", env!("CARGO_PKG_VERSION"));

/// Its JSON is that of `treegraft bleu --json`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scores {
    #[serde(flatten)]
    pub bleu: Score,
    pub chrf: f64,
    pub ter: f64,
    /// BLEU's settings, in sacreBLEU's notation.
    pub signature: String,
    pub chrf_signature: String,
    pub ter_signature: String,
    pub intervals: Intervals,
}

/// The ends of each score's 95% confidence interval, and the resampling that found them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Intervals {
    pub bleu: [f64; 2],
    pub chrf: [f64; 2],
    pub ter: [f64; 2],
    pub samples: u32,
    pub seed: u64,
}

impl Scores {
    /// `references` has the lines of each reference file. There must be at least one file, and the
    /// caller must have checked that each has a line for each translation.
    pub fn of(translations: &[String], references: &[Vec<String>], tokenise: Tokenise) -> Self {
        assert!(
            !references.is_empty() && references.iter().all(|it| it.len() == translations.len())
        );
        let preparation = Preparation { tokenise, lowercase: false };
        let sentences = Statistics::by_sentence(translations, references, preparation);
        Self::new(&Bootstrap::default().resample(&sentences), references.len(), preparation)
    }

    pub(in crate::learn) fn new(
        system: &Resampled,
        references: usize,
        preparation: Preparation,
    ) -> Self {
        let sign = |case: &str, settings: &str| {
            format!("nrefs:{references}|case:{case}|{settings}|version:{VERSION}")
        };
        let case = if preparation.lowercase { "lc" } else { "mixed" };
        let [bleu, chrf, ter] = system.intervals();
        let Bootstrap { samples, seed } = system.bootstrap;
        Self {
            bleu: Score::new(system.whole.bleu),
            chrf: system.whole.chrf.chrf(),
            ter: system.whole.ter.ter(),
            signature: sign(case, &format!("eff:no|tok:{}|smooth:exp", preparation.tokenise)),
            chrf_signature: sign(case, &format!("eff:yes|nc:{}|nw:0|space:no", chrf::ORDER)),
            ter_signature: sign("lc", "tok:tercom|norm:no|punct:yes|asian:no"),
            intervals: Intervals { bleu, chrf, ter, samples, seed },
        }
    }

    /// A line for each metric.
    pub(in crate::learn) fn lines(&self) -> [String; 3] {
        [self.bleu.to_string(), format!("chrF {:.2}", self.chrf), format!("TER {:.2}", self.ter)]
    }

    /// The lines of the intervals and the signatures.
    pub(in crate::learn) fn notes(&self) -> String {
        let Intervals { bleu, chrf, ter, .. } = self.intervals;
        let mut intervals = Vec::new();
        for (name, [low, high]) in NAMES.iter().zip([bleu, chrf, ter]) {
            intervals.push(format!("{name} {low:.2} to {high:.2}"));
        }
        let mut notes = format!("95% intervals: {}", intervals.join(", "));
        let signatures = [&self.signature, &self.chrf_signature, &self.ter_signature];
        for (name, signature) in NAMES.iter().zip(signatures) {
            notes += &format!("\nsignature of {name}: {signature}");
        }
        notes
    }
}

/// Several lines, with no line end after the last.
impl fmt::Display for Scores {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}\n{}", self.lines().join("\n"), self.notes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scores_are_read_back_from_their_json() {
        let lines = |line: &str| vec![line.to_owned()];
        let scores = Scores::of(&lines("It is a cat."), &[lines("It is a cat .")], Tokenise::V13a);
        let read: Scores = serde_json::from_value(serde_json::to_value(&scores).unwrap()).unwrap();
        assert_eq!(read.to_string(), scores.to_string());
        assert!(read.to_string().starts_with("BLEU 100.00 "));
        assert_eq!((read.chrf, read.ter), (100.0, 40.0));
    }
}
