//! The *pool*: the union of every iteration's n-best lists. Batch MIRA and MERT optimise on it.
//!
//! With sparse features it takes gigabytes. So each iteration's new candidates are a file, which is written
//! once and then mapped, by the launcher or by any host.

use std::ops::{Deref, Range};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::bleu::Statistics;
use super::list::Candidate;
use crate::counts::{Mapped, Store};
use crate::support::argmax::argmax;
use crate::support::output::Output;

/// The candidates of some sentences.
#[derive(Default)]
pub struct Pool {
    files: Vec<Box<dyn Deref<Target = [u8]>>>,
    /// For each sentence, where its list is in each file.
    sentences: Vec<Vec<Range<usize>>>,
}

impl Pool {
    pub fn sentences(&self) -> Range<usize> {
        0..self.sentences.len()
    }

    /// Every distinct translation of a sentence, in the order that they were found.
    pub fn candidates(&self, sentence: usize) -> impl Iterator<Item = Candidate<'_>> {
        let lists = self.files.iter().zip(self.sentences.get(sentence).into_iter().flatten());
        lists.flat_map(|(file, list)| Candidate::unpack_all(&file[list.clone()]))
    }

    /// Those of the translations that these weights would choose.
    pub fn statistics(&self, weights: &[f64]) -> Statistics {
        self.statistics_of(self.sentences(), weights)
    }

    /// The same for some of the sentences.
    pub fn statistics_of(
        &self,
        sentences: impl Iterator<Item = usize>,
        weights: &[f64],
    ) -> Statistics {
        let best = |sentence| argmax(self.candidates(sentence), |it| it.score(weights));
        sentences.filter_map(best).map(|candidate| candidate.statistics()).sum()
    }

    /// How much each of the first `dense` features varies among one sentence's candidates, on average.
    pub fn variances(&self, sentences: &[usize], dense: usize) -> Vec<f64> {
        /// Added to each, so that a feature which hardly varies cannot get a huge weight.
        const FLOOR: f64 = 0.02;
        let mut variances = vec![FLOOR; dense];
        for &sentence in sentences {
            let (mut sums, mut count) = (vec![(0.0, 0.0); dense], 0.0);
            for candidate in self.candidates(sentence) {
                count += 1.0;
                for (feature, value) in candidate.features() {
                    if let Some((sum, squares)) = sums.get_mut(feature as usize) {
                        (*sum, *squares) =
                            (*sum + f64::from(value), *squares + f64::from(value).powi(2));
                    }
                }
            }
            for (variance, (sum, squares)) in variances.iter_mut().zip(sums) {
                *variance +=
                    (squares / count - (sum / count).powi(2)).max(0.0) / sentences.len() as f64;
            }
        }
        variances
    }

    #[cfg(test)]
    pub fn of(lists: Vec<Vec<u8>>) -> Self {
        let mut end = 0;
        let place = |list: &Vec<u8>| {
            end += list.len();
            Vec::from_iter(std::iter::once(end - list.len()..end))
        };
        Self { sentences: lists.iter().map(place).collect(), files: vec![Box::new(lists.concat())] }
    }
}

/// What the pool's files hold: for each file, the list of each sentence.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct PoolIndex(Vec<Vec<List>>);

#[derive(Clone, Serialize, Deserialize)]
struct List {
    bytes: Range<usize>,
    checksum: u64,
}

impl PoolIndex {
    pub fn sentences(&self) -> usize {
        self.0.first().map_or(0, Vec::len)
    }

    /// Maps the files in `folder`, and checks the lists of some sentences, which become the pool's.
    pub fn open(&self, folder: &Path, sentences: Range<usize>) -> Result<Pool> {
        let mut pool = Pool { files: Vec::new(), sentences: vec![Vec::new(); sentences.len()] };
        for (number, lists) in self.0.iter().enumerate() {
            let path = path_of(folder, number);
            let file = std::fs::File::open(&path)
                .with_context(|| format!("cannot read {}", path.display()))?;
            let file = Mapped::new(Arc::new(Store { file, path: path.clone() }))?;
            for (places, List { bytes, checksum }) in
                pool.sentences.iter_mut().zip(&lists[sentences.clone()])
            {
                ensure!(
                    file.get(bytes.clone()).map(xxh3_64) == Some(*checksum),
                    "{} does not hold what was written to it; run again",
                    path.display()
                );
                places.push(bytes.clone());
            }
            pool.files.push(Box::new(file));
        }
        Ok(pool)
    }

    pub fn open_all(&self, folder: &Path) -> Result<Pool> {
        self.open(folder, 0..self.sentences())
    }

    /// Adds a file. `fill` is to call its argument with the index and the packed list of some sentences.
    pub fn add_file(
        &mut self,
        folder: &Path,
        sentences: usize,
        fill: impl FnOnce(&mut dyn FnMut(usize, &[u8]) -> Result<()>) -> Result<()>,
    ) -> Result<()> {
        std::fs::create_dir_all(folder)
            .with_context(|| format!("cannot make {}", folder.display()))?;
        let mut output = Output::create(Some(&path_of(folder, self.0.len())))?;
        let mut lists = vec![List { bytes: 0..0, checksum: xxh3_64(&[]) }; sentences];
        fill(&mut |sentence, list| {
            let start = output.bytes as usize;
            lists[sentence] = List { bytes: start..start + list.len(), checksum: xxh3_64(list) };
            output.write_packed(list)
        })?;
        output.finish().map(|()| self.0.push(lists))
    }
}

fn path_of(folder: &Path, number: usize) -> PathBuf {
    folder.join(format!("lists-{number}"))
}
