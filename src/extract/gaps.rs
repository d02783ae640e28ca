//! Enumerates the ways to replace smaller phrase pairs by gaps.
//!
//! Whether a gap fits is close to a coin's toss, so the inner loops write each candidate down and
//! then keep it or not, with no branch.

use std::ops::Range;

use super::rule::MAX_GAPS;
use super::{Limits, PhrasePair, TooMany};
use crate::counts::{Weight, weight};
use crate::support::bytes::Buffer;
use crate::syntax::Span;

/// The choices of a sentence are remembered up to this many numbers, and beyond it found twice.
const MAX_REMEMBERED: usize = 1 << 18;

/// A choice has room for at least its root and two gaps, so the usual ones need no loop.
pub const MIN_WIDTH: usize = 3;

/// Choices of gaps, each as `width` phrase pairs: its root, its gaps in source order, and then `none`.
#[derive(Clone, Copy)]
pub struct Choices<'a> {
    pub members: &'a [u32],
    pub width: usize,
    /// The number of phrase pairs.
    pub none: u32,
    /// For each root, what each of its rules weighs.
    pub weights: &'a [Weight],
}

impl<'a> Choices<'a> {
    /// How many gaps the choice with these members has.
    #[inline(always)]
    pub fn gaps(&self, members: &[u32]) -> usize {
        let (first, rest) = members.split_at(MIN_WIDTH);
        let is_gap = |member: &u32| usize::from(*member != self.none);
        is_gap(&first[1]) + is_gap(&first[2]) + rest.iter().map(is_gap).sum::<usize>()
    }

    /// The same in parts of at most `size` choices.
    pub fn parts(self, size: usize) -> impl Iterator<Item = Choices<'a>> {
        self.members.chunks(size * self.width).map(move |members| Self { members, ..self })
    }
}

/// A phrase pair that is wide enough to be a gap.
#[derive(Clone, Copy)]
struct Gap {
    pair: PhrasePair,
    index: u32,
    edges: Edges,
}

/// The ends of a phrase pair and the start of its target, packed so that one subtraction compares
/// them all. Each lane is greater further in.
#[derive(Clone, Copy)]
struct Edges(u64);

impl Edges {
    fn of(PhrasePair { source, target, .. }: PhrasePair) -> Self {
        Self(u64::from(!source.end) << 40 | u64::from(!target.end) << 20 | u64::from(target.start))
    }

    #[inline(always)]
    fn are_within(self, outer: Self) -> bool {
        const BORROWS: u64 = 1 << 59 | 1 << 39 | 1 << 19;
        self.0.wrapping_sub(outer.0) & BORROWS == 0
    }
}

/// The phrase pairs of one sentence pair and tier, and the rules that they give.
///
/// A phrase pair is named by its position in `phrases`.
pub struct GapChooser {
    pub phrases: Vec<PhrasePair>,
    weights: Vec<Weight>,
    /// Whether the search still holds every choice.
    is_remembered: bool,
    search: Search,
}

impl GapChooser {
    pub fn new(limits: &Limits) -> Self {
        // Words lie between gaps. Allowing for a gap that cannot fit would scan every root whole.
        let max_gaps = limits.max_gaps.min(limits.max_symbols.div_ceil(2));
        let width = MIN_WIDTH.max(1 + usize::from(max_gaps));
        let search = Search { limits: Limits { max_gaps, ..*limits }, width, ..Search::default() };
        Self { phrases: Vec::new(), weights: Vec::new(), is_remembered: false, search }
    }

    /// Counts the rules of `self.phrases`, giving up once there are more than `allowance`.
    pub fn prepare(
        &mut self,
        source_length: usize,
        copies: Weight,
        allowance: u64,
    ) -> Result<u64, TooMany> {
        self.search.load(&self.phrases, source_length);
        self.weights.clear();
        let (width, mut total, mut forgotten) = (self.search.width, 0, 0);
        for (index, &root) in self.phrases.iter().enumerate() {
            let is_whole = self.search.run(root, index as u32, &mut |members| {
                forgotten += (members.len() / width) as u64;
                forgotten <= allowance
            });
            let before =
                std::mem::replace(&mut total, forgotten + (self.search.found.len() / width) as u64);
            if !is_whole || total > allowance {
                return Err(TooMany::Rules);
            }
            self.weights.push(copies * weight::share((total - before).max(1) as usize));
        }
        self.is_remembered = forgotten == 0;
        Ok(total)
    }

