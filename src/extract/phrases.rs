//! Enumerates the phrase pairs of a sentence pair.

use super::{Limits, TooMany};
use crate::corpus::SentencePair;
use crate::syntax::Span;

/// No sentence pair may have more phrase pairs than this, since they are held in memory.
pub const MAX_PHRASES: usize = 1 << 19;

/// Two spans that at least one link joins and no link leaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PhrasePair {
    pub source: Span,
    pub target: Span,
    /// How many links join them.
    pub links: u32,
}

impl PhrasePair {
    pub fn spans(&self) -> [Span; 2] {
        [self.source, self.target]
    }
}

/// For each side and position, the number of links from the words before it.
#[derive(Default)]
pub struct LinkCounts([Vec<u32>; 2]);

impl LinkCounts {
    pub fn load(&mut self, pair: &SentencePair) {
        for (counts, length) in self.0.iter_mut().zip(pair.lengths()) {
            counts.clear();
            counts.resize(length + 1, 0);
        }
        for link in &pair.links {
            self.0[0][usize::from(link.source) + 1] += 1;
            self.0[1][usize::from(link.target) + 1] += 1;
        }
        for counts in &mut self.0 {
            (1..counts.len()).for_each(|i| counts[i] += counts[i - 1]);
        }
    }

    #[inline]
    pub fn within(&self, side: usize, span: Span) -> u32 {
        self.0[side][span.end()] - self.0[side][span.start()]
    }

    /// The least span of the target words that a source span links to.
    pub fn reach(&self, pair: &SentencePair, source: Span) -> Option<Span> {
        let links =
            &pair.links[self.0[0][source.start()] as usize..self.0[0][source.end()] as usize];
        links
            .iter()
            .map(|link| Span { start: link.target, end: link.target + 1 })
            .reduce(Span::hull)
    }

    /// The phrase pair of a source span that has no unaligned words at its target's edges.
    pub fn phrase(&self, pair: &SentencePair, source: Span) -> Option<PhrasePair> {
        let (target, links) = (self.reach(pair, source)?, self.within(0, source));
        (self.within(1, target) == links).then_some(PhrasePair { source, target, links })
    }
}

/// Finds phrase pairs, keeping its buffers between sentences.
#[derive(Default)]
pub struct PhraseFinder {
    links: LinkCounts,
}

impl PhraseFinder {
    /// Fills `phrases` in order of source span, then target span.
    pub fn find(
        &mut self,
        pair: &SentencePair,
        limits: &Limits,
        phrases: &mut Vec<PhrasePair>,
    ) -> Result<(), TooMany> {
        self.links.load(pair);
        phrases.clear();
        for start in 0..pair.lengths()[0] {
            self.for_each_minimal(pair, start, limits, |minimal| {
                self.widen_target(minimal, limits, phrases);
                if phrases.len() > MAX_PHRASES { Err(TooMany::Phrases) } else { Ok(()) }
            })?;
        }
        Ok(())
    }

    /// Whether the word at `position` of the sentence last searched has a link.
    pub fn is_aligned(&self, side: usize, position: usize) -> bool {
        self.links.within(side, Span::new(position, position + 1)) > 0
    }

    /// Visits the pairs whose source span starts at `start` and whose target span is tight.
    fn for_each_minimal(
        &self,
        pair: &SentencePair,
        start: usize,
        limits: &Limits,
        mut visit: impl FnMut(PhrasePair) -> Result<(), TooMany>,
    ) -> Result<(), TooMany> {
        let before = &self.links.0[0];
        let max_span = usize::from(limits.max_span);
        let mut target = Span { start: u16::MAX, end: 0 };
        for end in start + 1..before.len().min(start + max_span + 1) {
            for link in &pair.links[before[end - 1] as usize..before[end] as usize] {
                target.start = target.start.min(link.target);
                target.end = target.end.max(link.target + 1);
            }
            let links = &pair.links[before[start] as usize..before[end] as usize];
            let (Some(first), Some(last)) = (links.first(), links.last()) else { continue };
            if target.width() > max_span {
                break;
            }
            let loose = end - start - usize::from(last.source + 1 - first.source);
            let links = links.len() as u32;
            // The target span holds all these links, so it holds no others if the counts agree.
            if loose <= limits.loose_source.words() && self.links.within(1, target) == links {
                visit(PhrasePair { source: Span::new(start, end), target, links })?;
            }
        }
        Ok(())
    }

    /// Adds the pair with every allowed choice of unaligned target words around it.
    fn widen_target(&self, minimal: PhrasePair, limits: &Limits, out: &mut Vec<PhrasePair>) {
        let (start, end) = (minimal.target.start(), minimal.target.end());
        let spare = limits.loose_target.words().min(usize::from(limits.max_span) - (end - start));
        let is_free = |position: &usize| !self.is_aligned(1, *position);
        let free_before = (0..start).rev().take(spare).take_while(is_free).count();
        let length = self.links.0[1].len() - 1;
        let free_after = (end..length).take(spare).take_while(is_free).count();
        for before in (0..=free_before).rev() {
            for after in 0..=free_after.min(spare - before) {
                out.push(PhrasePair { target: Span::new(start - before, end + after), ..minimal });
            }
        }
    }
}
