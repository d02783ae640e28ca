//! Runs one job on several hosts, and ends it promptly, with the cause, if any of them fails.
//!
//! The *launcher* is the process that the user started. It starts one `treegraft host` for each
//! entry of the cluster file and keeps a control link to each: the child's stdin and stdout, or a
//! socket for hosts that are started by hand. Both ends send heartbeats, so whichever is left alone
//! stops. The hosts connect to each other for the data, and the launcher need not be on that network.

mod blame;
mod control;
mod file;
mod handshake;
mod host;
mod launch;
mod mesh;
mod socket;
mod spawn;

pub use file::Cluster;
pub use host::{Host, HostOptions};
pub use launch::launch;
