//! Signs that a corpus follows other conventions than its options say.

use std::path::Path;

use anyhow::{Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::links::LinkStyle;
use super::{Column, CorpusFiles, Link, Places, Side};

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
    /// One of Moses' entities in the text, with its column and the places of its pair.
    pub entity: Option<(String, Column, Places)>,
    /// By side: the pairs whose tree is wanted and has no parse, and those whose text is like a tree.
    pub(super) unparsed: [u64; 2],
    pub(super) bracketed: [u64; 2],
    /// The pairs that those are counted over.
    pub(super) pairs: u64,
    /// Whether any pair can be used, and whether any such pair has a link.
    has_pairs: bool,
    has_links: bool,
    /// By side, the trees whose leaves are another sentence's words.
    pub(super) mismatches: [Mismatches; 2],
    /// The pairs for which GIZA++ lists other words.
    pub(super) misaligned: Mismatches,
}

/// The entries of one column that seem to be those of other pairs.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Mismatches {
    count: u64,
    /// The earliest in the files, with what is wrong.
    first: Option<(Places, String)>,
}

impl Clues {
    /// Notes a pair that is not skipped.
    pub fn add_used(&mut self, has_links: bool) {
        self.has_pairs = true;
        self.has_links |= has_links;
    }

    pub fn has_links(&self) -> bool {
        self.has_links
    }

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
        for side in 0..2 {
            self.unparsed[side] += other.unparsed[side];
            self.bracketed[side] += other.bracketed[side];
            self.mismatches[side].absorb(&other.mismatches[side]);
        }
        self.misaligned.absorb(&other.misaligned);
        self.has_pairs |= other.has_pairs;
        self.has_links |= other.has_links;
        self.pairs += other.pairs;
        self.sound += other.sound;
        self.broken += other.broken;
        self.with_first_word += other.with_first_word;
        self.entity = self.entity.take().or(other.entity.clone());
    }

    /// Returns any warnings. If the run must stop anyway for its bad pairs, and another reading of the
    /// links would mend them, it fails with that. It also fails if no pair has a link, unless
    /// `max_bad` lets any corpus pass.
    pub fn check(&self, files: &CorpusFiles, must_stop: bool, max_bad: f64) -> Result<Vec<String>> {
        let mut warnings = match self.misreading(files) {
            Some(cause) if must_stop => bail!(cause),
            cause => Vec::from_iter(cause),
        };
        if self.has_pairs && !self.has_links && !must_stop {
            let remedy = if files.sure_links { ", or drop --sure-links" } else { "" };
            let path = files.name_of(Column::Links);
            let problem =
                format!("no pair has a link in {path}; check that the aligner succeeded{remedy}");
            ensure!(max_bad >= 100.0, problem);
            warnings.push(problem);
        }
        if self.sound >= MANY && self.with_first_word == 0 && !files.one_based {
            let path = files.name_of(Column::Links);
            warnings.push(format!(
                "{path} never links a first word; if its links are 1-based, give --one-based"
            ));
        }
        warnings.extend(
            self.entity
                .iter()
                .map(|(entity, column, places)| entity_hint(places.find(files, *column).0, entity)),
        );
        warnings.extend(self.misaligned.warning(files, Column::Links));
        for side in Side::BOTH {
            let is_usual = |counts: [u64; 2]| 2 * counts[side as usize] > self.pairs.max(2);
            warnings.extend(self.mismatches[side as usize].warning(files, Column::Trees(side)));
            if is_usual(self.unparsed) {
                warnings.push(format!(
                    "most trees of {} have no parse; check that the parser succeeded, and that CoNLL rows have their heads",
                    files.name_of(Column::Trees(side))
                ));
            }
            if is_usual(self.bracketed) {
                warnings.push(format!(
                    "{} is read as words, but looks like trees; if it is, give it as --{side}-trees",
                    files.name_of(Column::Text(side))
                ));
            }
        }
        Ok(warnings)
    }

    pub fn failed_parses(&self) -> u64 {
        self.unparsed.iter().sum()
    }

    /// Describes another reading of the links, if one fits much better.
    fn misreading(&self, files: &CorpusFiles) -> Option<String> {
        let path = files.name_of(Column::Links);
        let fits = |&reading: &usize| {
            let [mended, broken] = self.readings[reading];
            // One bad pair is tolerated, unless nothing else speaks against the other reading.
            let is_enough = mended > 1 || (mended == 1 && self.with_first_word == 0);
            is_enough
                && 10 * mended >= 9 * self.broken
                && 10 * broken <= mended
                && 100 * mended > self.sound
        };
        let reading = (1..4).find(fits)?;
        let base = if files.one_based { ("0-based", "drop") } else { ("1-based", "give") };
        let order =
            if files.target_first { ("source-first", "drop") } else { ("target-first", "give") };
        let changes = [(base, "--one-based"), (order, "--target-first")].into_iter().zip([1, 2]);
        let (looks, remedies): (Vec<_>, Vec<_>) = changes
            .filter(|(_, bit)| reading & bit != 0)
            .map(|(((looks, verb), flag), _)| (looks, format!("{verb} {flag}")))
            .unzip();
        Some(format!(
            "{path}: the links look {}: {} of {} pairs have a link out of range, and {} of those fit when read that way; {}",
            looks.join(" and "),
            self.broken,
            self.broken + self.sound,
            self.readings[reading][0],
            remedies.join(" and ")
        ))
    }
}

impl Mismatches {
    pub fn add(&mut self, places: Places, describe: impl FnOnce() -> String) {
        self.count += 1;
        if self.first.as_ref().is_none_or(|first| places < first.0) {
            self.first = Some((places, describe()));
        }
    }

    fn absorb(&mut self, other: &Self) {
        self.count += other.count;
        self.first = self.first.take().into_iter().chain(other.first.clone()).min();
    }

    fn warning(&self, files: &CorpusFiles, column: Column) -> Option<String> {
        let (places, problem) = self.first.as_ref()?;
        let (path, line) = places.find(files, column);
        let others = match self.count - 1 {
            0 => String::new(),
            more => format!(". {more} more do not match theirs either"),
        };
        Some(format!("{}:{line}: {problem}{others}", path.display()))
    }
}

pub fn entity_hint(path: &Path, entity: &str) -> String {
    let path = path.display();
    format!(
        "{path} has {entity}, which is kept as it stands; if the text is Moses-escaped, give --unescape"
    )
}
