//! One file of a parser's cache: a sequence of frames, which one worker appends as trees come.
//!
//! A frame is [`MAGIC`], the XXH3-64 of all that follows in the frame, the number of trees and their packed
//! size as 32-bit numbers, a [`Key`] for each tree, and the trees as lines in one zstd frame. Numbers are
//! little-endian. Each frame stands alone, so damage or a kill costs only the frames that it touches.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use crate::support::bytes::Unpacker;
use crate::support::disk;

const MAGIC: &[u8; 8] = b"TREEGRPC";
const EXTENSION: &str = "trees";

/// A frame ends at this much text, and a file at this size, so that it can be read whole.
const FRAME_BYTES: usize = 128 << 10;
pub const FILE_BYTES: u64 = 2 << 20;

/// How long a tree may wait to be written, and then to be synced.
const WRITE_EVERY: Duration = Duration::from_millis(100);
const SYNC_EVERY: Duration = Duration::from_secs(10);

/// The XXH3-128 of a sentence as the parser gets it, big-endian.
pub type Key = [u8; 16];

pub fn key_of(sentence: &str) -> Key {
    xxh3_128(sentence.as_bytes()).to_be_bytes()
}

/// The generation of a cache file, which its name starts with. Newer files have greater ones.
pub fn generation_of(name: &str) -> Option<u64> {
    name.strip_suffix(EXTENSION)?
        .strip_suffix('.')?
        .split_once('-')?
        .0
        .parse::<u32>()
        .ok()
        .map(u64::from)
}

pub struct Frame<'a> {
    pub keys: &'a [Key],
    packed: &'a [u8],
}

impl<'a> Frame<'a> {
    /// The sound frame that the bytes start with, and what follows it.
    fn take(bytes: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let mut from = Unpacker(bytes.strip_prefix(MAGIC)?);
        let (checksum, body) = (u64::from_le_bytes(from.try_array()?), from.0);
        let mut number = || from.try_array().map(|it| u32::from_le_bytes(it) as usize);
        let (count, size) = (number()?, number()?);
        let (keys, rest) = from.0.split_at_checked(count * size_of::<Key>())?;
        let (packed, rest) = rest.split_at_checked(size)?;
        let is_sound = xxh3_64(&body[..body.len() - rest.len()]) == checksum;
        is_sound.then_some((Self { keys: keys.as_chunks().0, packed }, rest))
    }

    /// Visits each key with its tree, which is empty if the parse failed.
    pub fn for_each(&self, mut visit: impl FnMut(&Key, &[u8]) -> Result<()>) -> Result<()> {
        let text = zstd::decode_all(self.packed)?;
        let lines = || text.split(|&byte| byte == b'\n');
        let count = memchr::memchr_iter(b'\n', &text).count();
        ensure!(count == self.keys.len(), "a frame has {count} trees for {} keys", self.keys.len());
        self.keys.iter().zip(lines()).try_for_each(|(key, tree)| visit(key, tree))
    }
}

/// A file that is being read.
pub struct Reader {
    bytes: Vec<u8>,
    position: usize,
    /// Whether any bytes so far were no part of a sound frame.
    pub is_damaged: bool,
}

impl Reader {
    /// A file that has gone counts as empty.
    pub fn open(path: &Path) -> Result<Self> {
        let bytes = disk::read_if_present(path)?.unwrap_or_default();
        Ok(Self { bytes, position: 0, is_damaged: false })
    }

    pub fn next_frame(&mut self) -> Option<Frame<'_>> {
        loop {
            let rest = self.bytes.get(self.position..).filter(|rest| !rest.is_empty())?;
            if let Some((frame, after)) = Frame::take(rest) {
                self.position += rest.len() - after.len();
                return Some(frame);
            }
            self.is_damaged = true;
            self.position += 1 + memchr::memmem::find(&rest[1..], MAGIC).unwrap_or(rest.len());
        }
    }
}

/// Adds trees to files of its own, with fresh names. Hosts therefore need no locks, and no shared appends.
pub struct Writer {
    folder: PathBuf,
    generation: u64,
    /// The files that it has made.
    names: Vec<String>,
    /// The last of them, if it has room, and its size.
    file: Option<(File, u64)>,
    keys: Vec<Key>,
    text: Vec<u8>,
    written: Instant,
    synced: Instant,
}

impl Writer {
    pub fn new(folder: &Path, generation: u64) -> Self {
        let ((names, file, keys, text), now) = (Default::default(), Instant::now());
        Self {
            folder: folder.into(),
            generation,
            names,
            file,
            keys,
            text,
            written: now,
            synced: now,
        }
    }

    pub fn add(&mut self, key: Key, tree: &[u8]) -> Result<()> {
        self.keys.push(key);
        self.text.extend_from_slice(tree);
        self.text.push(b'\n');
        if self.text.len() >= FRAME_BYTES { self.write(false) } else { Ok(()) }
    }

    /// Writes what has waited long enough.
    pub fn write_if_due(&mut self) -> Result<()> {
        let is_due = !self.keys.is_empty() && self.written.elapsed() >= WRITE_EVERY;
        if is_due { self.write(self.synced.elapsed() >= SYNC_EVERY) } else { Ok(()) }
    }

    /// Puts everything on disk, and returns the names of its files.
    pub fn finish(&mut self) -> Result<Vec<String>> {
        self.write(true).map(|()| self.names.clone())
    }

    fn write(&mut self, must_sync: bool) -> Result<()> {
        let result = self.append_frame().and_then(|()| self.sync(must_sync));
        result.with_context(|| {
            format!("cannot write in the parser's cache, {}", self.folder.display())
        })
    }

    fn append_frame(&mut self) -> Result<()> {
        if self.keys.is_empty() {
            return Ok(());
        }
        let packed = zstd::bulk::compress(&self.text, 3)?;
        let sizes = [self.keys.len(), packed.len()].map(|size| (size as u32).to_le_bytes());
        let body = [sizes.as_flattened(), self.keys.as_flattened(), &packed].concat();
        let frame = [MAGIC, &xxh3_64(&body).to_le_bytes(), &body[..]].concat();
        self.keys.clear();
        self.text.clear();
        if self.file.is_none() {
            let random = getrandom::u64().map_err(anyhow::Error::msg)?;
            let name = format!("{:08}-{random:016x}.{EXTENSION}", self.generation);
            self.file = Some((File::create_new(self.folder.join(&name))?, 0));
            self.names.push(name);
        }
        let (file, size) = self.file.as_mut().expect("just made");
        (*size, self.written) = (*size + frame.len() as u64, Instant::now());
        Ok(file.write_all(&frame)?)
    }

    fn sync(&mut self, must_sync: bool) -> Result<()> {
        let is_full = self.file.as_ref().is_some_and(|(_, size)| *size >= FILE_BYTES);
        if let Some((file, _)) = self.file.as_ref().filter(|_| must_sync || is_full) {
            disk::sync(file)?;
            self.synced = Instant::now();
        }
        self.file.take_if(|_| is_full);
        Ok(())
    }
}

/// A worker that stops for another's failure still keeps its trees.
impl Drop for Writer {
    fn drop(&mut self) {
        let _ = self.append_frame();
    }
}
