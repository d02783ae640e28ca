//! Reads a table.

use std::path::Path;
use std::sync::{Arc, mpsc};

use anyhow::{Result, anyhow};

use super::{Error, FailureKind};
use crate::table::{self, Rule, Scanner, Searcher, Unpacked, Wanted};

/// A table that `treegraft extract` made, as it was when it was opened.
pub struct Table(Arc<Searcher>);

impl Table {
    /// Opens the table in a folder. No rules are read yet.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self, Error> {
        let searcher =
            table::Table::open(folder.as_ref()).and_then(|it| Searcher::new(it, 256 << 20));
        FailureKind::File.of(searcher).map(|searcher| Self(searcher.into()))
    }

    /// The `top` most frequent rules of a source side, such as `le [X] de`, best first.
    pub fn rules_for(&self, source: &str, top: usize) -> Result<Vec<Rule>, Error> {
        FailureKind::Input.of(self.0.rules_for(source, top))
    }

    /// The same for a target side. This reads the whole table.
    pub fn rules_to(&self, target: &str, top: usize) -> Result<Vec<Rule>, Error> {
        FailureKind::Input.of(self.0.rules_to(target, top))
    }

    /// Visits every rule. Those of one source side come together.
    pub fn for_each_rule(&self, mut visit: impl FnMut(Rule)) -> Result<(), Error> {
        FailureKind::File.of(for_each_batch(&self.0, |batch| {
            batch.into_iter().for_each(&mut visit);
            Ok(())
        }))
    }

    /// The same rules, in the same order. Another thread reads them, a little ahead of the iterator.
    pub fn rules(&self) -> impl Iterator<Item = Result<Rule, Error>> + Send + use<> {
        let (searcher, (sender, batches)) = (self.0.clone(), mpsc::sync_channel(1));
        std::thread::spawn(move || {
            let send =
                |batch| sender.send(Ok(batch)).map_err(|_| anyhow!("the iterator was dropped"));
            if let Err(error) = FailureKind::File.of(for_each_batch(&searcher, send)) {
                let _ = sender.send(Err(error));
            }
        });
        batches.into_iter().flat_map(|batch| match batch {
            Ok(rules) => Vec::from_iter(rules.into_iter().map(Ok)),
            Err(error) => vec![Err(error)],
        })
    }
}

fn for_each_batch(
    searcher: &Searcher,
    mut visit: impl FnMut(Vec<Rule>) -> Result<()>,
) -> Result<()> {
    let (Searcher { table, vocabulary, .. }, all) = (searcher, Wanted::default());
    let (mut scanner, mut unpacked) =
        (Scanner::new(table, vocabulary, &all), Unpacked::new(table.grammar().kind));
    table.slices()?.iter().try_for_each(|slice| {
        scanner.scan(slice, |batch| {
            visit(batch.iter().map(|rule| unpacked.as_text(rule, vocabulary)).collect())
        })
    })
}
