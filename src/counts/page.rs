//! A *page* is a block that has been decompressed for searching.
//!
//! Most of a page is never asked for, and fresh memory is costly, so its keys stay as they are stored: each
//! as what it adds to the one before. A search goes to the nearest of a few *marks*, and steps on from there.

use super::block::{Columns, DETAILS, KEYS, SIZES, WEIGHTS, split_count_header};
use super::weight;
use crate::support::bytes::{Piece, Unpacker};

/// The number of counts from one mark to the next, or a few more, since a mark is where a key opens.
const STRIDE: usize = 16;

pub struct Page {
    pub(super) columns: Columns,
    /// For each mark, the first 16 bytes of the key before it.
    heads: Vec<u128>,
    /// For each mark, how much of each column comes before it.
    marks: Vec<[u32; 4]>,
}

/// Where a search of a page ended.
#[derive(Clone, Copy)]
pub struct Place {
    /// How much of each column comes before the count that was found.
    pub read: [u32; 4],
    /// How many bytes its key shares with the one that was sought.
    pub common: usize,
    /// The number of marks that are known to come before it.
    pub marks: usize,
}

/// What is left of each column.
#[derive(Clone, Copy)]
struct Rest<'a>([Unpacker<'a>; 4]);

impl<'a> Rest<'a> {
    fn after(read: [u32; 4], columns: &'a Columns) -> Self {
        Self(std::array::from_fn(|at| Unpacker(&columns[at][read[at] as usize..])))
    }

    fn read(self, columns: &Columns) -> [u32; 4] {
        std::array::from_fn(|at| (columns[at].len() - self.0[at].0.len()) as u32)
    }

    /// Steps over a count, unless it is malformed or there is none. If it opens a key, gives how many
    /// bytes that shares with the one before, and its other bytes.
    #[inline(always)]
    fn step(&mut self) -> Option<Option<(usize, Piece<'a>)>> {
        let (detail_len, opens_key) = split_count_header(self.0[SIZES].try_size()?);
        let tag = self.0[SIZES].try_byte()?;
        self.0[DETAILS].try_take(detail_len)?;
        self.0[WEIGHTS].try_take(weight::width(tag))?;
        if !opens_key {
            return Some(None);
        }
        let (shared, len) = (self.0[SIZES].try_size()?, self.0[SIZES].try_size()?);
        let new = Piece::new(self.0[KEYS].0, len);
        self.0[KEYS].try_take(len).map(|_| Some((shared, new)))
    }
}

impl Page {
    /// `None` if the block is malformed.
    pub(super) fn new(columns: Columns) -> Option<Self> {
        // A count has at least two bytes of sizes, and usually four.
        let likely = columns[SIZES].len() / (4 * STRIDE) + 1;
        let (mut heads, mut marks) = (Vec::with_capacity(likely), Vec::with_capacity(likely));
        let (mut rest, mut head, mut key_len, mut unmarked) =
            (Rest::after([0; 4], &columns), 0, 0, 0);
        while !rest.0[SIZES].is_empty() {
            let before = rest;
            unmarked += 1;
            let Some((shared, new)) = rest.step()? else { continue };
            if shared > key_len {
                return None;
            }
            if unmarked > STRIDE {
                heads.push(head);
                marks.push(before.read(&columns));
                unmarked = 1;
            }
            if shared < size_of::<u128>() {
                head = head & !(u128::MAX >> (8 * shared)) | new.head() >> (8 * shared);
            }
            key_len = shared + new.len();
        }
        Some(Self { columns, heads, marks })
    }

    pub fn heap_bytes(&self) -> usize {
        let columns: usize = self.columns.iter().map(Vec::capacity).sum();
        size_of::<Self>() + columns + 2 * self.heads.capacity() * size_of::<u128>()
    }

    /// The number of marks whose heads are less than `wanted`, which is known to be at least `from`.
    fn marks_below(&self, wanted: u128, from: usize) -> usize {
        const NEAR: usize = 4;
        let is_near = self.heads.get(from + NEAR).is_some_and(|&head| head >= wanted);
        let end = if is_near { from + NEAR } else { self.heads.len() };
        from + self.heads[from..end].partition_point(|&head| head < wanted)
    }

    /// Where a search for `key` may start, and how many bytes the key before that shares with it.
    fn start(&self, key: Piece, before: Option<&Place>) -> Place {
        let wanted = key.head();
        let marks = self.marks_below(wanted, before.map_or(0, |place| place.marks));
        match (before, marks.checked_sub(1)) {
            (Some(&place), _) if place.marks == marks => place,
            (_, None) => Place { read: [0; 4], common: 0, marks },
            (_, Some(last)) => {
                let equal_bits = (self.heads[last] ^ wanted).leading_zeros() as usize;
                Place { read: self.marks[last], common: equal_bits / 8, marks }
            }
        }
    }

    /// As [`super::PagedRun::seek`], within the page.
    pub(super) fn seek(&self, key: Piece, before: Option<&Place>) -> Option<Place> {
        let (Place { read, mut common, marks }, columns) = (self.start(key, before), &self.columns);
        let mut rest = Rest::after(read, columns);
        loop {
            let before = rest;
            // A key that shares more than that with the last one is too small for the same reason.
            let Some((shared, new)) = rest.step()?.filter(|it| it.0 <= common) else { continue };
            let sought = key.slice(shared, key.len());
            let equal = new.common_prefix(sought);
            common = shared + equal;
            if new.get(equal) >= sought.get(equal) {
                return Some(Place { read: before.read(columns), common, marks });
            }
        }
    }
}
