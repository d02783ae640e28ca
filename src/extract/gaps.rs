//! Enumerates the ways to replace smaller phrase pairs by gaps.

use super::rule::MAX_GAPS;
use super::{Limits, PhrasePair, TooMany};

/// The choices of a sentence are remembered up to this many numbers, and beyond it found twice.
const MAX_REMEMBERED: usize = 1 << 18;

/// The phrase pairs of one sentence pair and tier, and the rules that they give.
///
/// A phrase pair is named by its position in `phrases`.
pub struct GapChooser {
    pub phrases: Vec<PhrasePair>,
    limits: Limits,
    /// For each source position, the first phrase pair that starts there or later.
    first_at: Vec<u32>,
    /// For each phrase pair, the number of rules that share its weight.
    rules: Vec<u32>,
    /// The choices for the first `remembered_roots` phrase pairs: a number of gaps, then the gaps.
    remembered: Vec<u32>,
    remembered_roots: usize,
}

impl GapChooser {
    pub fn new(limits: &Limits) -> Self {
        Self {
            phrases: Vec::new(),
            limits: *limits,
            first_at: Vec::new(),
            rules: Vec::new(),
            remembered: Vec::new(),
            remembered_roots: 0,
        }
    }

    /// Counts the rules of `self.phrases`, giving up once there are more than `allowance`.
    pub fn prepare(&mut self, source_length: usize, allowance: u64) -> Result<u64, TooMany> {
        self.index(source_length);
        let mut remembered = std::mem::take(&mut self.remembered);
        remembered.clear();
        self.rules.clear();
        let mut total = 0;
        for root in 0..self.phrases.len() {
            let mut rules = 0u64;
            self.search(root, &mut |gaps| {
                rules += 1;
                if remembered.len() < MAX_REMEMBERED {
                    remembered.push(gaps.len() as u32);
                    gaps.iter().for_each(|&gap| remembered.push(gap));
                }
                total + rules <= allowance
            });
            total += rules;
            if total > allowance {
                return Err(TooMany::Rules);
            }
            self.rules.push(u32::try_from(rules).map_err(|_| TooMany::Rules)?);
            if remembered.len() < MAX_REMEMBERED {
                self.remembered_roots = root + 1;
            }
        }
        self.remembered = remembered;
        Ok(total)
    }

    /// Visits each rule as its phrase pair, its gaps, and the number of rules from that pair.
    pub fn for_each(&self, mut visit: impl FnMut(u32, &[u32], usize)) {
        let mut remembered = self.remembered.as_slice();
        for (root, &rules) in self.rules.iter().enumerate() {
            let mut visit_if_kept = |gaps: &[u32]| {
                if gaps.len() >= self.limits.min_gaps.into() {
                    visit(root as u32, gaps, rules as usize);
                }
                true
            };
            if root >= self.remembered_roots {
                self.search(root, &mut visit_if_kept);
                continue;
            }
            for _ in 0..rules {
                let gaps;
                (gaps, remembered) = remembered[1..].split_at(remembered[0] as usize);
                visit_if_kept(gaps);
            }
        }
    }

    fn index(&mut self, source_length: usize) {
        self.remembered_roots = 0;
        self.first_at.clear();
        for (index, phrase) in self.phrases.iter().enumerate() {
            self.first_at.resize(phrase.source.start() + 1, index as u32);
        }
        self.first_at.resize(source_length + 1, self.phrases.len() as u32);
    }

    /// Visits the choices of gaps in one phrase pair, for as long as `visit` returns true.
    fn search(&self, root: usize, visit: &mut impl FnMut(&[u32]) -> bool) {
        let root = self.phrases[root];
        if root.source.width() <= self.limits.max_symbols.into() && !visit(&[]) {
            return;
        }
        if self.limits.max_gaps > 0 {
            let mut search = Search { chooser: self, root, gaps: [0; MAX_GAPS], visit };
            search.add_gap(0, root.source.start(), self.limits.max_symbols.into(), root.links);
        }
    }
}

/// Chooses gaps from left to right.
struct Search<'a, F> {
    chooser: &'a GapChooser,
    root: PhrasePair,
    gaps: [u32; MAX_GAPS],
    visit: &'a mut F,
}

impl<F: FnMut(&[u32]) -> bool> Search<'_, F> {
    /// Tries each next gap after the `chosen` ones, which end at `from` and leave room for
    /// `symbols` more symbols and `links` links. Returns false if told to stop.
    fn add_gap(&mut self, chosen: usize, from: usize, symbols: usize, links: u32) -> bool {
        let GapChooser { phrases, first_at, limits, .. } = self.chooser;
        let end = self.root.source.end();
        let is_last = chosen + 1 == usize::from(limits.max_gaps);
        // Gaps may not be adjacent in the source.
        for start in from + usize::from(chosen > 0)..end.min(from + symbols) {
            let symbols = symbols - (start - from) - 1;
            let mut min_end = start + usize::from(limits.min_gap_width);
            if is_last {
                min_end = min_end.max(end.saturating_sub(symbols));
            }
            for index in first_at[start]..first_at[start + 1] {
                let gap = &phrases[index as usize];
                if gap.source.end() > end {
                    break;
                }
                if gap.source.end() < min_end || gap.links >= links || !self.fits(gap, chosen) {
                    continue;
                }
                self.gaps[chosen] = index;
                let is_rule = end - gap.source.end() <= symbols;
                if is_rule && !(self.visit)(&self.gaps[..=chosen]) {
                    return false;
                }
                let has_room = !is_last && symbols >= 2;
                if has_room
                    && !self.add_gap(chosen + 1, gap.source.end(), symbols, links - gap.links)
                {
                    return false;
                }
            }
        }
        true
    }

    /// Whether the gap's target span is inside the root's and clear of the chosen gaps'.
    #[inline(always)]
    fn fits(&self, gap: &PhrasePair, chosen: usize) -> bool {
        let overlaps =
            |&other: &u32| self.chooser.phrases[other as usize].target.overlaps(gap.target);
        self.root.target.contains(gap.target) && !self.gaps[..chosen].iter().any(overlaps)
    }
}
