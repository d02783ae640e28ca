//! Enumerates the ways to turn a phrase pair into rules, by replacing smaller ones inside it by gaps.
//!
//! The outer phrase pair is the *root*. A root with some gaps, perhaps none, is a *choice*, and those
//! phrase pairs are its *members*. A choice gives a rule if it is within the [`Limits`], keeps at
//! least one link, and has no gaps that touch in the source or overlap in the target.
//!
//! A root's weight is shared among its rules, and a sentence pair with too many gives none. So
//! [`GapChooser::prepare`] counts the choices before [`GapChooser::for_each`] hands them on.
//!
//! The processor cannot predict whether a gap fits, so the inner loops do not branch on it. They write
//! every candidate after the end of the output, and move the end past it only if it fits.

use std::ops::Range;

use super::domain::Multiplier;
use super::rule::MAX_GAPS;
use super::{Limits, PhrasePair, TooMany};
use crate::counts::{Weight, weight};
use crate::support::bytes::Buffer;
use crate::syntax::Span;

/// The search flushes its choices once they have this many members in all, which bounds its memory.
/// A sentence pair with so many is searched twice: to count them, and to visit them.
const MAX_BUFFERED: usize = 1 << 18;

/// Every choice is stored with places for a root and at least two gaps, so that code for the default
/// limits needs no loop over the members.
pub const MIN_WIDTH: usize = 3;

/// A list of choices.
#[derive(Clone, Copy)]
pub struct Choices<'a> {
    /// `width` indices of phrase pairs for each choice: its root, its gaps in source order, and then
    /// `none` in any places left.
    pub members: &'a [u32],
    pub width: usize,
    /// The index that stands for no gap, which is one past the last phrase pair.
    pub none: u32,
    /// For each root, the weight of each of its rules.
    pub weights: &'a [Weight],
}

impl<'a> Choices<'a> {
    /// How many gaps the choice with these members has.
    #[inline]
    pub fn gaps(&self, members: &[u32]) -> usize {
        let (first, rest) = members.split_at(MIN_WIDTH);
        let is_gap = |member: &u32| usize::from(*member != self.none);
        is_gap(&first[1]) + is_gap(&first[2]) + rest.iter().map(is_gap).sum::<usize>()
    }

    /// Splits the list into parts of at most `size` choices.
    pub fn parts(self, size: usize) -> impl Iterator<Item = Choices<'a>> {
        self.members.chunks(size * self.width).map(move |members| Self { members, ..self })
    }
}

/// The phrase pairs of one sentence pair and tier, and the choices that give rules.
pub struct GapChooser {
    /// In order of source span. A choice refers to them by index.
    pub phrases: Vec<PhrasePair>,
    weights: Vec<Weight>,
    /// Whether the search flushed nothing, and so still holds every choice.
    is_buffered: bool,
    search: Search,
}

impl GapChooser {
    pub fn new(limits: &Limits) -> Self {
        // Gaps may not touch, so at most every other symbol is one. With that bound made explicit,
        // the search can skip more of each root when only one gap fits.
        let max_gaps = limits.max_gaps.min(limits.max_symbols.div_ceil(2));
        let width = MIN_WIDTH.max(1 + usize::from(max_gaps));
        let search = Search { limits: Limits { max_gaps, ..*limits }, width, ..Search::default() };
        Self { phrases: Vec::new(), weights: Vec::new(), is_buffered: false, search }
    }

    /// Counts and weighs the rules of `self.phrases`, giving up once there are more than `allowance`.
    pub fn prepare(
        &mut self,
        source_length: usize,
        multiplier: Multiplier,
        allowance: u64,
    ) -> Result<u64, TooMany> {
        self.search.load(&self.phrases, source_length);
        self.weights.clear();
        let (width, mut total, mut flushed) = (self.search.width, 0, 0);
        for (index, &root) in self.phrases.iter().enumerate() {
            let is_finished = self.search.run(root, index as u32, &mut |members| {
                flushed += (members.len() / width) as u64;
                flushed <= allowance
            });
            let before = total;
            total = flushed + (self.search.found.len() / width) as u64;
            if !is_finished || total > allowance {
                return Err(TooMany::Rules);
            }
            self.weights.push(multiplier.of(weight::share((total - before).max(1) as usize)));
        }
        self.is_buffered = flushed == 0;
        Ok(total)
    }

