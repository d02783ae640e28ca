//! All that tuning needs to go on after an interruption, and the files that keep it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::Tuned;
use super::bleu::Statistics;
use super::list::Candidate;
use super::pool::PoolIndex;
use super::space::FeatureSpace;
use super::update::Learner;
use crate::support::disk::read_if_present;
use crate::support::output::Output;

/// Changes whenever [`State`] does.
const VERSION: u32 = 3;

#[derive(Default, Serialize, Deserialize)]
pub struct State<Pool = PoolIndex> {
    pub space: FeatureSpace,
    /// The weights to try next.
    pub weights: Vec<f64>,
    pub pool: Pool,
    pub learner: Learner,
    pub result: Tuned,
}

/// Version 2 held the pool itself: each sentence's candidates, and then their identities in sorted order.
type PoolOfVersion2 = (Vec<Vec<(Vec<(u32, f32)>, Statistics)>>, Vec<BTreeSet<u128>>);

/// Where a state is saved.
pub struct StateFiles {
    path: PathBuf,
    /// The folder of the pool's files.
    pub pool: PathBuf,
    /// A hash of all the inputs. A state of another job is not resumed.
    job: u128,
}

impl StateFiles {
    pub fn new(folder: &Path, job: &[u8]) -> Self {
        Self { path: folder.join("tune.state"), pool: folder.join("tune.pool"), job: xxh3_128(job) }
    }

    pub(super) fn save(&self, state: &State) -> Result<()> {
        let mut bytes = postcard::to_stdvec(&(VERSION, self.job, state))?;
        bytes.extend(xxh3_128(&bytes).to_le_bytes());
        Output::save(Some(&self.path), bytes)
    }

    /// Gives `None` if there is no state, or it is damaged, or of another job or an unknown version.
    pub(super) fn read(&self) -> Result<Option<State>> {
        let bytes = read_if_present(&self.path)?.unwrap_or_default();
        let sealed =
            bytes.split_last_chunk().filter(|(it, sum)| xxh3_128(it).to_le_bytes() == **sum);
        let header = sealed
            .and_then(|(contents, _)| postcard::take_from_bytes::<(u32, u128)>(contents).ok());
        Ok(match header.filter(|((_, job), _)| *job == self.job) {
            Some(((VERSION, _), rest)) => postcard::from_bytes(rest)
                .ok()
                .filter(|it: &State| it.pool.open_all(&self.pool).is_ok()),
            Some(((2, _), rest)) => {
                postcard::from_bytes(rest).ok().map(|it| self.migrate(it)).transpose()?
            }
            _ => None,
        })
    }

    fn migrate(&self, old: State<PoolOfVersion2>) -> Result<State> {
        let State { space, weights, pool: (sentences, identities), learner, result } = old;
        let mut pool = PoolIndex::default();
        pool.add_file(&self.pool, sentences.len(), |write| {
            sentences.iter().zip(identities).enumerate().try_for_each(
                |(at, (candidates, identities))| {
                    let mut list = Vec::new();
                    // Only the set of a sentence's identities matters, and not which candidate has which.
                    for ((features, statistics), identity) in candidates.iter().zip(identities) {
                        Candidate::pack(identity, *statistics, features, &mut list);
                    }
                    write(at, &list)
                },
            )
        })?;
        Ok(State { space, weights, pool, learner, result })
    }

    /// What is left does no harm, so a failure is no error.
    pub(super) fn remove(&self) {
        let _ = std::fs::remove_file(&self.path);
        let _ = std::fs::remove_dir_all(&self.pool);
    }
}
