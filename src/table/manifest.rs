//! The one file that says what a table is made of.

use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use xxhash_rust::xxh3::xxh3_64;

use super::{Collection, Scored, Scoring};
use crate::corpus::Tally;
use crate::corpus::revision::READING_VERSION;
use crate::counts::Damaged;
use crate::extract::Grammar;
use crate::support::fingerprint::Fingerprint;

/// Version 2 adds the grammars that are read off trees, and version 3 scored tables, binarised trees, and
/// corpora's weights and provenance. A table has the lowest version that can hold it.
const FORMAT_VERSION: u32 = 3;

pub const PUBLISHED: &str = crate::support::paths::TABLE_MANIFEST;

/// The checksum is the last key, and covers every byte before this.
const CHECKSUM_KEY: &str = ",\n  \"checksum\": ";

/// The contents of a table. The file ends with one more key, `checksum`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Manifest {
    /// The version of the table format.
    pub version: u32,
    /// A random number that updates keep and a rebuild replaces.
    pub lineage: u32,
    /// The version of the rules by which the corpus' lines were read. It is 1 if absent.
    #[serde(default = "first_reading")]
    pub reading: u32,
    pub settings: Settings,
    pub shards: Shards,
    /// Oldest first. The table is their sum.
    pub generations: Vec<Generation>,
    /// Absent from a checkpoint, which holds only part of a corpus.
    pub corpus: Option<CountedCorpus>,
    /// Present if `treegraft score` made it from another table.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scored: Option<Scored>,
}

fn first_reading() -> u32 {
    1
}

/// The corpus that the table is of.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct CountedCorpus {
    /// The pairs that were read, skipped ones included.
    pub pairs: u64,
    /// For each reason, the number of pairs skipped and the message for the first.
    pub skipped: Tally,
    /// Absent if a file was a pipe, or changed while it was read.
    pub files: Option<Vec<Fingerprint>>,
}

/// Everything besides the corpus that the counts depend on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Settings {
    pub grammar: Grammar,
    /// Pairs with a longer sentence are skipped.
    pub max_length: u16,
}

/// How many shards each collection is split into.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Shards {
    pub pairs: usize,
    pub word_pairs: usize,
    /// For the rules, and also for the target totals.
    pub rules: usize,
}

/// The counts that one update added, or the sum of several that were compacted.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Generation {
    /// The number of rules that have a count here.
    pub rules: u64,
    pub segments: Vec<SegmentFile>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SegmentFile {
    /// The file's name in the table's folder.
    pub name: String,
    pub bytes: u64,
    /// The XXH3-64 of the segment's directory, in hexadecimal.
    pub checksum: String,
}

impl Settings {
    /// What differs from `old`, as in `max_span changed from 10 to 15`.
    pub fn changes_since(&self, old: &Self) -> Option<String> {
        let mut changes = Vec::new();
        list_changes("", &serde_json::json!(old), &serde_json::json!(self), &mut changes);
        (!changes.is_empty()).then(|| changes.join(", "))
    }
}

fn list_changes(name: &str, old: &Value, new: &Value, changes: &mut Vec<String>) {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => {
            for name in new.keys().chain(old.keys().filter(|&name| !new.contains_key(name))) {
                let [old, new] = [old, new].map(|all| all.get(name).unwrap_or(&Value::Null));
                list_changes(name, old, new, changes);
            }
        }
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => {
            old.iter().zip(new).for_each(|(old, new)| list_changes(name, old, new, changes));
        }
        (Value::Array(old), Value::Array(new)) => {
            changes.push(format!(
                "the number of {name} changed from {} to {}",
                old.len(),
                new.len()
            ));
        }
        _ if old == new => {}
        // These come and go with the kind of grammar, whose change says it all.
        (Value::Null, Value::Object(_)) | (Value::Object(_), Value::Null) => {}
        (Value::Null, _) => changes.push(format!("{name} is now set")),
        (_, Value::Null) => changes.push(format!("{name} is no longer set")),
        _ => changes.push(format!("{name} changed from {old} to {new}")),
    }
}

impl Shards {
    pub const PAIRS: usize = 256;
    pub const MAX_RULES: usize = 4096;

