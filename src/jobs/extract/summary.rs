//! The closing summary of an update.

use std::fmt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use indicatif::{HumanBytes, HumanCount};

use super::Request;
use super::state::Load;
use crate::corpus::Reason;
use crate::engine::Profile;
use crate::support::progress;
use crate::table::{CountedCorpus, Manifest, TableFolder};

/// What an update came to.
pub struct Outcome {
    pub manifest: Manifest,
    /// By worker. There are none if the table was up to date.
    pub loads: Vec<Load>,
    pub warnings: Vec<String>,
    pub profile: Profile,
}

pub struct Summary {
    table: PathBuf,
    outcome: Outcome,
    is_update: bool,
    stage_times: String,
    time: Duration,
}

impl Summary {
    pub(super) fn new(
        request: &Request,
        outcome: Outcome,
        is_update: bool,
        stage_times: String,
        started: Instant,
    ) -> Self {
        Self {
            table: request.table.clone(),
            outcome,
            is_update,
            stage_times,
            time: started.elapsed(),
        }
    }

    fn corpus(&self) -> &CountedCorpus {
        self.outcome.manifest.corpus.as_ref().expect("a published table is of a whole corpus")
    }

    /// Shows the first skipped pair of each kind as a warning, and then the summary.
    pub fn show(&self) {
        self.show_except(|_, _| false);
    }

    /// The same, less the warnings that the user has had already.
    pub fn show_except(&self, is_known: impl Fn(Reason, &str) -> bool) {
        self.outcome.warnings.iter().for_each(progress::warn);
        let firsts = self.corpus().skipped.0.iter().map(|(reason, (_, first))| (*reason, first));
        firsts
            .filter(|(reason, first)| !is_known(*reason, first))
            .for_each(|it| progress::warn(it.1));
        progress::note(self);
    }

    /// The graphs that ran, unless there was nothing to do.
    pub fn profile(&self) -> Option<&Profile> {
        (!self.outcome.loads.is_empty()).then_some(&self.outcome.profile)
    }

    pub fn seconds(&self) -> f64 {
        self.time.as_secs_f64()
    }

    fn sum(&self, part: impl Fn(&Load) -> u64) -> HumanCount {
        HumanCount(self.outcome.loads.iter().map(part).sum())
    }

    fn write_pairs(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let CountedCorpus { pairs, skipped, .. } = self.corpus();
        writeln!(f, "pairs read     {}", HumanCount(*pairs))?;
        write!(f, "pairs skipped  {}", HumanCount(skipped.total()))?;
        if skipped.total() > 0 {
            write!(
                f,
                " ({skipped}), listed in {}",
                self.table.join(TableFolder::REJECTS).display()
            )?;
        }
        let keeps_them = self.outcome.manifest.settings.grammar.kind.is_hierarchical();
        if keeps_them && let failed @ HumanCount(1..) = self.sum(|load| load.failed_parses) {
            write!(f, "\nfailed parses  {failed} pairs, kept without that tree")?;
        }
        if self.is_update {
            let (added, removed) = (self.sum(|l| l.pairs_added), self.sum(|l| l.pairs_removed));
            write!(f, "\npairs changed  {added} added, {removed} removed")?;
        }
        writeln!(f)
    }

    fn write_rules(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let manifest = &self.outcome.manifest;
        let mut rules = manifest.generations.iter().map(|generation| generation.rules);
        write!(f, "rules          {}", HumanCount(rules.next().unwrap_or(0)))?;
        if rules.len() > 0 {
            write!(
                f,
                " in the first generation, and {} changes since; `verify` counts them",
                HumanCount(rules.sum())
            )?;
        }
        writeln!(
            f,
            "\nextracted      {} occurrences from {} words",
            self.sum(|l| l.occurrences),
            self.sum(|l| l.words)
        )?;
        if let heads @ HumanCount(1..) = self.sum(|load| load.bounded_heads) {
            writeln!(
                f,
                "bounded        {heads} heads had more rules than --max-members or --max-choices allows"
            )?;
        }
        let bytes = manifest.bytes();
        writeln!(
            f,
            "table          {} bytes ({}) in {}",
            HumanCount(bytes),
            HumanBytes(bytes),
            self.table.display()
        )
    }

    fn write_workers(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let loads = &self.outcome.loads;
        let peak = |part: fn(&Load) -> u64| {
            let most = loads.iter().map(part).max().unwrap_or(0);
            (most.max(1) * loads.len() as u64) as f64
                / self.sum(part).0.max(loads.len() as u64) as f64
        };
        let busiest = peak(|load| load.occurrences).max(peak(|load| load.bytes_received));
        let sent = self.sum(|load| load.bytes_received);
        writeln!(
            f,
            "workers        {}, the busiest at {busiest:.2} times the mean load; {sent} bytes exchanged",
            loads.len()
        )
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.write_pairs(f)?;
        self.write_rules(f)?;
        if self.outcome.loads.is_empty() {
            return write!(f, "time           {:.2} s", self.time.as_secs_f64());
        }
        self.write_workers(f)?;
        write!(f, "time           {:.2} s ({})", self.time.as_secs_f64(), self.stage_times)
    }
}
