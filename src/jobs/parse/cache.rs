//! The folder of a cache, and what is kept in it.
//!
//! Each parser has a subfolder, named by the format's version and the parser's identity. That holds any
//! number of `cache_file`s, and no list of them. Only the launcher deletes, under the subfolder's lock, and
//! only after it has written the trees again elsewhere or judged them unwanted.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use indicatif::HumanCount;
use serde::{Deserialize, Serialize};

use super::cache_file::{FILE_BYTES, Reader, generation_of};
use crate::prepare::ParserCommand;
use crate::support::lock::Locked;
use crate::support::output::Output;
use crate::support::paths::check_outside_tables;
use crate::support::progress;

/// Starts the name of a parser's subfolder. Another version's is left unread, like another parser's.
const VERSION: &str = "v1-";

const LOCK: &str = "lock";

/// Holds the most distinct sentences that any run has had. Its time stamp tells when the last run was.
const LARGEST_RUN: &str = "largest-run";

/// Starts the name of a file that lists the command's words which named no file, or an empty one. A hash of
/// the words ends the name.
const NOT_INPUTS: &str = "not-inputs-";

/// A parser's cache is cut down once it has this many times the sentences of its largest run, where a
/// small run counts as [`LEAST_RUN`].
const MAX_GROWTH: u64 = 3;
const LEAST_RUN: u64 = 10_000;

/// The subfolders of so many parsers are kept, which are those that were used last.
const MAX_PARSERS: usize = 8;

/// So many small files may gather before they are merged, besides those that merging itself leaves.
const MAX_SMALL_FILES: usize = 64;

/// One parser's subfolder, locked.
pub struct Cache {
    pub folder: PathBuf,
    _lock: Locked,
}

/// What reading a file showed.
#[derive(Clone, Serialize, Deserialize)]
pub struct Survey {
    pub name: String,
    pub trees: u64,
    pub is_damaged: bool,
}

/// What a cache holds once a run's sentences have been parsed.
pub struct Stock {
    pub old_files: Vec<Survey>,
    pub new_files: Vec<String>,
    pub new_trees: u64,
    /// The run's distinct sentences, and its workers.
    pub sentences: u64,
    pub workers: usize,
}

/// The files to take a run's trees from, and what becomes of them.
#[derive(Clone, Serialize, Deserialize)]
pub struct Plan {
    pub folder: PathBuf,
    /// Each name, with whether the trees that this run does not use are still wanted.
    pub files: Vec<(String, bool)>,
    /// If the files are to be replaced, the first generation that is free.
    pub rewrite: Option<u64>,
}

impl Cache {
    pub fn open(root: &Path, parser: &ParserCommand) -> Result<Self> {
        check_outside_tables(root)?;
        let list = format!("{NOT_INPUTS}{}", parser.identity_without(|_| true)?);
        let mut not_inputs = known_not_inputs(root, &list);
        not_inputs.extend(parser.names_without_contents()?);
        let identity = parser.identity_without(|name| not_inputs.contains(name))?;
        let folder = root.join(format!("{VERSION}{identity}"));
        fs::create_dir_all(&folder)
            .with_context(|| format!("cannot make the parser's cache in {}", root.display()))?;
        let _lock = Locked::folder(&folder, LOCK)?;
        Output::save(Some(&folder.join(list)), serde_json::to_vec(&not_inputs)?)?;
        Ok(Self { folder, _lock })
    }

    pub fn files(&self) -> Result<Vec<String>> {
        files_in(&self.folder)
    }

    pub fn plan(&self, stock: &Stock) -> Result<Plan> {
        let trees = stock.new_trees + stock.old_files.iter().map(|it| it.trees).sum::<u64>();
        let largest = self.note_run(stock.sentences, trees - stock.new_trees)?.max(LEAST_RUN);
        let is_too_large = trees > MAX_GROWTH * largest;
        let (mut newest_first, mut newer_trees) = (stock.old_files.clone(), 0);
        newest_first.sort_by(|a, b| b.name.cmp(&a.name));
        let old = newest_first.into_iter().map(|file| {
            newer_trees += file.trees;
            (file.name, !is_too_large || newer_trees <= largest)
        });
        let files: Vec<_> =
            old.chain(stock.new_files.iter().map(|it| (it.clone(), true))).collect();
        let is_small =
            |name: &str| self.folder.join(name).metadata().is_ok_and(|it| it.len() < FILE_BYTES);
        let small_files = files.iter().filter(|file| is_small(&file.0)).count();
        let damaged = stock.old_files.iter().find(|file| file.is_damaged);
        if let Some(file) = damaged {
            progress::warn(format_args!(
                "{} was damaged or cut short; its sound trees are kept, and others are parsed again",
                self.folder.join(&file.name).display()
            ));
        }
        let is_due =
            is_too_large || damaged.is_some() || small_files > MAX_SMALL_FILES + 2 * stock.workers;
        let rewrite = is_due.then(|| next_generation(files.iter().map(|file| &file.0)));
        Ok(Plan { folder: self.folder.clone(), files, rewrite })
    }

