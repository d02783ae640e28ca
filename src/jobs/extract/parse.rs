//! Parses the pairs that are new to the table, and judges from them whether the corpus is sound.

use std::rc::Rc;

use anyhow::Result;

use super::changes::{COUNTED, FROM_FILES, unpack_content};
use super::naming::OwnNames;
use super::state::UpdateState;
use crate::corpus::{Clues, Names, PairParser, Reject};
use crate::counts::Weight;
use crate::engine::{Block, Flow, Fold, Mailbox, Messages, Outbox, Port, Signal, Summable};
use crate::jobs::skipped::{self, Origin};
use crate::support::bytes::Unpacker;
use crate::support::progress::Stage;

pub struct Parsed<'s> {
    /// Each changed pair once, with its signed number of copies. A new pair's names have numbers that
    /// only its worker knows.
    pub pairs: Flow<'s, Block>,
    pub skipped: Flow<'s, Block>,
    pub names: Flow<'s, Vec<OwnNames>>,
    /// For each corpus.
    pub clues: Messages<'s, Vec<Clues>>,
}

pub fn parse<'s>(changed: Flow<'s, Block>, state: &Rc<UpdateState>) -> Parsed<'s> {
    let (request, mut operator) = (&state.job.request, changed.unary("parse"));
    let ((to_pairs, pairs), (to_skipped, skipped)) = (operator.outbox(), operator.outbox());
    let ((to_names, names), (to_clues, clues)) = (operator.port(), operator.mailbox());
    operator.fold(ParsePairs {
        state: state.clone(),
        parser: PairParser::new(request.input, request.grammar.tree_uses()),
        frequencies: Names::default(),
        current: Current::default(),
        changed: 0,
        to_pairs,
        to_skipped,
        to_names,
        to_clues,
    });
    Parsed { pairs, skipped, names, clues }
}

/// The pair whose copies are being counted.
#[derive(Default)]
struct Current {
    key: Vec<u8>,
    detail: Vec<u8>,
    copies: Weight,
    reject: Option<Reject>,
    has_links: bool,
}

struct ParsePairs {
    state: Rc<UpdateState>,
    parser: PairParser,
    frequencies: Names<Vec<Weight>>,
    current: Current,
    /// How many pairs have been passed on.
    changed: u64,
    to_pairs: Outbox,
    to_skipped: Outbox,
    to_names: Port<OwnNames>,
    to_clues: Mailbox<Vec<Clues>>,
}

impl Fold<Block> for ParsePairs {
    fn add(&mut self, block: Block) -> Result<()> {
        for record in block.records() {
            record
                .counts()
                .try_for_each(|(detail, copies)| self.add_copies(record.key, detail, copies))?;
        }
        Ok(())
    }

    fn end_epoch(&mut self, _: bool) -> Result<()> {
        self.end_pair()?;
        self.state.context.meter.expect(Stage::Extract, self.changed);
        let (names, frequencies) =
            (std::mem::take(&mut self.parser.names), std::mem::take(&mut self.frequencies));
        self.to_names.give(OwnNames { names, frequencies });
        self.to_clues.send(0, &self.state.clues.borrow())
    }
}

impl ParsePairs {
    fn add_copies(&mut self, key: &[u8], detail: &[u8], copies: Weight) -> Result<()> {
        let is_first_copy = self.current.key != key;
        if is_first_copy {
            self.end_pair()?;
            self.current.key.extend_from_slice(key);
        }
        let mut from = Unpacker(detail);
        if from.byte() == COUNTED {
            self.current.detail.extend_from_slice(detail);
        } else {
            let origin = Origin::unpack(&mut from);
            if is_first_copy {
                self.current.reject = self.parse(&origin, from).err();
            }
            if let Some(reject) = &self.current.reject {
                let files = &self.state.corpus_of(origin.part).files;
                return skipped::send(&self.to_skipped, files, &origin, reject, copies);
            }
            // Only the first copy is parsed, and this one may be of another corpus.
            let corpus = self.state.job.parts[origin.part].corpus;
            self.state.clues.borrow_mut()[corpus].add_used(self.current.has_links);
        }
        self.current.copies += copies;
        Ok(())
    }

    fn parse(&mut self, origin: &Origin, content: Unpacker) -> Result<(), Reject> {
        let (domain, raw) = unpack_content(content, &origin.places);
        let clues = &mut self.state.clues.borrow_mut()[self.state.job.parts[origin.part].corpus];
        let pair = self.parser.parse(raw, &self.state.corpus_of(origin.part).files, clues)?;
        self.current.has_links = !pair.links.is_empty();
        let detail = &mut self.current.detail;
        detail.push(FROM_FILES);
        origin.pack(detail);
        detail.push(domain.0);
        pair.pack(detail);
        OwnNames::count(pair, &mut self.frequencies);
        Ok(())
    }

    fn end_pair(&mut self) -> Result<()> {
        let Current { key, detail, copies, reject, .. } = &mut self.current;
        if *copies != 0 {
            self.to_pairs.send(0, key, &[detail], *copies)?;
            self.changed += 1;
        }
        key.clear();
        detail.clear();
        (*copies, *reject) = (0, None);
        Ok(())
    }
}

/// Stops the run if too many pairs are skipped, or a corpus has no links or plainly wrong options. The
/// signal passes only if none of that is so.
pub fn judge<'s>(
    clues: Messages<'s, Vec<Clues>>,
    bad_pairs_listed: &Signal<'s>,
    state: &Rc<UpdateState>,
) -> Signal<'s> {
    let (mut operator, state) =
        (clues.receive("judge corpus").after(bad_pairs_listed), state.clone());
    let is_sound = operator.signal();
    operator.each_epoch(move |shares, _| {
        let (request, pairs) = (&state.job.request, state.pairs_read.get());
        let skipped = &mut *state.skipped.borrow_mut();
        let must_stop = skipped.tally.check(pairs, request.input.max_bad).is_err();
        for (corpus, clues) in request.corpora.iter().zip(Summable::sum(shares)) {
            state.warnings.borrow_mut().extend(clues.check(
                &corpus.files,
                must_stop,
                request.input.max_bad,
            )?);
        }
        skipped.check(pairs, request.input)
    });
    is_sound
}