    /// Visits every choice, with the phrase pairs. Some may have fewer gaps than the limits want.
    pub fn for_each(&mut self, mut visit: impl FnMut(&[PhrasePair], Choices)) {
        let Self { phrases, weights, is_remembered, search } = self;
        let (width, none) = (search.width, phrases.len() as u32);
        let mut give = |members: &[u32]| {
            visit(phrases, Choices { members, width, none, weights });
            true
        };
        if !*is_remembered {
            search.found.clear();
            (0..none).for_each(|index| _ = search.run(phrases[index as usize], index, &mut give));
        }
        give(&search.found);
    }
}

/// Takes the choices that have piled up, and returns whether to go on.
type Overflow<'a> = &'a mut dyn FnMut(&[u32]) -> bool;

/// A choice so far. Its first members are passed by value, since reading back what was just stored
/// stalls the processor.
#[derive(Clone, Copy)]
struct Partial {
    first: [u32; MIN_WIDTH],
    /// How many gaps it has, and where they end.
    chosen: usize,
    from: usize,
    /// How many more symbols there is room for, and how many links are left.
    symbols: usize,
    links: u32,
}

impl Partial {
    /// Its first members, with one more gap.
    #[inline(always)]
    fn with_gap(self, index: u32) -> [u32; MIN_WIDTH] {
        std::array::from_fn(|at| if at == self.chosen + 1 { index } else { self.first[at] })
    }
}

/// Chooses gaps from left to right.
#[derive(Default)]
struct Search {
    limits: Limits,
    width: usize,
    none: u32,
    gaps: Vec<Gap>,
    /// For each source position, the first of `gaps` that starts there or later.
    first_at: Vec<u32>,
    found: Buffer<u32>,

    // The rest is for the current root.
    /// Those of `gaps` that lie within it.
    inside: Vec<u32>,
    /// For each of `gaps` that starts within it, how many of those come before.
    inside_before: Vec<u32>,
    end: usize,
    /// The members of the choice so far, past its first, and the target spans of its gaps.
    path: [u32; MAX_GAPS + 1],
    taken: [Span; MAX_GAPS],
}

impl Search {
    fn load(&mut self, phrases: &[PhrasePair], source_length: usize) {
        let all = phrases.iter().zip(0..).map(|(&pair, index)| Gap {
            pair,
            index,
            edges: Edges::of(pair),
        });
        let Limits { min_gap_width, max_gaps, .. } = self.limits;
        self.gaps.clear();
        self.gaps.extend(
            all.filter(|gap| max_gaps > 0 && gap.pair.source.width() >= min_gap_width.into()),
        );
        self.first_at.clear();
        self.first_at.resize(source_length + 2, 0);
        self.gaps.iter().for_each(|gap| self.first_at[gap.pair.source.start() + 1] += 1);
        (1..self.first_at.len()).for_each(|i| self.first_at[i] += self.first_at[i - 1]);
        self.inside.resize(self.gaps.len(), 0);
        self.inside_before.resize(self.gaps.len() + 1, 0);
        self.found.clear();
        self.none = phrases.len() as u32;
        self.path.fill(self.none);
    }

    /// Adds the choices in one phrase pair to `found`. Returns false if told to stop.
    fn run(&mut self, root: PhrasePair, index: u32, overflow: Overflow) -> bool {
        let (start, symbols) = (root.source.start(), usize::from(self.limits.max_symbols));
        let first = [index, self.none, self.none];
        self.end = root.source.end();
        self.offer(first, root.source.width() <= symbols);
        let last_start =
            if self.limits.max_gaps > 1 { self.end } else { self.end.min(start + symbols) };
        let window = self.first_at[start] as usize..self.first_at[last_start] as usize;
        let (edges, mut kept) = (Edges::of(root), 0);
        let inside = &mut self.inside[..];
        let places = self.gaps[window.clone()].iter().zip(&mut self.inside_before[window.clone()]);
        for (at, (gap, before)) in (window.start as u32..).zip(places) {
            (inside[kept], *before) = (at, kept as u32);
            kept += usize::from(gap.edges.are_within(edges));
        }
        self.inside_before[window.end] = kept as u32;
        let so_far = Partial { first, chosen: 0, from: start, symbols, links: root.links };
        self.add_gap(so_far, overflow) && self.make_room(overflow)
    }

