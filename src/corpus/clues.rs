//! Signs that a corpus follows other conventions than its options say.

use anyhow::{Result, bail};
use serde::{Deserialize, Serialize};

use super::links::LinkStyle;
use super::{Column, CorpusFiles, Link};

/// So many pairs would not all leave their first words unaligned by chance.
const MANY: u64 = 20;

/// Counts over the pairs that have links.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Clues {
    /// For each other reading of the links, how many pairs it would mend, and how many break. The
    /// low bit of its position switches the base, and the high bit the order.
    readings: [[u64; 2]; 4],
    sound: u64,
    broken: u64,
    /// The sound pairs that link a first word.
    with_first_word: u64,
    /// One of Moses' entities in the text, and its column.
    pub entity: Option<(String, Column)>,
}

impl Clues {
    pub(super) fn add_sound(&mut self, links: &[Link], [source, target]: [usize; 2]) {
        let Some(last) = links.last() else { return };
        let has_first = links.iter().any(|link| link.source == 0 || link.target == 0);
        let fits_turned = usize::from(last.source) < target
            && links.iter().all(|link| usize::from(link.target) < source);
        self.sound += 1;
        self.with_first_word += u64::from(has_first);
        for (reading, breaks) in [(1, has_first), (2, !fits_turned), (3, has_first)] {
            self.readings[reading][1] += u64::from(breaks);
        }
    }

    pub(super) fn add_broken(&mut self, line: &str, lengths: [usize; 2], style: LinkStyle) {
        self.broken += 1;
        for (reading, counts) in self.readings.iter_mut().enumerate() {
            let one_based = style.one_based ^ (reading & 1 == 1);
            let other =
                LinkStyle { one_based, target_first: style.target_first ^ (reading > 1), ..style };
            counts[0] += u64::from(other.parse(line, lengths, &mut Vec::new()).is_ok());
        }
    }

    pub fn absorb(&mut self, other: &Self) {
        let both = self.readings.as_flattened_mut().iter_mut().zip(other.readings.as_flattened());
        both.for_each(|(sum, count)| *sum += count);
        self.sound += other.sound;
        self.broken += other.broken;
        self.with_first_word += other.with_first_word;
        self.entity = self.entity.take().or(other.entity.clone());
    }

    /// Fails if another reading of the links fits much better. Otherwise returns any warnings.
    pub fn check(&self, files: &CorpusFiles) -> Result<Vec<String>> {
        let path = files.path_of(Column::Links).display();
        let fits = |&reading: &usize| {
            let [mended, broken] = self.readings[reading];
            // One bad pair is tolerated, unless nothing else speaks against the other reading.
            let is_enough = mended > 1 || (mended == 1 && self.with_first_word == 0);
            is_enough
                && 10 * mended >= 9 * self.broken
                && 10 * broken <= mended
                && 100 * mended > self.sound
        };
        if let Some(reading) = (1..4).find(fits) {
            let base = if files.one_based { ("0-based", "drop") } else { ("1-based", "give") };
            let order = if files.target_first {
                ("source-first", "drop")
            } else {
                ("target-first", "give")
            };
            let changes =
                [(base, "--one-based"), (order, "--target-first")].into_iter().zip([1, 2]);
            let (looks, remedies): (Vec<_>, Vec<_>) = changes
                .filter(|(_, bit)| reading & bit != 0)
                .map(|(((looks, verb), flag), _)| (looks, format!("{verb} {flag}")))
                .unzip();
            bail!(
                "{path}: the links look {}: {} of {} pairs have a link out of range, and {} of those fit when read that way; {}",
                looks.join(" and "),
                self.broken,
                self.broken + self.sound,
                self.readings[reading][0],
                remedies.join(" and ")
            );
        }
        let mut warnings = Vec::new();
        if self.sound >= MANY && self.with_first_word == 0 && !files.one_based {
            warnings.push(format!(
                "{path} never links a first word; if its links are 1-based, give --one-based"
            ));
        }
        warnings.extend(self.entity.iter().map(|(entity, column)| {
            let path = files.path_of(*column).display();
            format!("{path} has {entity}, which is kept as it stands; if the text is Moses-escaped, give --unescape")
        }));
        Ok(warnings)
    }
}