    /// Visits every choice, in one list or several, along with the phrase pairs. Choices with fewer
    /// than `min_gaps` gaps are included, since they take their share of the weight.
    pub fn for_each(&mut self, mut visit: impl FnMut(&[PhrasePair], Choices)) {
        let Self { phrases, weights, is_buffered, search } = self;
        let (width, none) = (search.width, phrases.len() as u32);
        let mut flush = |members: &[u32]| {
            visit(phrases, Choices { members, width, none, weights });
            true
        };
        if !*is_buffered {
            search.found.clear();
            (0..none).for_each(|index| _ = search.run(phrases[index as usize], index, &mut flush));
        }
        flush(&search.found);
    }
}

/// Takes the members of the buffered choices, and returns whether the search should go on.
type Flush<'a> = &'a mut dyn FnMut(&[u32]) -> bool;

/// A phrase pair that is wide enough to be a gap.
#[derive(Clone, Copy)]
struct Gap {
    pair: PhrasePair,
    /// Its index among all the phrase pairs.
    index: u32,
    bounds: Bounds,
}

/// Three of a phrase pair's four bounds, packed so that one subtraction compares them all. The fourth,
/// its source start, needs no test, since the search goes through gaps in that order.
///
/// From the top, lanes of 20 bits hold the source end, the target end and the target start. The ends
/// are inverted, so that in every lane an inner phrase pair has at least the value of an outer one.
#[derive(Clone, Copy)]
struct Bounds(u64);

impl Bounds {
    fn of(PhrasePair { source, target, .. }: PhrasePair) -> Self {
        Self(u64::from(!source.end) << 40 | u64::from(!target.end) << 20 | u64::from(target.start))
    }

    /// The values have 16 bits, so a lane's top bit is set only if a difference is negative.
    fn are_within(self, outer: Self) -> bool {
        const SIGN_BITS: u64 = 1 << 59 | 1 << 39 | 1 << 19;
        self.0.wrapping_sub(outer.0) & SIGN_BITS == 0
    }
}

/// A choice that more gaps may be added to.
#[derive(Clone, Copy)]
struct PartialChoice {
    /// Its first members. [`Search::members`] has the gaps too, but copying from there just after a
    /// store to it would stall the processor.
    first_members: [u32; MIN_WIDTH],
    gap_count: usize,
    /// The source position after its last gap, or else the root's start.
    position: usize,
    /// How many symbols the source side may have from that position on.
    symbols_left: usize,
    /// How many of the root's links are outside the gaps.
    links_left: u32,
}

impl PartialChoice {
    /// Its first members once the gap with this index is added.
    fn first_members_with(self, index: u32) -> [u32; MIN_WIDTH] {
        let next = self.gap_count + 1;
        std::array::from_fn(|at| if at == next { index } else { self.first_members[at] })
    }
}

/// A depth-first search that adds gaps to a root from left to right in the source.
#[derive(Default)]
struct Search {
    limits: Limits,
    /// As in [`Choices`].
    width: usize,
    none: u32,
    /// Every possible gap of the sentence pair, in order of source start.
    gaps: Vec<Gap>,
    /// For each source position, the first of `gaps` that starts there or later.
    first_gap_at: Vec<u32>,
    /// The members of the choices that have not been flushed.
    found: Buffer<u32>,

    // The other fields describe the current root.
    /// The indices in `gaps` of those that lie inside the root.
    inside: Vec<u32>,
    /// For each of `gaps` that starts inside the root, how many of `inside` come before it.
    inside_before: Vec<u32>,
    /// The root's end in the source.
    root_end: usize,
    /// The members of the current choice, but for its root.
    members: [u32; MAX_GAPS + 1],
    /// The target spans of its gaps.
    gap_targets: [Span; MAX_GAPS],
}