    /// Enough shards that one shard's rules are sorted in cache.
    pub fn for_pairs(pairs: u64) -> Self {
        let rules = (pairs as usize / 40).next_power_of_two().clamp(256, Self::MAX_RULES);
        Self { pairs: Self::PAIRS, word_pairs: 64, rules }
    }

    pub fn of(&self, collection: Collection) -> usize {
        match collection {
            Collection::Names => 1,
            Collection::Pairs => self.pairs,
            Collection::WordPairs | Collection::WordLabels => self.word_pairs,
            Collection::Rules | Collection::Totals => self.rules,
        }
    }

    /// The shard of a 32-bit hash. It takes the top bits, so hashes in order give shards in order.
    #[inline]
    pub fn pick(hash: u32, shards: usize) -> usize {
        ((u64::from(hash) * shards as u64) >> 32) as usize
    }
}

impl Generation {
    pub fn bytes(&self) -> u64 {
        self.segments.iter().map(|segment| segment.bytes).sum()
    }
}

impl Manifest {
    pub fn empty(run: u64, settings: Settings, shards: Shards) -> Self {
        let Grammar { kind, binarise, corpora, .. } = &settings.grammar;
        let is_plain = binarise.is_none() && corpora.is_empty();
        Self {
            version: if is_plain { 2 - u32::from(kind.is_hierarchical()) } else { FORMAT_VERSION },
            lineage: run as u32,
            reading: READING_VERSION,
            settings,
            shards,
            generations: Vec::new(),
            corpus: None,
            scored: None,
        }
    }

    /// The manifest of a scored table that is made from this one.
    pub fn scored_as(&self, scoring: Scoring, generation: Generation) -> Self {
        let scored = Some(Scored { scoring, from: self.contents() });
        Self { version: FORMAT_VERSION, generations: vec![generation], scored, ..self.clone() }
    }

    /// All that its rules depend on: the segments' checksums, and any settings that change how those are read.
    pub fn contents(&self) -> Vec<String> {
        let grammar = &self.settings.grammar;
        let ignores_labels = grammar.kind.has_hard_labels() && !grammar.normalises_by_labels();
        let settings = grammar
            .provenance_features()
            .into_iter()
            .chain(ignores_labels.then(|| "normalise source".into()));
        self.segments().map(|segment| segment.checksum.clone()).chain(settings).collect()
    }

    pub fn segments(&self) -> impl Iterator<Item = &SegmentFile> {
        self.generations.iter().flat_map(|generation| &generation.segments)
    }

    pub fn bytes(&self) -> u64 {
        self.generations.iter().map(Generation::bytes).sum()
    }

    pub fn read_published(folder: &Path) -> Result<Self> {
        let Some(manifest) = Self::read(&folder.join(PUBLISHED))? else {
            let folder = folder.display();
            bail!(
                "{folder} is not a finished table, since it has no {PUBLISHED}; `treegraft extract --out {folder}` makes one"
            );
        };
        Ok(manifest)
    }

    /// Reads a manifest, if the file is there.
    pub fn read(path: &Path) -> Result<Option<Self>> {
        #[derive(Deserialize)]
        struct Version {
            version: u32,
        }

        let bytes = match std::fs::read(path) {
            Err(e) if matches!(e.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
                return Ok(None);
            }
            other => other.with_context(|| format!("cannot read {}", path.display()))?,
        };
        let damaged = |what: String| Damaged { path: path.into(), what };
        let text = String::from_utf8_lossy(&bytes);
        let body = text.rsplit_once(CHECKSUM_KEY).map(|(body, _)| body);
        ensure!(body.is_some_and(|b| seal(b) == text), damaged("it fails its checksum".into()));
        let Version { version } =
            serde_json::from_str(&text).map_err(|e| damaged(e.to_string()))?;
        ensure!(
            version <= FORMAT_VERSION,
            "{} has format version {version}, and this treegraft reads up to {FORMAT_VERSION}; \
             upgrade treegraft",
            path.display()
        );
        Ok(Some(serde_json::from_str(&text).map_err(|e| damaged(e.to_string()))?))
    }

    pub fn to_text(&self) -> String {
        let json = serde_json::to_string_pretty(self).expect("a manifest is plain data");
        seal(json.strip_suffix("\n}").expect("a manifest is an object"))
    }
}

fn seal(body: &str) -> String {
    format!("{body}{CHECKSUM_KEY}\"{:016x}\"\n}}\n", xxh3_64(body.as_bytes()))
}
