//! Tells whether a file has changed, by its contents and never by its time stamp.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use anyhow::{Context, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Fingerprint {
    /// For messages. It is not compared, so files can be moved.
    pub path: String,
    /// The XXH3-128 of the file's role and bytes, in hexadecimal.
    pub hash: String,
}

impl PartialEq for Fingerprint {
    fn eq(&self, other: &Self) -> bool {
        self.hash == other.hash
    }
}

impl Fingerprint {
    /// `role` sets apart the same bytes put to another use. Only an ordinary file has a fingerprint.
    pub fn of(path: &Path, role: &[u8]) -> Result<Option<Self>> {
        if !is_rereadable(path) {
            return Ok(None);
        }
        let hash = File::open(path).and_then(|file| hash(file, role));
        let hash = hash.with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Some(Self { path: path.display().to_string(), hash: format!("{hash:032x}") }))
    }
}

/// The hash of `role` and then a file's bytes, which are never held all at once.
pub fn hash(file: File, role: &[u8]) -> std::io::Result<u128> {
    let (mut input, mut hasher) = (BufReader::with_capacity(128 << 10, file), Xxh3::new());
    hasher.update(role);
    while let bytes @ [_, ..] = input.fill_buf()? {
        hasher.update(bytes);
        let len = bytes.len();
        input.consume(len);
    }
    Ok(hasher.digest128())
}

/// Whether the path names the same bytes each time that any process opens it.
pub fn is_rereadable(path: &Path) -> bool {
    path.is_file() && !crate::support::output::is_descriptor(path)
}