impl Search {
    fn load(&mut self, phrases: &[PhrasePair], source_length: usize) {
        let as_gap = |(&pair, index)| Gap { pair, index, bounds: Bounds::of(pair) };
        let Limits { min_gap_width, max_gaps, .. } = self.limits;
        let is_allowed =
            |gap: &Gap| max_gaps > 0 && gap.pair.source.width() >= min_gap_width.into();
        self.gaps.clear();
        self.gaps.extend(phrases.iter().zip(0..).map(as_gap).filter(is_allowed));
        self.first_gap_at.clear();
        self.first_gap_at.resize(source_length + 2, 0);
        self.gaps.iter().for_each(|gap| self.first_gap_at[gap.pair.source.start() + 1] += 1);
        (1..self.first_gap_at.len()).for_each(|i| self.first_gap_at[i] += self.first_gap_at[i - 1]);
        self.inside.resize(self.gaps.len(), 0);
        self.inside_before.resize(self.gaps.len() + 1, 0);
        self.found.clear();
        self.none = phrases.len() as u32;
        self.members.fill(self.none);
    }

    /// Adds the choices of one root to `found`. Returns false if `flush` stopped the search.
    fn run(&mut self, root: PhrasePair, index: u32, flush: Flush) -> bool {
        let no_gaps = PartialChoice {
            first_members: [index, self.none, self.none],
            gap_count: 0,
            position: root.source.start(),
            symbols_left: self.limits.max_symbols.into(),
            links_left: root.links,
        };
        self.root_end = root.source.end();
        self.push_if(root.source.width() <= no_gaps.symbols_left, no_gaps.first_members);
        self.find_gaps_inside(root);
        self.add_gap(no_gaps, flush) && self.flush_if_full(flush)
    }

    /// Fills `inside` and `inside_before`.
    fn find_gaps_inside(&mut self, root: PhrasePair) {
        let (start, end) = (root.source.start(), root.source.end());
        // A rule's only gap has nothing but words before it, so it cannot start far in.
        let max_symbols = usize::from(self.limits.max_symbols);
        let starts_before =
            if self.limits.max_gaps > 1 { end } else { end.min(start + max_symbols) };
        let range = self.first_gap_at[start] as usize..self.first_gap_at[starts_before] as usize;
        let (bounds, inside, mut count) = (Bounds::of(root), &mut self.inside[..], 0);
        let gaps = self.gaps[range.clone()].iter().zip(&mut self.inside_before[range.clone()]);
        for (at, (gap, before)) in (range.start as u32..).zip(gaps) {
            (inside[count], *before) = (at, count as u32);
            count += usize::from(gap.bounds.are_within(bounds));
        }
        self.inside_before[range.end] = count as u32;
    }

    /// Returns false if `flush` stopped the search.
    fn flush_if_full(&mut self, flush: Flush) -> bool {
        if self.found.len() < MAX_BUFFERED {
            return true;
        }
        let goes_on = flush(&self.found);
        self.found.clear();
        goes_on
    }

    /// Adds the current choice to `found` if it gives a rule, without a branch.
    fn push_if(&mut self, is_rule: bool, first_members: [u32; MIN_WIDTH]) {
        write_choice(
            first_members,
            &self.members,
            self.width,
            self.found.spare(self.members.len()),
        );
        self.found.keep(self.width * usize::from(is_rule));
    }

    /// The range of `inside` that can come next: the gaps that start before the symbols run out, and
    /// at least one word after any gap before.
    #[inline]
    fn candidates(&self, choice: PartialChoice) -> Range<usize> {
        let PartialChoice { gap_count, position, symbols_left, .. } = choice;
        let first_from = |start: usize| {
            self.inside_before[self.first_gap_at[start.min(self.root_end)] as usize] as usize
        };
        first_from(position + usize::from(gap_count > 0))..first_from(position + symbols_left)
    }

