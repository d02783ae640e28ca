//! Runs jobs on several hosts, and goes on when one of them is lost.
//!
//! The *launcher* is the process that the user started. It starts one `treegraft host` for each
//! host of the cluster and keeps a control link to each: the child's stdin and stdout, or a
//! socket for hosts that are started by hand. Both ends send heartbeats, so whichever is left alone
//! stops. The hosts connect to each other for the data, and the launcher need not be on that network.
//!
//! | side | files |
//! |---|---|
//! | which hosts there are | `file`, `host_file`, `slurm`, `address` |
//! | the launcher | `session` decides what to do about a loss, `launch` watches the hosts, `blame` finds the one at fault, `command` and `spawn` start one, and `signals` passes on Ctrl-C and Ctrl-Z |
//! | a host | `host` runs jobs, and `link` hears the launcher |
//! | between them | `control`, `mesh`, `handshake` and `socket`, which measure silence by `clock` |

mod address;
mod blame;
mod clock;
mod command;
mod control;
mod file;
mod handshake;
mod host;
mod host_file;
mod launch;
mod link;
mod mesh;
mod session;
mod signals;
mod slurm;
mod socket;
mod spawn;

pub use file::Cluster;
pub use host::Host;
pub use link::HostOptions;
pub use session::Session;
