//! The bytes of a mapped file, such as a language-model store, and the checksums that guard them.
//!
//! An image is a *body*, the XXH3-64 of each 4 KiB block of the body, and the XXH3-64 of those
//! checksums. A small image is checked whole when it is opened. In a large one, each block is checked
//! when it is first read, so opening takes no time. A query cannot fail, so it finds nothing in a
//! damaged block, and [`Image::check`] reports the damage before any result is used.
//!
//! In version 1 of the store, the body is followed only by its own checksum, and so is always checked whole.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::{Result, bail, ensure};
use memmap2::Mmap;
use xxhash_rust::xxh3::xxh3_64;

use super::{Mapped, zeroed_memory};

/// One page of memory, so that a check reads no more of the file than its query does.
const BLOCK: usize = 4096;

type Checksum = [u8; 8];

fn checksum(bytes: &[u8]) -> Checksum {
    xxh3_64(bytes).to_le_bytes()
}

/// Works out the checksums of a body as it is written.
#[derive(Default)]
pub struct Sealer {
    /// The block that is not yet full.
    block: Vec<u8>,
    checksums: Vec<u8>,
}

impl Sealer {
    pub fn add(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let len = bytes.len().min(BLOCK - self.block.len());
            self.block.extend_from_slice(bytes.split_off(..len).expect("it has so many"));
            if self.block.len() == BLOCK {
                self.end_block();
            }
        }
    }

    fn end_block(&mut self) {
        self.checksums.extend(checksum(&self.block));
        self.block.clear();
    }

    /// What follows the body.
    pub fn finish(mut self) -> Vec<u8> {
        if !self.block.is_empty() {
            self.end_block();
        }
        let last = checksum(&self.checksums);
        self.checksums.extend(last);
        self.checksums
    }
}

/// How an image's checksums are laid out.
#[derive(Clone, Copy, PartialEq)]
pub enum Sealing {
    Whole,
    ByBlock,
}

impl Sealing {
    /// The length of the body in an image of `len` bytes.
    pub fn body_len(self, len: usize) -> usize {
        let len = len.saturating_sub(size_of::<Checksum>());
        let blocks = len.div_ceil(BLOCK + size_of::<Checksum>());
        if self == Self::Whole { len } else { len.saturating_sub(blocks * size_of::<Checksum>()) }
    }
}

enum Bytes {
    Memory(Mmap),
    File(Mapped),
}

pub struct Image {
    bytes: Bytes,
    sealing: Sealing,
    body_len: usize,
    /// The last checksum as it was on opening, which tells this image from any other.
    identity: Option<Checksum>,
    /// A bit for each block that has passed its checksum. Empty if all have.
    passed: Vec<AtomicU64>,
    /// The first block that failed.
    failed: OnceLock<usize>,
}

impl Image {
    /// An image of a body that has just been built, and so needs no checksums.
    pub fn in_memory(body: &[u8]) -> Result<Self> {
        let mut memory = zeroed_memory(body.len())?;
        memory.copy_from_slice(body);
        Ok(Self {
            bytes: Bytes::Memory(memory.make_read_only()?),
            sealing: Sealing::Whole,
            body_len: body.len(),
            identity: None,
            passed: Vec::new(),
            failed: OnceLock::new(),
        })
    }

    /// An image of up to `max_checked` bytes is checked at once.
    pub fn of_file(file: Mapped, sealing: Sealing, max_checked: usize) -> Result<Self> {
        let (body_len, identity) = (sealing.body_len(file.len()), file.last_chunk().copied());
        let is_lazy = sealing == Sealing::ByBlock && file.len() > max_checked;
        let words = if is_lazy { body_len / BLOCK / 64 + 1 } else { 0 };
        let passed = (0..words).map(|_| AtomicU64::new(0)).collect();
        let (bytes, failed) = (Bytes::File(file), OnceLock::new());
        let image = Self { bytes, sealing, body_len, identity, passed, failed };
        ensure!(is_lazy || image.is_whole(), "it is damaged or cut short");
        Ok(image)
    }

    #[inline]
    fn bytes(&self) -> &[u8] {
        match &self.bytes {
            Bytes::Memory(memory) => memory,
            Bytes::File(file) => file,
        }
    }