    /// Adds to `found` every choice that extends this one. Returns false if `flush` stopped the search.
    #[inline(always)]
    fn add_gap(&mut self, choice: PartialChoice, flush: Flush) -> bool {
        let PartialChoice { gap_count, position, symbols_left, links_left, .. } = choice;
        let further_gaps = usize::from(self.limits.max_gaps).saturating_sub(gap_count + 1);
        for candidate in self.candidates(choice) {
            let Gap { pair, index, .. } = self.gaps[self.inside[candidate] as usize];
            // The words before the gap take a symbol each, and so does the gap.
            let symbols_left = symbols_left - (pair.source.start() - position) - 1;
            let position = pair.source.end();
            let fits = can_be_gap(pair, links_left, &self.gap_targets[..gap_count]);
            let first_members = choice.first_members_with(index);
            (self.members[gap_count + 1], self.gap_targets[gap_count]) = (index, pair.target);
            self.push_if(fits & (self.root_end - position <= symbols_left), first_members);
            let extended = PartialChoice {
                first_members,
                gap_count: gap_count + 1,
                position,
                // With no symbols left there are no candidates, which ends the search here.
                symbols_left: symbols_left * usize::from(fits),
                links_left: links_left.wrapping_sub(pair.links),
            };
            match further_gaps {
                0 => {}
                _ if position + usize::from(self.limits.min_gap_width) >= self.root_end => {}
                1 => self.add_last_gap(extended),
                _ if self.add_middle_gap(extended, flush) => {}
                _ => return false,
            }
            if !self.flush_if_full(flush) {
                return false;
            }
        }
        self.members[gap_count + 1] = self.none;
        true
    }

    /// The recursive call of [`Self::add_gap`]. Keeping it apart lets that and [`Self::add_last_gap`] be
    /// forced inline in [`Self::run`], where the number of gaps so far is a constant.
    #[inline(never)]
    fn add_middle_gap(&mut self, choice: PartialChoice, flush: Flush) -> bool {
        self.add_gap(choice, flush)
    }

    /// A tighter loop than [`Self::add_gap`], for when the limits allow just one more gap.
    #[inline(always)]
    fn add_last_gap(&mut self, choice: PartialChoice) {
        let PartialChoice { first_members, gap_count, position, symbols_left, links_left } = choice;
        let candidates = self.candidates(choice);
        if candidates.is_empty() {
            return;
        }
        let out = self.found.spare(candidates.len() * self.width + self.members.len());
        let mut len = 0;
        for &at in &self.inside[candidates] {
            let Gap { pair, index, .. } = self.gaps[at as usize];
            let words_around = self.root_end - position - pair.source.width();
            let fits = can_be_gap(pair, links_left, &self.gap_targets[..gap_count]);
            write_choice(first_members, &self.members, self.width, &mut out[len..]);
            out[len + gap_count + 1] = index;
            len += self.width * usize::from((words_around < symbols_left) & fits);
        }
        self.found.keep(len);
    }
}

/// Whether making a gap of `pair` leaves the rule a link, and overlaps no other gap in the target.
fn can_be_gap(pair: PhrasePair, links_left: u32, gap_targets: &[Span]) -> bool {
    let overlaps = gap_targets.iter().fold(false, |any, gap| any | gap.overlaps(pair.target));
    (pair.links < links_left) & !overlaps
}

/// Writes a choice at the start of `out`, in moves of a fixed size that may run past its `width`.
fn write_choice(
    first_members: [u32; MIN_WIDTH],
    members: &[u32; MAX_GAPS + 1],
    width: usize,
    out: &mut [u32],
) {
    let out: &mut [u32; MAX_GAPS + 1] = out.first_chunk_mut().expect("the caller made room");
    if width > MIN_WIDTH {
        *out = *members;
    }
    [out[0], out[1], out[2]] = first_members;
}
