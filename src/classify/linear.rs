//! A logistic model over hashed features: its learner, and its file.
//!
//! The file is the magic, the version and the kind (4 bytes each), the weights (4 bytes each, and a
//! power of two in number), and the XXH3-64 of all that.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use xxhash_rust::xxh3::xxh3_64;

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

#[derive(Clone, Copy)]
struct Cell {
    weight: f32,
    /// The damping, plus the sum of the squares of its gradients so far.
    squares: f32,
}

/// Stochastic gradient descent, with a step size for each feature (AdaGrad).
pub struct Learner {
    cells: Vec<Cell>,
    rate: f32,
    /// The contents of the file for the best weights so far, without its checksum.
    best_file: Vec<u8>,
}

impl Learner {
    /// `damping` starts each feature's sum of squared gradients. More of it makes the first steps
    /// smaller, which holds back rare features.
    pub fn new(features: usize, rate: f32, damping: f32) -> Self {
        let size = features.clamp(1 << 8, 1 << 26).next_power_of_two();
        Self {
            cells: vec![Cell { weight: 0.0, squares: damping }; size],
            rate,
            best_file: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    /// Which weight a feature has. Features that collide share one.
    pub fn index(&self, feature: Hashed) -> usize {
        feature as usize & (self.cells.len() - 1)
    }

    pub fn score(&self, features: &[Hashed]) -> f32 {
        features.iter().map(|&feature| self.cells[self.index(feature)].weight).sum()
    }

    /// Takes a step for one example that has this score. `penalty` gives, for the weight at an
    /// index, this example's share of its L2 penalty.
    pub fn learn(
        &mut self,
        features: &[Hashed],
        score: f32,
        is_positive: bool,
        penalty: impl Fn(usize) -> f32,
    ) {
        let error = 1.0 / (1.0 + (-score).exp()) - f32::from(is_positive);
        for &feature in features {
            let index = self.index(feature);
            let Cell { weight, squares } = &mut self.cells[index];
            let gradient = error + penalty(index) * *weight;
            *squares += gradient * gradient;
            *weight -= self.rate * gradient / squares.sqrt();
        }
    }

    /// Makes the current weights those that [`Self::save`] writes.
    pub fn keep(&mut self, kind: Kind) {
        self.best_file.clear();
        self.best_file.extend(header(kind));
        self.best_file.extend(self.cells.iter().flat_map(|cell| cell.weight.to_le_bytes()));
    }

    pub fn save(mut self, path: &Path) -> Result<()> {
        self.best_file.extend(xxh3_64(&self.best_file).to_le_bytes());
        let mut output = Output::create(Some(path))?;
        output.write_packed(&self.best_file)?;
        output.finish()
    }
}
