//! Signed counts under byte keys, in any quantity: sorted, summed and stored out of core.
//!
//! A count is filed under a *key* and a *detail*: a rule and one of its labellings, a source word
//! and a target word. Both sort as bytes. Writers pack counts into [`Records`], a [`Sorter`] sums
//! them within a memory budget, and the result is stored as a compressed [`Run`]. Runs are read
//! back, any number at once, through a [`Merge`], or searched as a [`PagedRun`].
//!
//! Nothing here knows what the keys mean. The one demand is that no key is a prefix of another.

mod arena;
mod block;
pub mod image;
mod mapped;
mod merge;
mod order;
mod page;
mod paged;
mod records;
mod run;
mod sorter;
mod store;
pub mod weight;

pub use arena::{file_backed_memory, zeroed_memory};
pub use mapped::Mapped;
pub use merge::Merge;
pub use paged::{PageCache, PagedCursor, PagedRun, Position};
pub use records::{Details, Record, Records, put_record};
pub use run::{Cursor, Run, RunWriter};
pub use sorter::{Sorted, Sorter, SumReader, Workspace};
pub use store::{Appender, Damaged, Extent, Store};
pub use weight::Weight;

use crate::support::bytes::Piece;

/// One count, as it comes out of a sorted stream. Its weight is never zero.
#[derive(Clone, Copy)]
pub struct Count<'a> {
    pub key: Piece<'a>,
    pub detail: Piece<'a>,
    pub weight: Weight,
    /// Whether the count before this one had another key.
    pub opens_key: bool,
}

impl<'a> Count<'a> {
    /// The only count under its key.
    pub fn only(key: &'a [u8], detail: &'a [u8], weight: Weight) -> Self {
        Self { key: key.into(), detail: detail.into(), weight, opens_key: true }
    }
}

/// Sorts a few weighted items in memory, adds up the equal ones, and drops those that cancel.
pub fn consolidate<T: Ord>(items: &mut Vec<(T, Weight)>) {
    items.sort_unstable_by(|a, b| a.0.cmp(&b.0));
    items.dedup_by(|next, kept| {
        kept.1 += if next.0 == kept.0 { next.1 } else { 0 };
        next.0 == kept.0
    });
    items.retain(|item| item.1 != 0);
}

#[cfg(test)]
mod tests;
