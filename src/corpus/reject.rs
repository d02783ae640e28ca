//! Pairs that are skipped: why, where, and how many may be.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Column, CorpusFiles, Places};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    MalformedLink,
    LinkOutOfRange,
    MalformedTree,
    LeavesDiffer,
    TooLong,
    EmptySide,
    MissingTree,
    TooManyRules,
    DependencyCycle,
    MalformedLine,
    LengthRatio,
}

impl Reason {
    pub fn name(self) -> &'static str {
        match self {
            Self::MalformedLink => "malformed link",
            Self::LinkOutOfRange => "link out of range",
            Self::MalformedTree => "malformed tree",
            Self::LeavesDiffer => "leaves and words differ in number",
            Self::TooLong => "sentence too long",
            Self::EmptySide => "empty side",
            Self::MissingTree => "failed parse",
            Self::TooManyRules => "too many rules",
            Self::DependencyCycle => "dependency cycle",
            Self::MalformedLine => "wrong number of fields",
            Self::LengthRatio => "wild length ratio",
        }
    }

    /// Whether the pair suggests that the files are wrong, and so counts against `--max-bad`.
    fn is_bad(self) -> bool {
        !matches!(
            self,
            Self::EmptySide | Self::MissingTree | Self::TooManyRules | Self::LengthRatio
        )
    }
}

/// Why a pair cannot be used.
#[derive(Debug)]
pub struct Reject {
    pub reason: Reason,
    /// The file that is at fault.
    pub column: Column,
    /// The offending value and the remedy.
    pub problem: String,
}

impl Reject {
    pub fn new(reason: Reason, column: Column, problem: String) -> Self {
        Self { reason, column, problem }
    }

    /// The whole message, in the `file:line: problem` form that editors jump to.
    pub fn locate(&self, files: &CorpusFiles, places: &Places) -> String {
        let (path, line) = places.find(files, self.column);
        format!("{}:{line}: {}", path.display(), self.problem)
    }
}

/// The start of a value, short enough to quote and safe to print.
pub fn excerpt(value: &str) -> String {
    const MAX_CHARS: usize = 60;
    let show = |c: char| match c {
        '\t' => '→',
        _ if c.is_control() => '\u{fffd}',
        _ => c,
    };
    let shown = value.chars().take(MAX_CHARS).map(show);
    shown.chain(value.chars().nth(MAX_CHARS).map(|_| '…')).collect()
}

/// Counts skipped pairs by reason, and keeps the first message for each.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct Tally(pub BTreeMap<Reason, (u64, String)>);

impl Tally {
    pub fn add(&mut self, reason: Reason, pairs: u64, message: &str) {
        self.0.entry(reason).or_insert_with(|| (0, message.into())).0 += pairs;
    }

    pub fn total(&self) -> u64 {
        self.0.values().map(|skipped| skipped.0).sum()
    }

    /// Fails if too many of the `pairs` are bad, or most are skipped for any reason.
    pub fn check(&self, pairs: u64, max_percent: f64) -> Result<()> {
        self.check_bad(pairs, max_percent)?;
        let (count, commonest) = (self.total(), self.0.values().max_by_key(|skipped| skipped.0));
        match commonest {
            Some((_, first)) if Self::is_most(count, pairs, max_percent) => bail!(
                "most pairs are skipped, {count} of {pairs} ({self}); mend the corpus, or give \
                 --max-bad 100 to use the rest. The first of the commonest kind:\n{first}"
            ),
            _ => Ok(()),
        }
    }

    /// Whether so many skipped pairs stop a run, bad or not. A `max_percent` over half allows more.
    pub fn is_most(skipped: u64, pairs: u64, max_percent: f64) -> bool {
        skipped > 1 && 100.0 * skipped as f64 > max_percent.max(50.0) * pairs as f64
    }

    /// Fails if more than one pair, and more than `max_percent` of all `pairs`, are bad.
    pub(super) fn check_bad(&self, pairs: u64, max_percent: f64) -> Result<()> {
        let bad = || self.0.iter().filter(|(reason, _)| reason.is_bad());
        let count: u64 = bad().map(|(_, skipped)| skipped.0).sum();
        let percent = 100.0 * count as f64 / pairs as f64;
        match bad().max_by_key(|(_, skipped)| skipped.0) {
            Some((reason, (times, first))) if count > 1 && percent > max_percent => bail!(
                "{count} of {pairs} pairs are bad ({percent:.1}%), and --max-bad allows \
                 {max_percent}%. The commonest reason, {times} times, is \"{}\". The first:\n{first}",
                reason.name()
            ),
            _ => Ok(()),
        }
    }
}

/// As in `empty side: 3, failed parse: 18`.
impl std::fmt::Display for Tally {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let reasons =
            self.0.iter().map(|(reason, skipped)| format!("{}: {}", reason.name(), skipped.0));
        f.write_str(&reasons.collect::<Vec<_>>().join(", "))
    }
}