    #[inline(always)]
    fn make_room(&mut self, overflow: Overflow) -> bool {
        self.found.len() < MAX_REMEMBERED || {
            let goes_on = overflow(&self.found);
            self.found.clear();
            goes_on
        }
    }

    /// Writes down the path, and keeps it if it is a rule.
    #[inline(always)]
    fn offer(&mut self, first: [u32; MIN_WIDTH], is_rule: bool) {
        write_path(first, &self.path, self.width, self.found.spare(self.path.len()));
        self.found.keep(self.width * usize::from(is_rule));
    }

    /// The places in `inside` of the gaps that can come next.
    #[inline(always)]
    fn candidates(&self, Partial { chosen, from, symbols, .. }: Partial) -> Range<usize> {
        let place =
            |start: usize| self.inside_before[self.first_at[start.min(self.end)] as usize] as usize;
        // Gaps may not be adjacent in the source.
        place(from + usize::from(chosen > 0))..place(from + symbols)
    }

    /// Tries each next gap. Returns false if told to stop.
    #[inline(always)]
    fn add_gap(&mut self, so_far: Partial, overflow: Overflow) -> bool {
        let Partial { chosen, from, symbols, links, .. } = so_far;
        let left = usize::from(self.limits.max_gaps).saturating_sub(chosen + 1);
        for place in self.candidates(so_far) {
            let Gap { pair, index, .. } = self.gaps[self.inside[place] as usize];
            let (symbols, from) = (symbols - (pair.source.start() - from) - 1, pair.source.end());
            let fits = (pair.links < links) & is_clear(&self.taken[..chosen], pair.target);
            let first = so_far.with_gap(index);
            (self.path[chosen + 1], self.taken[chosen]) = (index, pair.target);
            self.offer(first, fits & (self.end - from <= symbols));
            // A gap that does not fit leaves no room for another.
            let (symbols, links) = (symbols * usize::from(fits), links.wrapping_sub(pair.links));
            let longer = Partial { first, chosen: chosen + 1, from, symbols, links };
            match left {
                0 => {}
                _ if from + usize::from(self.limits.min_gap_width) >= self.end => {}
                1 => self.add_last_gap(longer),
                _ if self.add_later_gap(longer, overflow) => {}
                _ => return false,
            }
            if !self.make_room(overflow) {
                return false;
            }
        }
        self.path[chosen + 1] = self.none;
        true
    }

    /// The first gap's loop is inlined, so that it knows none has been chosen. This one recurses.
    #[inline(never)]
    fn add_later_gap(&mut self, so_far: Partial, overflow: Overflow) -> bool {
        self.add_gap(so_far, overflow)
    }

    #[inline(always)]
    fn add_last_gap(&mut self, so_far: Partial) {
        let (Partial { first, chosen, from, symbols, links }, places) =
            (so_far, self.candidates(so_far));
        if places.is_empty() {
            return;
        }
        let (room, mut len) = (self.found.spare(places.len() * self.width + self.path.len()), 0);
        for &at in &self.inside[places] {
            let Gap { pair, index, .. } = self.gaps[at as usize];
            let is_short = self.end - from - pair.source.width() < symbols;
            let fits = (pair.links < links) & is_clear(&self.taken[..chosen], pair.target);
            write_path(first, &self.path, self.width, &mut room[len..]);
            room[len + chosen + 1] = index;
            len += self.width * usize::from(is_short & fits);
        }
        self.found.keep(len);
    }
}

#[inline(always)]
fn write_path(first: [u32; MIN_WIDTH], path: &[u32; MAX_GAPS + 1], width: usize, room: &mut [u32]) {
    let room: &mut [u32; MAX_GAPS + 1] = room.first_chunk_mut().expect("there is room for a path");
    if width > MIN_WIDTH {
        *room = *path;
    }
    [room[0], room[1], room[2]] = first;
}

#[inline(always)]
fn is_clear(taken: &[Span], target: Span) -> bool {
    !taken.iter().fold(false, |overlaps, taken| overlaps | taken.overlaps(target))
}
