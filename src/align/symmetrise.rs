//! Makes one set of links from those of two directions (Koehn, Och and Marcu 2003).

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::corpus::Link;

#[derive(
    Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
pub enum Symmetrisation {
    /// The links whose posterior, in the mean of the two directions, is above the threshold
    #[default]
    Posterior,
    /// The links of both directions
    #[value(alias = "intersection")]
    Intersect,
    /// The links of either direction
    Union,
    /// The intersection, grown by links of the union that are beside one, and join an unlinked word
    Grow,
    /// The same, with diagonal neighbours too
    GrowDiag,
    /// After that, any link of the union that joins an unlinked word
    GrowDiagFinal,
    /// After that, any link of the union that joins two unlinked words
    GrowDiagFinalAnd,
    /// The direction that gives each target word at most one link
    Forward,
    /// The direction that gives each source word at most one link
    Reverse,
}

/// The steps to a link's neighbours: four beside it, and then four diagonal ones.
const NEIGHBOURS: [[i16; 2]; 8] =
    [[-1, 0], [0, -1], [1, 0], [0, 1], [-1, -1], [-1, 1], [1, -1], [1, 1]];

/// Takes the forward and the reverse links, each in order, and gives its own in order. Bare links have
/// posteriors of 0 or 1, so [`Symmetrisation::Posterior`] gives their intersection.
pub fn symmetrise([forward, reverse]: [&[Link]; 2], how: Symmetrisation) -> Vec<Link> {
    use Symmetrisation::*;
    let union: BTreeSet<_> = forward.iter().chain(reverse).copied().collect();
    let mut chosen = Chosen::default();
    let in_both = forward.iter().filter(|link| reverse.binary_search(link).is_ok());
    in_both.for_each(|&link| chosen.add(link));
    match how {
        Forward => return forward.into(),
        Reverse => return reverse.into(),
        Union => return union.into_iter().collect(),
        Posterior | Intersect => {}
        Grow => chosen.grow(&union, &NEIGHBOURS[..4]),
        GrowDiag | GrowDiagFinal | GrowDiagFinalAnd => chosen.grow(&union, &NEIGHBOURS),
    }
    if matches!(how, GrowDiagFinal | GrowDiagFinalAnd) {
        for &link in forward.iter().chain(reverse) {
            if chosen.unlinked_words(link) > usize::from(how == GrowDiagFinalAnd) {
                chosen.add(link);
            }
        }
    }
    chosen.links.into_iter().collect()
}

#[derive(Default)]
struct Chosen {
    links: BTreeSet<Link>,
    /// By side, the positions that have a link.
    linked: [hashbrown::HashSet<u16>; 2],
}

impl Chosen {
    fn add(&mut self, link: Link) {
        self.links.insert(link);
        self.linked[0].insert(link.source);
        self.linked[1].insert(link.target);
    }

    fn unlinked_words(&self, link: Link) -> usize {
        let sides = self.linked.iter().zip([link.source, link.target]);
        sides.filter(|(linked, position)| !linked.contains(position)).count()
    }

    /// Goes through the candidates in order, again and again until none is added.
    fn grow(&mut self, candidates: &BTreeSet<Link>, neighbours: &[[i16; 2]]) {
        let step = |link: Link, &[down, across]: &[i16; 2]| {
            let source = link.source.checked_add_signed(down)?;
            Some(Link { source, target: link.target.checked_add_signed(across)? })
        };
        loop {
            let before = self.links.len();
            for &link in candidates {
                let mut around = neighbours.iter().filter_map(|it| step(link, it));
                if self.unlinked_words(link) > 0 && around.any(|it| self.links.contains(&it)) {
                    self.add(link);
                }
            }
            if self.links.len() == before {
                return;
            }
        }
    }
}

/// Appends a line of links, as `0-0 1-2`.
pub fn write_links(links: &[Link], out: &mut Vec<u8>) {
    for (index, &Link { source, target }) in links.iter().enumerate() {
        out.extend((index > 0).then_some(b' '));
        write_position(source, out);
        out.push(b'-');
        write_position(target, out);
    }
    out.push(b'\n');
}

fn write_position(position: u16, out: &mut Vec<u8>) {
    if position >= 10 {
        write_position(position / 10, out);
    }
    out.push(b'0' + (position % 10) as u8);
}
