//! Lets two ends of a socket prove to each other that they hold the run's secret.
//!
//! Each sends its number and a fresh challenge, then a keyed hash of both greetings. The secret
//! never crosses this socket, and a proof is no use on any other.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use serde::{Deserialize, Serialize};

const MAGIC: &[u8; 12] = b"treegraft/1\n";
const GREETING: usize = MAGIC.len() + 4 + 32;
const TIMEOUT: Duration = Duration::from_secs(5);

/// The number that the launcher gives for itself.
pub const LAUNCHER: u32 = u32::MAX;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Secret([u8; 32]);

impl Secret {
    pub fn random() -> Result<Self> {
        let mut bytes = [0; 32];
        getrandom::fill(&mut bytes).map_err(|error| anyhow!("cannot make a secret: {error}"))?;
        Ok(Self(bytes))
    }

    /// A secret that two holders of this one share only if they agree on `context` too.
    pub fn bound_to(self, context: &impl Serialize) -> Result<Self> {
        Ok(Self(blake3::keyed_hash(&self.0, &serde_json::to_vec(context)?).into()))
    }
}

/// Returns the other end's number.
pub fn shake(
    mut socket: &TcpStream,
    secret: Secret,
    own_number: u32,
    is_caller: bool,
) -> Result<u32> {
    socket.set_read_timeout(Some(TIMEOUT))?;
    socket.set_nodelay(true)?;
    let ours = [&MAGIC[..], &own_number.to_le_bytes(), &Secret::random()?.0].concat();
    socket.write_all(&ours)?;
    let mut theirs = [0; GREETING];
    socket.read_exact(&mut theirs)?;
    ensure!(theirs.starts_with(MAGIC), "it is not a treegraft host");
    // Naming the role keeps a proof from being played back to its maker over a second socket.
    let proof = |by_caller: bool, first: &[u8], second: &[u8]| {
        blake3::keyed_hash(&secret.0, &[&[u8::from(by_caller)], first, second].concat())
    };
    socket.write_all(proof(is_caller, &ours, &theirs).as_bytes())?;
    let mut answer = [0; 32];
    socket.read_exact(&mut answer)?;
    // Hashes compare in constant time.
    ensure!(proof(!is_caller, &theirs, &ours) == answer, "it belongs to another run or build");
    socket.set_read_timeout(None)?;
    Ok(u32::from_le_bytes(*theirs[MAGIC.len()..].first_chunk().expect("read above")))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn meet(caller: Secret, answerer: Secret) -> [Option<u32>; 2] {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let socket = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let other = std::thread::spawn(move || {
            shake(&listener.accept().unwrap().0, answerer, 7, false).ok()
        });
        [shake(&socket, caller, 3, true).ok(), other.join().unwrap()]
    }

    #[test]
    fn only_the_same_secret_and_job_are_admitted() {
        let secret = Secret::random().unwrap();
        assert_eq!(meet(secret, secret), [Some(7), Some(3)]);
        assert_eq!(meet(secret, Secret::random().unwrap()), [None, None]);
        assert_eq!(meet(secret.bound_to(&1).unwrap(), secret.bound_to(&2).unwrap()), [None, None]);
    }
}
