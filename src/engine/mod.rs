//! Runs dataflow graphs on timely, on one machine or on a cluster. It knows no grammar and no table.
//!
//! A [`Job`] builds the same [`Graph`] on every worker. The graph's edges are [`Flow`]s, and each of
//! its operators is of one of these kinds:
//!
//! | to make one | it takes | its logic |
//! |---|---|---|
//! | [`Graph::source`] | nothing | gives a round of data each time that it is let |
//! | [`Flow::unary`] | what this worker's operators give | maps each item, and may add something when an epoch ends |
//! | [`Flow::sum_by_key`] | records from all workers | sees their sums in order of key, once the epoch has ended |
//! | [`Flow::replay`] | this worker's blocks, kept on disk | is a source that reads them back |
//! | [`Messages::receive`] | values that workers addressed to this one | sees those of a round or an epoch together |
//! | [`Worker::lockstep`] | its own messages, from all workers | is an `async` function that swaps them again and again |
//!
//! Nothing waits at a barrier. An operator acts once its input's frontier has passed, and
//! [`Operator::after`] makes it wait for another operator's too. `time` tells how rounds bound the
//! data in flight. `share` and `ordered` build broadcasts, totals and an ordered map from these kinds.
//!
//! A fault in the user's input is data: it flows to [`Messages::fail_on_first`], so that the same one
//! is reported whichever worker finds it first. Any other error stops its worker at once. That worker
//! then gives up none of its timestamps, so no other mistakes the failure for the end of the data.

mod block;
mod cluster;
mod graph;
mod inlet;
mod job;
mod lockstep;
mod messages;
mod operator;
mod ordered;
mod outbox;
mod packed;
mod placement;
mod profile;
mod share;
mod source;
mod spool;
mod sum;
mod time;
mod unary;
mod worker;

pub use block::Block;
pub use cluster::{Cluster, Host, HostOptions};
pub use graph::{EpochGate, Flow, Graph, Signal};
pub use job::{Job, Process, workers_for};
pub use lockstep::Peers;
pub use messages::{Mailbox, Messages};
pub use operator::Port;
pub use outbox::Outbox;
pub use packed::Packed;
pub use placement::{Finished, Placement};
pub use profile::Profile;
pub use share::{Fault, Late, Summable, Value};
pub use source::{Next, Replay, Round, Source};
pub use spool::Spool;
pub use sum::Reduce;
pub use unary::Fold;
pub use worker::{Context, Worker};

#[cfg(test)]
mod tests;
