//! Grows a real corpus to any size, for benchmarks.
//!
//! A new pair is a real one with some aligned subtrees swapped for others of the same categories
//! (`splice`), and some content words drawn afresh from an unbounded Zipfian vocabulary (`words`).
//! So it has real trees and links, and new rules keep coming as they do in real text.

mod seed;
mod splice;
mod words;

use std::path::PathBuf;

use anyhow::{Result, bail};
use fastrand::Rng;

use crate::corpus::{CorpusFiles, NameKind, SentencePair, Side};
use crate::support::output::{Compression, Output, with_suffix};
use crate::support::parallel::in_order;
use crate::support::resources::Resources;
use seed::Seed;

/// Each chunk has its own random numbers, so the corpus does not depend on the threads, and a
/// smaller one is the start of a larger.
const CHUNK_WORDS: u64 = 20_000;

const SUFFIXES: [&str; 5] = [".source", ".target", ".source.ptb", ".target.ptb", ".align"];

/// One buffer for each of [`SUFFIXES`].
type Texts = [Vec<u8>; 5];

#[derive(clap::Args)]
pub struct GenerateOptions {
    /// How many source words to write, at least
    #[arg(long, value_name = "N")]
    words: u64,
    /// Corpora with different seeds are independent
    #[arg(long, default_value_t = 1)]
    seed: u32,
    /// The start of the files' names: PREFIX.source.zst, PREFIX.source.ptb.zst, PREFIX.align.zst, …
    #[arg(long, value_name = "PREFIX")]
    out: PathBuf,
    #[command(flatten)]
    files: CorpusFiles,
}

pub fn generate(options: &GenerateOptions) -> Result<()> {
    let seed = &Seed::read(&options.files.expand()?)?;
    let create =
        |suffix| Output::create(Some(&with_suffix(&options.out, &format!("{suffix}.zst"))));
    let mut outputs = SUFFIXES.into_iter().map(create).collect::<Result<Vec<_>>>()?;
    let worker = || {
        |chunk: u64, emit: &mut dyn FnMut(Texts) -> Result<()>| {
            let words = CHUNK_WORDS.min(options.words - chunk * CHUNK_WORDS);
            let mut texts = write_chunk(
                seed,
                words,
                &mut Rng::with_seed(u64::from(options.seed) << 32 | chunk),
            );
            texts.iter_mut().try_for_each(|text| Compression::Zstd.apply(text))?;
            emit(texts)
        }
    };
    if options.words == 0 {
        bail!("--words is 0; give the size of the corpus to write");
    }
    in_order(
        0..options.words.div_ceil(CHUNK_WORDS),
        Resources::default().threads(),
        1,
        worker,
        |texts| {
            outputs.iter_mut().zip(texts).try_for_each(|(output, text)| output.write_packed(&text))
        },
    )?;
    outputs.into_iter().try_for_each(Output::finish)
}

fn write_chunk(seed: &Seed, words: u64, rng: &mut Rng) -> Texts {
    let (mut texts, mut written) = (Texts::default(), 0);
    while written < words {
        let mut pair = splice::new_pair(seed, rng);
        let variants = seed.lexicon.redraw(&mut pair, rng);
        for side in Side::BOTH {
            let [text, tree] =
                texts.get_disjoint_mut([side as usize, 2 + side as usize]).expect("distinct");
            write_side(seed, &pair, side, &variants[side as usize], text, tree);
        }
        let links = pair.links.iter().map(|link| format!("{}-{}", link.source, link.target));
        texts[4].extend(links.collect::<Vec<_>>().join(" ").bytes().chain([b'\n']));
        written += pair.lengths()[0] as u64;
    }
    texts
}

fn write_side(
    seed: &Seed,
    pair: &SentencePair,
    side: Side,
    variants: &[u32],
    text: &mut Vec<u8>,
    tree: &mut Vec<u8>,
) {
    let sentence = &pair.sides[side as usize];
    let (mut nodes, mut open) = (sentence.tree.nodes.iter().peekable(), Vec::new());
    for (position, (word, &variant)) in sentence.words.iter().zip(variants).enumerate() {
        while let Some(node) = nodes.next_if(|node| node.span.start() == position) {
            tree.push(b'(');
            tree.extend(seed.names[NameKind::Category(side)].names.get(node.category.0 as usize));
            tree.push(b' ');
            open.push(node.span.end());
        }
        let start = text.len();
        text.extend(seed.names[NameKind::Word(side)].names.get(word.index()));
        if variant > 0 {
            text.extend(format!("~{variant}").bytes());
        }
        for &byte in &text[start..] {
            match byte {
                b'(' => tree.extend(b"-LRB-"),
                b')' => tree.extend(b"-RRB-"),
                _ => tree.push(byte),
            }
        }
        while open.pop_if(|end| *end == position + 1).is_some() {
            tree.push(b')');
        }
        let separator = if position + 1 == variants.len() { b'\n' } else { b' ' };
        text.push(separator);
        tree.push(separator);
    }
}