    pub fn body_len(&self) -> usize {
        self.body_len
    }

    /// A part of the body. The range must be within it.
    #[inline]
    pub fn section(&self, range: &Range<usize>) -> Section<'_> {
        let unchecked = (!self.passed.is_empty()).then_some(self);
        Section { bytes: &self.bytes()[range.clone()], start: range.start, unchecked }
    }

    /// Whether every checksum passes.
    fn is_whole(&self) -> bool {
        let Some((contents, _)) = self.bytes().split_last_chunk::<8>() else { return false };
        let (body, checksums) = contents.split_at(self.body_len);
        let is_same = self.bytes().last_chunk().copied() == self.identity;
        is_same
            && match self.sealing {
                Sealing::Whole => Some(checksum(body)) == self.identity,
                Sealing::ByBlock => {
                    Some(checksum(checksums)) == self.identity
                        && (0..body.len().div_ceil(BLOCK)).all(|block| self.passes(block))
                }
            }
    }

    fn passes(&self, block: usize) -> bool {
        let (body, checksums) = self.bytes().split_at(self.body_len);
        let stored = checksums.as_chunks().0.get(block).copied();
        body.chunks(BLOCK).nth(block).map(checksum) == stored
    }

    #[inline]
    fn is_sound(&self, block: usize) -> bool {
        self.passed[block / 64].load(Relaxed) >> (block % 64) & 1 == 1 || self.check_block(block)
    }

    #[cold]
    fn check_block(&self, block: usize) -> bool {
        let passes = self.passes(block);
        if passes {
            self.passed[block / 64].fetch_or(1 << (block % 64), Relaxed);
        } else {
            self.failed.get_or_init(|| block);
        }
        passes
    }

    /// Fails if the file has been overwritten since it was opened.
    pub fn check_unchanged(&self) -> Result<()> {
        match &self.bytes {
            Bytes::Memory(_) => Ok(()),
            Bytes::File(file) => file.check(|| self.is_whole()),
        }
    }

    /// Fails if anything that has been read was damaged.
    pub fn check(&self) -> Result<()> {
        let Some(block) = self.failed.get() else { return Ok(()) };
        bail!("it is damaged or cut short: the block at byte {} fails its checksum", block * BLOCK)
    }
}

/// A part of an image, which gives out only bytes that have passed their checksum.
#[derive(Clone, Copy)]
pub struct Section<'a> {
    bytes: &'a [u8],
    start: usize,
    /// The image, unless all of it has been checked.
    unchecked: Option<&'a Image>,
}

impl<'a> Section<'a> {
    /// `None` if the range is out of bounds or damaged.
    pub fn get(self, range: Range<usize>) -> Option<&'a [u8]> {
        let bytes = self.bytes.get(range.clone())?;
        let mut blocks =
            (self.start + range.start) / BLOCK..(self.start + range.end).div_ceil(BLOCK);
        self.unchecked.is_none_or(|image| blocks.all(|it| image.is_sound(it))).then_some(bytes)
    }

    /// A quicker [`Self::get`] for a few bytes, which can lie in at most two blocks.
    #[inline]
    pub fn array<const N: usize>(self, at: usize) -> Option<&'a [u8; N]> {
        let bytes = self.bytes.get(at..)?.first_chunk()?;
        let Some(image) = self.unchecked else { return Some(bytes) };
        let (first, last) = ((self.start + at) / BLOCK, (self.start + at + N - 1) / BLOCK);
        (image.is_sound(first) && (first == last || image.is_sound(last))).then_some(bytes)
    }

    #[inline]
    pub fn prefetch(self, at: usize) {
        crate::support::bytes::prefetch(self.bytes, at);
    }
}

/// For bytes that are still being built.
impl<'a> From<&'a [u8]> for Section<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        Self { bytes, start: 0, unchecked: None }
    }
}

/// Gives an image that has been edited the checksums of its new blocks.
#[cfg(any(test, fuzzing))]
pub fn reseal(bytes: &mut Vec<u8>) {
    bytes.truncate(Sealing::ByBlock.body_len(bytes.len()));
    let mut sealer = Sealer::default();
    sealer.add(bytes);
    bytes.extend(sealer.finish());
}
