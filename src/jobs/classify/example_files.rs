//! Writes the examples of rule selection as text, in the shuffled order that an online learner needs.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::Result;

use crate::classify::Role;
use crate::counts::{Count, Weight};
use crate::engine::{Block, Flow, Outbox, Reduce};
use crate::jobs::output_parts::{OutputParts, PartFile, Stretch};
use crate::support::output::{CHUNK, Compression, Output};

/// Of each file. The training examples have the first so many, and the held-out ones the next.
const SHARDS: usize = 256;

/// Where a worker put the text of each of its shards.
pub type Texts = Vec<(usize, Vec<Stretch>)>;

pub fn send(role: Role, text: &[u8], copies: Weight, to: &Outbox) -> Result<()> {
    let Some(place) = role.place.map(u64::to_be_bytes) else { return Ok(()) };
    let file = u8::from(role.is_held_out);
    to.send(usize::from(file) * SHARDS + usize::from(place[0]), &place, &[&[file], text], copies)
}

pub fn write(
    examples: Flow<'_, Block>,
    compressions: [Option<Compression>; 2],
    part: &Arc<PartFile>,
    texts: &Rc<RefCell<Texts>>,
) {
    let (part, texts, (text, stretches)) = (part.clone(), texts.clone(), Default::default());
    let writer = Writer { compressions, part, texts, text, stretches };
    examples.sum_by_key("write examples", 2 * SHARDS).reduce(writer);
}

struct Writer {
    compressions: [Option<Compression>; 2],
    part: Arc<PartFile>,
    texts: Rc<RefCell<Texts>>,
    /// What the current shard has yet to write, and where the rest went.
    text: Vec<u8>,
    stretches: Vec<Stretch>,
}

impl Writer {
    fn flush(&mut self, file: usize) -> Result<()> {
        if !self.text.is_empty() {
            self.compressions[file].expect("the file is wanted").apply(&mut self.text)?;
            self.stretches.push(self.part.append(&self.text)?);
            self.text.clear();
        }
        Ok(())
    }
}

impl Reduce for Writer {
    fn add(&mut self, example: Count) -> Result<()> {
        for _ in 0..example.weight {
            self.text.extend_from_slice(&example.detail[1..]);
            if self.text.len() >= 4 * CHUNK {
                self.flush(example.detail[0].into())?;
            }
        }
        Ok(())
    }

    fn end_shard(&mut self, shard: usize) -> Result<()> {
        self.flush(shard / SHARDS)?;
        self.texts.borrow_mut().push((shard, std::mem::take(&mut self.stretches)));
        Ok(())
    }
}

/// The launcher's part: it copies the shards to their files, in order.
pub fn publish<'a>(
    mut files: [Option<Output>; 2],
    texts: impl Iterator<Item = &'a Texts>,
    parts: &OutputParts,
) -> Result<()> {
    let mut reader = parts.reader()?;
    for (shard, stretches) in BTreeMap::from_iter(texts.flatten().map(|it| (it.0, &it.1))) {
        let file = files[shard / SHARDS].as_mut().expect("the file is wanted");
        stretches.iter().try_for_each(|&stretch| file.write_packed(reader.read(stretch)?))?;
    }
    files.into_iter().flatten().try_for_each(Output::finish)
}
