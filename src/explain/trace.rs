//! Finds the pairs that a rule came from, by extracting again from those that have its words.
//!
//! One thread reads the pairs. That takes little beside the extraction, which the others share.

use std::sync::Arc;
use std::sync::mpsc::sync_channel;

use anyhow::{Context, Result, anyhow};
use serde::Serialize;

use crate::corpus::{
    Checked, CorpusFiles, InputLimits, Interner, NameKind, Names, PairParser, SentencePair, Side,
    WordId,
};
use crate::counts::{Weight, weight};
use crate::extract::{Domain, Extractor, VocabularyInfo};
use crate::support::bytes::Unpacker;
use crate::support::parallel;
use crate::support::progress::{Display, Meter, Stage};
use crate::table::{Collection, Searcher, Table, Unpacked, Vocabulary};

/// The pairs in a unit of parallel work.
const CHUNK: usize = 64;

/// Rules that differ only in their labels.
#[derive(Default)]
pub struct Sought {
    pub keys: Vec<Vec<u8>>,
    /// For each side, its words between gaps.
    phrases: [Vec<Vec<WordId>>; 2],
}

impl Sought {
    pub fn add(&mut self, key: &[u8], rule: &Unpacked) {
        self.keys.push(key.to_vec());
        self.phrases = rule.sides.each_ref().map(|side| {
            let phrases = side.split(|it| it.word().is_none()).filter(|words| !words.is_empty());
            phrases.map(|words| words.iter().filter_map(|it| it.word()).collect()).collect()
        });
    }

    /// Whether a pair has the rules' words on both sides, and so could give them.
    fn could_be_in(&self, pair: &SentencePair) -> bool {
        self.phrases.iter().zip(&pair.sides).all(|(phrases, sentence)| {
            phrases.iter().all(|phrase| sentence.words.windows(phrase.len()).any(|it| it == phrase))
        })
    }
}

#[derive(Serialize)]
pub struct Origin {
    /// Known only if the corpus was given.
    pub line: Option<u64>,
    pub source: String,
    pub target: String,
    /// What all the copies of the pair add to the rule's count.
    pub count: f64,
    #[serde(skip)]
    pub copies: u64,
}

/// A pair, with what is known of it.
struct Listed<Pair> {
    pair: Pair,
    line: Option<u64>,
    domain: Domain,
    copies: Weight,
}

type Visit<'a> = &'a mut dyn FnMut(Listed<&SentencePair>) -> Result<()>;

/// Visits the origins in the order of `files`, or of the table if there are none.
pub fn for_each_origin(
    searcher: &Searcher,
    sought: &Sought,
    files: &CorpusFiles,
    threads: usize,
    mut visit: impl FnMut(Origin),
) -> Result<()> {
    let (Searcher { table, vocabulary, .. }, meter) = (searcher, Arc::new(Meter::default()));
    meter.expect(Stage::Extract, table.manifest.corpus.as_ref().map_or(0, |corpus| corpus.pairs));
    meter.begin(Stage::Extract);
    let (_display, (sender, chunks)) = (Display::start(&meter), sync_channel(1));
    let read = move || {
        let (mut chunk, send) =
            (Vec::new(), |it| sender.send(it).map_err(|_| anyhow!("abandoned")));
        let mut add = |Listed { pair, line, domain, copies }: Listed<&SentencePair>| {
            meter.add(Stage::Extract, copies as u64);
            if sought.could_be_in(pair) && is_known(pair, vocabulary) {
                chunk.push(Listed { pair: pair.clone(), line, domain, copies });
            }
            if chunk.len() == CHUNK { send(std::mem::take(&mut chunk)) } else { Ok(()) }
        };
        match files.paths().next() {
            Some(_) => for_each_in_files(searcher, files, &mut add)?,
            None => for_each_counted(table, &mut add)?,
        }
        send(chunk)
    };
    let worker = || {
        let mut extractor = Extractor::new(table.grammar(), VocabularyInfo::of(vocabulary));
        move |chunk: Vec<Listed<SentencePair>>, emit: &mut dyn FnMut(Vec<Origin>) -> Result<()>| {
            let trace = |listed| trace(listed, sought, &mut extractor, vocabulary);
            emit(chunk.iter().filter_map(trace).collect())
        }
    };
    std::thread::scope(|scope| {
        let reader = std::thread::Builder::new().spawn_scoped(scope, read);
        let reader = reader.context("cannot start a thread; give fewer --threads")?;
        parallel::in_order(chunks.into_iter(), threads, 1, worker, |origins| {
            origins.into_iter().for_each(&mut visit);
            Ok(())
        })?;
        reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

fn for_each_counted(table: &Table, visit: Visit) -> Result<()> {
    let mut pair = SentencePair::default();
    (0..table.shards(Collection::Pairs)).try_for_each(|shard| {
        table.counts(Collection::Pairs, shard)?.for_each(|count| {
            pair.unpack(Unpacker(&count.detail[1..]));
            let (domain, copies) = (Domain(count.detail[0]), count.weight);
            visit(Listed { pair: &pair, line: None, domain, copies })
        })
    })
}

fn for_each_in_files(searcher: &Searcher, files: &CorpusFiles, visit: Visit) -> Result<()> {
    let settings = &searcher.table.manifest.settings;
    let limits = InputLimits { max_length: settings.max_length, ..Default::default() };
    let mut parser = PairParser::new(limits, settings.grammar.tree_uses());
    parser.names = Names(searcher.vocabulary.0.each_ref().map(Interner::of));
    let read = Checked::read(files, &mut parser, u64::MAX, |line, _, pair| {
        visit(Listed { pair, line: Some(line), domain: Domain::ANY, copies: 1 }).map(|()| None)
    });
    read.map(drop)
}

/// A pair with names that the table lacks was not counted in it.
fn is_known(pair: &SentencePair, names: &Vocabulary) -> bool {
    Side::BOTH.into_iter().zip(&pair.sides).all(|(side, sentence)| {
        let categories = names[NameKind::Category(side)].len();
        sentence.words.iter().all(|word| word.index() < names[NameKind::Word(side)].len())
            && sentence.tree.nodes.iter().all(|node| (node.category.0 as usize) < categories)
    })
}

/// What a pair adds to the rules, if anything.
fn trace(
    &Listed { ref pair, line, domain, copies }: &Listed<SentencePair>,
    sought: &Sought,
    extractor: &mut Extractor,
    names: &Vocabulary,
) -> Option<Origin> {
    let mut total = 0;
    let add = |_, key: &[u8], weight| {
        total += if sought.keys.iter().any(|it| it == key) { copies * weight } else { 0 }
    };
    extractor.for_each_occurrence(pair, domain, add).ok()?;
    (total > 0).then(|| {
        let [source, target] = Side::BOTH.map(|side| {
            let words = pair.sides[side as usize].words.iter();
            let words = words.map(|word| names[NameKind::Word(side)].get(word.index()));
            words.map(String::from_utf8_lossy).collect::<Vec<_>>().join(" ")
        });
        Origin { line, source, target, count: weight::to_count(total), copies: copies as u64 }
    })
}
