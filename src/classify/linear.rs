//! A logistic model over hashed features: its file, and its weights once they are learnt.
//!
//! The file is the magic, the version and the kind (4 bytes each), the weights (4 bytes each, and a
//! power of two in number), and the XXH3-64 of all that.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use xxhash_rust::xxh3::{Xxh3Default, xxh3_64};

use crate::support::file_kind::FileKind;
use crate::support::output::Output;

const MAGIC: &[u8; 8] = b"TREEGRCL";
const VERSION: u32 = 1;
const HEADER: usize = 16;

/// A feature's hash. Its low bits pick its weight.
pub type Hashed = u32;

pub fn hash(name: &[u8]) -> Hashed {
    xxh3_64(name) as Hashed
}

#[derive(Clone, Copy)]
pub enum Kind {
    Selection = 0,
    Reordering = 1,
}

fn header(kind: Kind) -> Vec<u8> {
    [&MAGIC[..], &VERSION.to_le_bytes(), &(kind as u32).to_le_bytes()].concat()
}

/// The log probability that a logistic model gives to a score.
#[inline]
pub fn log_sigmoid(score: f32) -> f32 {
    score.min(0.0) - (-score.abs()).exp().ln_1p()
}

/// Learnt weights. Checking the file reads all of it, so it is kept in memory and not mapped.
pub struct Linear {
    image: Vec<u8>,
    mask: usize,
}

impl Linear {
    pub fn open(path: &Path, kind: Kind) -> Result<Self> {
        let shown = path.display();
        crate::corpus::check_readable(path)?;
        let what = ["selection", "reordering"][kind as usize];
        if let Some(other) = FileKind::at(path).filter(|&it| it != FileKind::Classifier) {
            return Err(other.instead_of(&format!("a {what} model"), path));
        }
        ensure!(path.is_file(), "{shown} is not an ordinary file; name a {what} model");
        let image = std::fs::read(path).with_context(|| format!("cannot read {shown}"))?;
        ensure!(
            image.starts_with(&header(kind)),
            "{shown} is not a {what} model, or is damaged or from a later release; `treegraft run` makes one"
        );
        let (contents, checksum) = image.split_last_chunk().expect("the header is longer");
        let weights = contents.len().saturating_sub(HEADER) / 4;
        ensure!(
            weights.is_power_of_two() && xxh3_64(contents) == u64::from_le_bytes(*checksum),
            "{shown} is damaged or cut short; train it again"
        );
        Ok(Self { image, mask: weights - 1 })
    }

    pub fn weight(&self, feature: Hashed) -> f32 {
        f32::from_le_bytes(self.image[HEADER..].as_chunks().0[feature as usize & self.mask])
    }
}

/// Checks a classifier's file, of either kind.
pub fn verify(path: &Path) -> Result<()> {
    let mut start = [0; HEADER];
    let read = std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start));
    let is_reordering = read.is_ok() && start[..] == header(Kind::Reordering);
    Linear::open(path, if is_reordering { Kind::Reordering } else { Kind::Selection }).map(drop)
}

/// Writes a model's file, some weights at a time.
pub struct ModelWriter {
    output: Output,
    checksum: Xxh3Default,
}

impl ModelWriter {
    pub fn create(path: &Path, kind: Kind) -> Result<Self> {
        let mut writer = Self { output: Output::create(Some(path))?, checksum: Xxh3Default::new() };
        writer.write(&header(kind)).map(|()| writer)
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.checksum.update(bytes);
        self.output.write_packed(bytes)
    }

    pub fn finish(mut self) -> Result<()> {
        self.output.write_packed(&self.checksum.digest().to_le_bytes())?;
        self.output.finish()
    }
}
