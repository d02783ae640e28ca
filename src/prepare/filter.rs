//! Finds the raw pairs that are not worth parsing and aligning.

use serde::{Deserialize, Serialize};

use crate::corpus::{Column, InputLimits, Reason, Reject, Side, check_length};

/// Short translations vary the most, so the longer side may have this many words beyond the ratio.
const SLACK: usize = 5;

/// It counts tokens, which are words in Chinese and Japanese too. Characters would need a ratio for each
/// pair of scripts.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct PairFilter {
    pub limits: InputLimits,
    pub max_ratio: f64,
}

impl PairFilter {
    /// Takes each side's number of tokens.
    pub fn check(&self, lengths: [usize; 2]) -> Result<(), Reject> {
        let [shorter, longer] = match lengths[0] <= lengths[1] {
            true => [Side::Source, Side::Target],
            false => [Side::Target, Side::Source],
        };
        let [fewer, more] = [shorter, longer].map(|side| lengths[side as usize]);
        if fewer > 0 && more.saturating_sub(SLACK) as f64 > self.max_ratio * fewer as f64 {
            let problem = format!(
                "the {longer} has {more} words and the {shorter} {fewer}, so they hardly translate each other; mend the pair, or raise `max_ratio`"
            );
            return Err(Reject::new(Reason::LengthRatio, Column::Text(longer), problem));
        }
        let limit = self.limits.max_length.into();
        check_length(fewer, usize::MAX, Column::Text(shorter))?;
        check_length(more, limit, Column::Text(longer))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pair_is_skipped_for_the_reason_that_says_most() {
        let filter = PairFilter { limits: InputLimits::default(), max_ratio: 4.0 };
        for (lengths, reason) in [
            ([1, 9], None),
            ([1, 10], Some(Reason::LengthRatio)),
            ([45, 10], None),
            ([46, 10], Some(Reason::LengthRatio)),
            ([3, 300], Some(Reason::LengthRatio)),
            ([300, 0], Some(Reason::EmptySide)),
            ([250, 251], Some(Reason::TooLong)),
        ] {
            assert_eq!(filter.check(lengths).err().map(|it| it.reason), reason, "{lengths:?}");
        }
    }
}
