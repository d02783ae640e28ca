//! The real corpus, indexed by its aligned subtrees.

use std::collections::HashMap;

use anyhow::{Result, ensure};

use super::words::ContentWords;
use crate::corpus::{
    Checked, CorpusFiles, InputLimits, Interner, Names, PairParser, SentencePair, TreeUse,
};
use crate::extract::{Limits, Loose, PhraseFinder};
use crate::syntax::{Node, Shape};

/// A node on each side whose spans form a phrase pair.
#[derive(Clone, Copy)]
pub struct Site {
    pub pair: usize,
    pub nodes: [Node; 2],
}

impl Site {
    /// Sites of one kind can stand in for each other: the same categories, and a like width.
    fn kind(&self) -> (u32, u32, u32) {
        (self.nodes[0].category.0, self.nodes[1].category.0, self.nodes[0].span.width().ilog2())
    }
}

pub struct Seed {
    pub pairs: Vec<(SentencePair, Vec<Site>)>,
    pub names: Names<Interner>,
    pub lexicon: ContentWords,
    by_kind: HashMap<(u32, u32, u32), Vec<Site>>,
}

impl Seed {
    /// Pairs that are bad, or lack a tree, are left out.
    pub fn read(files: &CorpusFiles) -> Result<Self> {
        let uses = [TreeUse::Required(Shape::Phrases); 2];
        let (mut parser, mut pairs) = (PairParser::new(InputLimits::default(), uses), Vec::new());
        Checked::read(files, &mut parser, u64::MAX, |_, _, pair| {
            pairs.push((pair.clone(), sites(pairs.len(), pair)));
            Ok(None)
        })?;
        ensure!(
            !pairs.is_empty(),
            "no pair has both trees; give --source-trees and --target-trees"
        );
        let mut by_kind = HashMap::<_, Vec<_>>::new();
        for site in pairs.iter().flat_map(|pair| &pair.1) {
            by_kind.entry(site.kind()).or_default().push(*site);
        }
        let lexicon = ContentWords::new(pairs.iter().map(|pair| &pair.0));
        Ok(Self { pairs, names: parser.names, lexicon, by_kind })
    }

    /// The sites that can replace `site`, itself among them.
    pub fn alternatives(&self, site: &Site) -> &[Site] {
        &self.by_kind[&site.kind()]
    }
}

fn sites(index: usize, pair: &SentencePair) -> Vec<Site> {
    let loose = Loose::Words(2);
    let limits =
        Limits { max_span: 20, loose_source: loose, loose_target: loose, ..Limits::default() };
    let mut phrases = Vec::new();
    if PhraseFinder::default().find(pair, &limits, &mut phrases).is_err() {
        return Vec::new();
    }
    let node =
        |side: usize, span| pair.sides[side].tree.constituents().find(|node| node.span == span);
    let site = |nodes| Site { pair: index, nodes };
    phrases.iter().filter_map(|p| Some(site([node(0, p.source)?, node(1, p.target)?]))).collect()
}
