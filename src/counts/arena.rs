//! Many growing byte queues in one fixed amount of memory.
//!
//! A queue is a list of equal-sized *chunks*, which are cut from large allocations called *slabs*.
//! Unlike vectors that double as they grow, this leaves little of the budget unused. It also lets the
//! kernel back the slabs with huge pages.

use anyhow::{Context, Result};
use memmap2::MmapMut;

use crate::support::bytes::{Piece, prefetch};

const MAX_SLAB: usize = 8 << 20;

/// A record no longer than this is appended with one fixed-size move.
const SHORT_RECORD: usize = 64;

/// A large buffer in huge pages, which are cheaper to fault in and to reach at random.
pub fn zeroed_memory(size: usize) -> Result<MmapMut> {
    let memory = MmapMut::map_anon(size)
        .context("the system has no more memory to give; pass a smaller --memory")?;
    // Only a hint: small pages work too.
    #[cfg(target_os = "linux")]
    let _ = memory.advise(memmap2::Advice::HugePage);
    Ok(memory)
}

/// A zeroed buffer that the system can move to a scratch file, for what must exceed the budget.
pub fn file_backed_memory(size: usize, scratch: &std::path::Path) -> Result<MmapMut> {
    let mut file = super::Appender::scratch(scratch)?;
    // Written in full, so that a full disk is an error now, and not a signal later.
    let zeros = vec![0; size.min(64 << 10)];
    (0..size).step_by(zeros.len()).try_for_each(|_| file.append(&zeros).map(drop))?;
    // SAFETY: the file has no name, so nothing else can change it while it is mapped.
    unsafe { memmap2::MmapOptions::new().len(size).map_mut(&file.flush()?.file) }.with_context(
        || format!("cannot map a file in {}; pass another --scratch", scratch.display()),
    )
}

pub struct Arena {
    slabs: Vec<MmapMut>,
    slab_size: usize,
    chunk_size: usize,
    max_slabs: usize,
    free_chunks: Vec<Address>,
}

/// A position in a slab.
#[derive(Clone, Copy, Default)]
struct Address {
    slab: u32,
    start: u32,
}

/// One queue of an [`Arena`].
#[derive(Default)]
pub struct Queue {
    /// Where the next byte goes.
    next: Address,
    /// How many more bytes its last chunk can take.
    bytes_left: u32,
    chunks: Vec<Address>,
}

impl Arena {
    pub fn new(capacity: usize) -> Self {
        let chunk_size = (capacity / 4096).next_power_of_two().clamp(SHORT_RECORD, 8192);
        let slab_size = (capacity / 16).next_power_of_two().clamp(chunk_size, MAX_SLAB);
        let max_slabs = (capacity / slab_size).max(1);
        Self { slabs: Vec::new(), slab_size, chunk_size, max_slabs, free_chunks: Vec::new() }
    }

    /// Whether the next chunk would have to come from beyond the capacity.
    pub fn is_full(&self) -> bool {
        self.free_chunks.is_empty() && self.slabs.len() >= self.max_slabs
    }

    /// Gives its memory back to the system, unless a queue is using any.
    pub fn release(&mut self) {
        if self.free_chunks.len() * self.chunk_size == self.slabs.len() * self.slab_size {
            (self.slabs, self.free_chunks) = Default::default();
        }
    }

    pub fn len(&self, queue: &Queue) -> usize {
        queue.chunks.len() * self.chunk_size - queue.bytes_left as usize
    }

    /// Appends `bytes` if that needs no new chunk.
    // Always inlined, since it runs for every record, and does little more work than a call.
    #[inline(always)]
    pub fn try_append(&mut self, queue: &mut Queue, bytes: Piece) -> bool {
        let (len, bytes_left) = (bytes.len(), queue.bytes_left as usize);
        if len > bytes_left {
            return false;
        }
        let to = &mut self.slabs[queue.next.slab as usize][queue.next.start as usize..];
        // There are more queues than the hardware prefetcher can track, so prefetch by hand.
        prefetch(to, 3 * SHORT_RECORD);
        bytes.copy_to::<SHORT_RECORD>(&mut to[..bytes_left]);
        queue.next.start += len as u32;
        queue.bytes_left -= len as u32;
        true
    }

    /// Appends `bytes`, going past the capacity if they need it.
    pub fn append(&mut self, queue: &mut Queue, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            if queue.bytes_left == 0 {
                queue.next = self.allocate()?;
                queue.bytes_left = self.chunk_size as u32;
                queue.chunks.push(queue.next);
            }
            let len = bytes.len().min(queue.bytes_left as usize);
            self.try_append(queue, Piece::new(bytes, len));
            bytes = &bytes[len..];
        }
        Ok(())
    }

    /// Moves the queue's bytes to `out`, and frees its chunks.
    pub fn drain(&mut self, queue: &mut Queue, out: &mut Vec<u8>) {
        let mut left = self.len(queue);
        for chunk in std::mem::take(queue).chunks {
            let len = left.min(self.chunk_size);
            out.extend_from_slice(&self.slabs[chunk.slab as usize][chunk.start as usize..][..len]);
            left -= len;
            self.free_chunks.push(chunk);
        }
    }

    fn allocate(&mut self) -> Result<Address> {
        if self.free_chunks.is_empty() {
            let slab = zeroed_memory(self.slab_size)?;
            let index = self.slabs.len() as u32;
            let starts = (0..self.slab_size as u32).step_by(self.chunk_size).rev();
            self.free_chunks.extend(starts.map(|start| Address { slab: index, start }));
            self.slabs.push(slab);
        }
        Ok(self.free_chunks.pop().expect("a slab has chunks"))
    }
}