    /// Returns the size of the largest run. If that has been lost, all the `old_trees` may be of one.
    fn note_run(&self, sentences: u64, old_trees: u64) -> Result<u64> {
        let path = self.folder.join(LARGEST_RUN);
        let known = fs::read_to_string(&path).ok().and_then(|text| text.trim().parse::<u32>().ok());
        let largest = known.map_or(old_trees, u64::from).max(sentences);
        Output::save(Some(&path), format!("{largest}\n")).map(|()| largest)
    }

    /// Deletes what it can of the files that have been replaced, and of parsers that are long out of use.
    pub fn finish(&self, plan: &Plan) {
        for (name, _) in plan.files.iter().filter(|_| plan.rewrite.is_some()) {
            let _ = fs::remove_file(self.folder.join(name));
        }
        let mut parsers = self.folder.parent().map(parsers_in).unwrap_or_default();
        let changed = |path: &Path| path.metadata().and_then(|it| it.modified()).ok();
        parsers.sort_by_cached_key(|it| {
            std::cmp::Reverse(changed(&it.join(LARGEST_RUN)).or(changed(it)))
        });
        for folder in parsers.iter().skip(MAX_PARSERS).filter(|&it| *it != self.folder) {
            if let Ok(_lock) = Locked::folder(folder, LOCK) {
                let _ = fs::remove_dir_all(folder);
            }
        }
    }
}

/// The files that this command has given trees without. If they exist now, they are its outputs, such as a
/// log, and their growth must not make it another parser.
fn known_not_inputs(root: &Path, list: &str) -> BTreeSet<String> {
    let has_trees = |folder: &PathBuf| files_in(folder).is_ok_and(|files| !files.is_empty());
    let read = |folder: PathBuf| {
        serde_json::from_slice::<Vec<String>>(&fs::read(folder.join(list)).ok()?).ok()
    };
    parsers_in(root).into_iter().filter(has_trees).filter_map(read).flatten().collect()
}

pub fn next_generation<'a>(names: impl IntoIterator<Item = &'a String>) -> u64 {
    1 + names.into_iter().filter_map(|name| generation_of(name)).max().unwrap_or(0)
}

fn files_in(folder: &Path) -> Result<Vec<String>> {
    let list = || fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name())).collect();
    let names: std::io::Result<BTreeSet<_>> = list();
    let names = names.with_context(|| format!("cannot read {}", folder.display()))?.into_iter();
    Ok(names.flat_map(|it| it.into_string()).filter(|it| generation_of(it).is_some()).collect())
}

fn parsers_in(root: &Path) -> Vec<PathBuf> {
    let is_identity =
        |text: &str| text.len() == 32 && text.bytes().all(|it| it.is_ascii_hexdigit());
    let is_parsers = |name: &str| name.strip_prefix(VERSION).is_some_and(is_identity);
    let entries = fs::read_dir(root).into_iter().flatten().flatten();
    entries
        .filter(|it| it.file_name().to_str().is_some_and(is_parsers))
        .map(|it| it.path())
        .collect()
}

pub fn is_cache(path: &Path) -> bool {
    !parsers_in(path).is_empty()
}

/// The caches in a work folder, or in one of its subfolders.
pub fn caches_under(folder: &Path) -> Vec<PathBuf> {
    let inside =
        |folder: &Path| fs::read_dir(folder).into_iter().flatten().flatten().map(|it| it.path());
    let paths = inside(folder).flat_map(|path| inside(&path).chain([path]));
    paths.filter(|path| is_cache(path)).collect::<BTreeSet<_>>().into_iter().collect()
}

/// Checks every frame, and says what the cache holds.
pub fn verify(root: &Path) -> Result<String> {
    let mut trees = 0;
    for folder in parsers_in(root) {
        for path in files_in(&folder)?.iter().map(|name| folder.join(name)) {
            let (mut reader, mut is_sound) = (Reader::open(&path)?, true);
            while let Some(frame) = reader.next_frame() {
                is_sound &= frame.for_each(|_, _| Ok(())).is_ok();
                trees += frame.keys.len() as u64;
            }
            ensure!(
                is_sound && !reader.is_damaged,
                "{} is damaged or cut short; its parser's next run mends it, and parses the lost sentences again",
                path.display()
            );
        }
    }
    Ok(format!("a cache of {} parses", HumanCount(trees)))
}
