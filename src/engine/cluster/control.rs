//! The messages between the launcher and a host: one line of JSON each, behind a marker.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::handshake::Secret;
use crate::support::progress::Snapshot;
use crate::support::{fingerprint, program};

/// Login scripts may print to the same stream, and their lines are passed over.
const MARKER: &str = "treegraft-control ";

pub const HEARTBEAT: Duration = Duration::from_millis(250);

/// A host gives up first, so that one which is cut off has ended by the time the launcher does.
pub const HOST_PATIENCE: Duration = Duration::from_secs(12);
pub const LAUNCHER_PATIENCE: Duration = Duration::from_secs(15);

/// What a host says on its stderr if it stops in the middle of its work.
pub const GIVING_UP: &str = "stopping, since the launcher has ended the run or gone";

/// After `Assign`, `Listen` and `Connect`, which each get an answer, come any number of `Run`.
#[derive(Serialize, Deserialize)]
pub enum Order {
    Heartbeat,
    /// The launcher is being suspended. The host is to wait for its next heartbeat, however long that takes.
    Pause,
    /// The host is to forget everything, and wait to be called again.
    Restart,
    Assign(Assignment),
    Listen(IpAddr),
    Connect(Vec<SocketAddr>),
    Run {
        kind: String,
        task: serde_json::Value,
    },
}

#[derive(Serialize, Deserialize)]
pub struct Assignment {
    pub secret: Secret,
    pub index: usize,
    /// The name or IP address of each host.
    pub names: Vec<String>,
    /// Its own, or 0 for any free one.
    pub port: u16,
    /// The launcher's working folder, which relative paths start from.
    pub folder: PathBuf,
}

#[derive(Serialize, Deserialize)]
pub enum Report {
    /// Always the first. Its form must never change, since it tells builds apart.
    Hello {
        build: String,
    },
    Heartbeat,
    /// What each host's name means here.
    Resolved(Vec<Option<IpAddr>>),
    Listening(SocketAddr),
    /// Takes the place of the heartbeat during a job.
    Progress(Box<Snapshot>),
    Event(serde_json::Value),
    Lost {
        peer: usize,
        cause: String,
    },
    Failed(String),
    /// It has connected, or finished a job.
    Done,
}

pub fn send(to: &mut dyn Write, message: &impl Serialize) -> io::Result<()> {
    to.write_all(format!("{MARKER}{}\n", serde_json::to_string(message)?).as_bytes())?;
    to.flush()
}

/// The messages in a stream, until it ends or breaks.
pub fn receive<T: DeserializeOwned>(from: impl Read) -> impl Iterator<Item = T> {
    let lines = BufReader::new(from).split(b'\n').map_while(Result::ok);
    lines.filter_map(|line| {
        serde_json::from_str(String::from_utf8_lossy(&line).split_once(MARKER)?.1).ok()
    })
}

/// The version and a hash of the running program.
pub fn build() -> Result<String> {
    let hash = program::open_code().and_then(|file| fingerprint::hash(file, &[]));
    let hash = hash.context("cannot read the running program")? as u64;
    Ok(format!("{}+{hash:016x}", env!("CARGO_PKG_VERSION")))
}
