//! Skipped pairs, as a stream that ends at the first worker in the order of the input.

use std::cell::RefCell;
use std::path::PathBuf;
use std::rc::Rc;

use anyhow::{Result, bail};

use crate::corpus::{CorpusFiles, InputLimits, Places, Reason, Reject, Tally};
use crate::counts::{Count, Weight};
use crate::engine::{Block, Flow, Late, Outbox, Reduce, Signal, Value};
use crate::support::bytes::Unpacker;
use crate::support::output::Output;

const NUMBER_BITS: u32 = 40;

/// Where a pair is in the input.
#[derive(Clone, Copy)]
pub struct Origin {
    pub part: usize,
    /// Among the pairs of its part, from 1.
    pub number: u64,
    pub places: Places,
}

impl Origin {
    /// Bytes that sort in the order of the input.
    fn key(&self) -> [u8; 8] {
        ((self.part as u64) << NUMBER_BITS | self.number).to_be_bytes()
    }

    fn part_and_number(key: [u8; 8]) -> (usize, u64) {
        let both = u64::from_be_bytes(key);
        ((both >> NUMBER_BITS) as usize, both & ((1 << NUMBER_BITS) - 1))
    }

    /// Packed origins sort in the order of the input too.
    pub fn pack(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.key());
        self.places.pack(out);
    }

    pub fn unpack(from: &mut Unpacker) -> Self {
        let (part, number) = Self::part_and_number(from.array());
        Self { part, number, places: Places::unpack(from) }
    }
}

/// Reports that so many copies of a pair from these files were skipped.
pub fn send(
    to: &Outbox,
    files: &CorpusFiles,
    origin: &Origin,
    reject: &Reject,
    copies: Weight,
) -> Result<()> {
    let detail = postcard::to_stdvec(&(reject.reason, reject.locate(files, &origin.places)))?;
    to.send(0, &origin.key(), &[&detail], copies)
}

/// The skipped pairs of one run. Only the first worker's has any.
#[derive(Default)]
pub struct SkippedList {
    /// The file that lists them, if one should.
    path: Option<PathBuf>,
    output: Option<Output>,
    pub tally: Tally,
}

impl SkippedList {
    pub fn in_file(path: PathBuf) -> Self {
        Self { path: Some(path), ..Self::default() }
    }

    fn add(&mut self, reason: Reason, copies: u64, message: String) -> Result<()> {
        self.tally.add(reason, copies, &message);
        let Some(path) = &self.path else { return Ok(()) };
        let output = match &mut self.output {
            Some(output) => output,
            none => none.insert(Output::create_anywhere(path)?),
        };
        output.write_packed((message + "\n").as_bytes())
    }

    /// Fails if too many of the `pairs` are bad, and leaves the file for the user to see.
    pub fn check(&mut self, pairs: u64, limits: InputLimits) -> Result<()> {
        let Err(error) = self.tally.check(pairs, limits.max_bad) else { return Ok(()) };
        self.save()?;
        let Some(path) = &self.path else { return Err(error) };
        bail!("{error}\nAll are listed in {}", path.display())
    }

    /// Completes the file, if anything was skipped.
    pub fn save(&mut self) -> Result<()> {
        self.output.take().map_or(Ok(()), Output::finish)
    }
}

/// Adds a stream of skipped pairs to a list, once all its epochs have ended, and signals that.
pub fn list<'s>(
    skipped: Flow<'s, Block>,
    name: &str,
    sizes: &Value<'s, Vec<u64>>,
    list: &Rc<RefCell<SkippedList>>,
) -> Signal<'s> {
    let mut sum = skipped.sum_by_key(name, 1).after(&sizes.known);
    let is_listed = sum.signal();
    sum.reduce(Lister { sizes: sizes.value.clone(), list: list.clone() });
    is_listed
}

struct Lister {
    sizes: Late<Vec<u64>>,
    list: Rc<RefCell<SkippedList>>,
}

impl Reduce for Lister {
    const IS_BY_EPOCH: bool = false;

    fn add(&mut self, count: Count) -> Result<()> {
        let (part, number) = Origin::part_and_number(Unpacker(&count.key).array());
        // Blank lines after a part's last pair look like pairs with an empty side, but are none.
        if number > self.sizes[part] {
            return Ok(());
        }
        let (reason, message) = postcard::from_bytes(&count.detail)?;
        self.list.borrow_mut().add(reason, count.weight as u64, message)
    }
}
