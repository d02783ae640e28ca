//! Timestamps: an epoch, and a round within it.
//!
//! An *epoch* is a stretch of the data that is summed together, such as all between two checkpoints.
//! A *round* is the little that a source gives in one go. Timely has no back-pressure, so each source
//! has a feedback edge from the operators that receive its data, and waits whenever it is [`LEAD`]
//! rounds ahead of them.

pub type Time = u64;

const ROUND_BITS: u32 = 40;

/// How many rounds a source may run ahead, which rides out the other workers' pauses.
pub const LEAD: u64 = 16;

pub fn epoch_of(time: Time) -> u64 {
    time >> ROUND_BITS
}

pub fn start_of(epoch: u64) -> Time {
    epoch << ROUND_BITS
}

/// The time of whatever sums an epoch up. It is after every round of the epoch, and more than
/// [`LEAD`] before the next epoch, so a source that waits for it cannot start that one early.
pub fn end_of(epoch: u64) -> Time {
    start_of(epoch) + (1 << (ROUND_BITS - 1))
}

/// Whether nothing more can come in an epoch, given the least time that still can.
pub fn has_ended(epoch: u64, frontier: Option<Time>) -> bool {
    frontier.is_none_or(|time| time > end_of(epoch))
}
