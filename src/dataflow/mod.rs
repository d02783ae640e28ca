//! Brings a table up to date with a corpus, on timely and differential dataflow.
//!
//! Every worker runs the same steps (`steps`), and owns every n-th shard of each collection:
//!
//! 1. `ingest` reads the files and sends each pair to the owner of its hash;
//! 2. `difference` compares them with the pairs that the table has counted, and parses the new ones;
//! 3. `naming` gives new words their numbers;
//! 4. `counting` extracts from the changed pairs, exchanges the rules and writes a generation;
//! 5. `compaction` merges generations once they pile up.
//!
//! A first run is an update of an empty table. Workers only write new segments: the process that
//! launched them holds the lock, and publishes once all of them have succeeded.

mod compaction;
mod counting;
mod crew;
mod difference;
mod hosts;
mod ingest;
mod job;
mod naming;
mod parcel;
mod plan;
mod rejects;
mod steps;
mod summary;
mod summing;
mod update;
mod workers;

pub use crew::{Crew, Slot};
pub use hosts::serve;
pub use job::{Corpus, Request, RunOptions};
pub use plan::why_stale;
pub use summary::Summary;
pub use update::update;
pub use workers::Workers;

/// Sorts weighted items, adds up the equal ones and drops those that cancel.
pub use differential_dataflow::consolidation::consolidate;
