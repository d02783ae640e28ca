//! A truecaser on disk.
//!
//! The file is a magic number, a version, the words in byte order with a line feed after each, and a
//! checksum of all that. Numbers are little-endian.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use xxhash_rust::xxh3::xxh3_64;

use super::Truecaser;
use crate::support::file_kind::FileKind;

const MAGIC: &[u8; 8] = b"TREEGRTC";
const VERSION: u32 = 1;

impl Truecaser {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut words = Vec::from_iter(&self.lowered);
        words.sort_unstable();
        let mut bytes = [&MAGIC[..], &VERSION.to_le_bytes()].concat();
        for word in words {
            bytes.extend(word.as_bytes());
            bytes.push(b'\n');
        }
        bytes.extend(xxh3_64(&bytes).to_le_bytes());
        bytes
    }

    pub fn read(path: &Path) -> Result<Self> {
        let name = path.display();
        if let Some(other) = FileKind::at(path).filter(|&kind| kind != FileKind::Truecaser) {
            return Err(other.instead_of("a truecaser", path));
        }
        let bytes = std::fs::read(path).with_context(|| format!("cannot read {name}"))?;
        let Some(rest) = bytes.strip_prefix(MAGIC) else {
            bail!("{name} is not a truecaser; `treegraft tokenise --learn-case` makes one");
        };
        let damaged = || format!("{name} is cut short or damaged; learn the truecaser again");
        let (version, rest) = rest.split_first_chunk().with_context(damaged)?;
        let (words, checksum) = rest.split_last_chunk().with_context(damaged)?;
        let is_whole = xxh3_64(&bytes[..bytes.len() - checksum.len()]).to_le_bytes() == *checksum;
        ensure!(is_whole, damaged());
        let version = u32::from_le_bytes(*version);
        ensure!(
            version == VERSION,
            "{name} is a truecaser of version {version}, and this treegraft reads {VERSION}; upgrade treegraft"
        );
        let words = std::str::from_utf8(words).with_context(damaged)?;
        Ok(Self { lowered: words.split_terminator('\n').map(Box::from).collect() })
    }

    /// The number of words that it puts in lower case.
    pub fn words(&self) -> usize {
        self.lowered.len()
    }
}
