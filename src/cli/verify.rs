//! The `treegraft verify` command, which checks anything that treegraft stores.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use indicatif::HumanCount;

use crate::align::store::StoredModel;
use crate::classify;
use crate::corpus::check_readable;
use crate::decode::{CONFIG, CompiledFile, Config};
use crate::jobs::parse;
use crate::lm;
use crate::pipeline::{self, EXPERIMENT, STAMPS};
use crate::prepare::Truecaser;
use crate::support::file_kind::FileKind;
use crate::support::fingerprint::Fingerprint;
use crate::support::output::Output;
use crate::support::progress;
use crate::support::resources::Resources;
use crate::table::{Manifest, Table, is_segment_name};

const MANIFEST: &str = "manifest.json";
const CHECKPOINT: &str = "checkpoint.json";

pub fn run(path: &Path) -> Result<()> {
    let name = path.file_name().and_then(|name| name.to_str()).unwrap_or_default();
    let folder = path.parent().filter(|parent| *parent != "").unwrap_or(Path::new("."));
    let contents = match name {
        _ if path.join(EXPERIMENT).exists() => return experiment(path),
        _ if is_work_folder(path) => return work_folder(path),
        _ if parse::is_cache(path) => parse::verify(path)?,
        _ if path.is_dir() => table(path)?,
        _ if !path.is_file() => file(path)?,
        // These files mean something only with the rest of their folder.
        STAMPS => return work_folder(folder),
        MANIFEST | CHECKPOINT => {
            let manifest = Manifest::read(path)?.context("it has just been deleted")?;
            check_table(&Table::open_as(folder, &manifest)?)?
        }
        _ if is_segment_name(name) => {
            let table = Table::open(folder)?;
            let is_listed = table.manifest.segments().any(|segment| segment.name == name);
            ensure!(
                is_listed,
                "{} is no part of its table, so it cannot be checked",
                path.display()
            );
            format!("in a table {}", check_table(&table)?)
        }
        _ => file(path)?,
    };
    report(path, contents)
}

fn experiment(folder: &Path) -> Result<()> {
    let runs = pipeline::runs_in(folder);
    ensure!(!runs.is_empty(), "{} is an experiment's folder, but has no runs", folder.display());
    runs.iter().try_for_each(|run| work_folder(run))
}

fn is_work_folder(path: &Path) -> bool {
    !path.join(MANIFEST).exists()
        && ([STAMPS, CONFIG].iter().any(|it| path.join(it).exists()) || path.join("table").is_dir())
}

fn report(path: &Path, contents: String) -> Result<()> {
    Output::save(None, format!("{}: whole, {contents}\n", path.display()))
}

fn table(folder: &Path) -> Result<String> {
    check_table(&Table::open(folder)?)
}

fn check_table(table: &Table) -> Result<String> {
    let threads = Resources::default().threads();
    table.verify(threads)?;
    let [rules, bytes] = [table.count_rules(threads)?, table.manifest.bytes()].map(HumanCount);
    Ok(format!("with {rules} rules in {bytes} bytes"))
}

fn file(path: &Path) -> Result<String> {
    check_readable(path)?;
    let describe =
        |what, model: lm::Model| format!("{what} of {} words", HumanCount(model.words() as u64));
    match FileKind::at(path) {
        Some(FileKind::Store) => {
            Ok(describe("a language-model store", lm::Model::open_store(path, usize::MAX)?))
        }
        Some(FileKind::CompiledGrammar) => {
            let rules = CompiledFile::open(path)?.for_each_line(None, |_| Ok(()))?;
            Ok(format!("a compiled grammar of {} rules", HumanCount(rules)))
        }
        Some(FileKind::Classifier) => classify::verify(path).map(|()| "a classifier".into()),
        Some(FileKind::Truecaser) => Ok(format!(
            "a truecaser of {} words",
            HumanCount(Truecaser::read(path)?.words() as u64)
        )),
        Some(FileKind::AlignmentModel) => {
            let stored = StoredModel::open(path)?;
            stored.model()?;
            Ok(format!("an alignment model of {} pairs", HumanCount(stored.pairs() as u64)))
        }
        Some(FileKind::Arpa) => Ok(describe("an ARPA model", lm::Model::open(path, false)?)),
        Some(other) => Err(other.instead_of("a file that treegraft stores", path)),
        // A compressed ARPA file shows its kind only when it is read.
        None => lm::Model::open(path, false)
            .map(|model| describe("an ARPA model", model))
            .with_context(|| {
                format!(
                    "{} is damaged, or is not a store, a classifier or a language model",
                    path.display()
                )
            }),
    }
}

/// Goes on after a failure, so that one run names every damaged file.
fn work_folder(folder: &Path) -> Result<()> {
    let mut failures = 0;
    let mut tell = |path: &Path, result: Result<String>| match result {
        Ok(contents) => report(path, contents),
        Err(error) => {
            failures += 1;
            progress::say(format_args!("error: {error:#}"));
            Ok(())
        }
    };
    let sealed = sealed_files(folder)?;
    for path in &sealed {
        tell(path, if path.is_dir() { table(path) } else { file(path) })?;
    }
    for cache in parse::caches_under(folder) {
        tell(&cache, parse::verify(&cache))?;
    }
    match stamped_files(folder) {
        Ok(stamped) => {
            stamped.iter().try_for_each(|(path, stamps)| match result_file(path, stamps) {
                Ok(_) if sealed.contains(path) => Ok(()),
                result => tell(path, result),
            })?
        }
        Err(error) => tell(folder, Err(error))?,
    }
    ensure!(
        failures == 0,
        "{} has damaged, changed or missing files; `treegraft run` makes them again",
        folder.display()
    );
    report(folder, "a work folder".into())
}

/// What has checksums of its own: the table, and the stores and classifiers that are in the folder or
/// that its decoder needs there.
fn sealed_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = folder.read_dir().with_context(|| format!("cannot read {}", folder.display()))?;
    let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    paths.retain(|path| {
        path.is_file()
            && path.extension().is_some_and(|it| it == "store" || it == "model" || it == "compiled")
    });
    paths.extend(Some(folder.join("scored")).filter(|scored| scored.is_dir()));
    // A configuration that cannot be read fails its stamp instead.
    let (config, table) = (Config::read(&folder.join(CONFIG)), folder.join("table"));
    let is_own = |it: &Config| {
        it.grammar.iter().any(|file| [&table, &folder.join("scored")].contains(&&file.path))
    };
    if table.exists() || config.as_ref().map_or(true, is_own) {
        paths.push(table.clone());
    }
    if let Ok(Config { lm, selection, reordering, .. }) = config {
        let classifiers = selection.into_iter().chain(reordering).map(|file| file.path);
        let needed = lm.into_iter().map(|file| file.path).chain(classifiers);
        paths.extend(needed.filter(|path| !path.exists()));
    }
    paths.sort();
    Ok(paths)
}

/// Each file that a stage wrote, with its fingerprints. It has several if a stage that has since been
/// dropped wrote it too.
fn stamped_files(folder: &Path) -> Result<BTreeMap<PathBuf, Vec<Fingerprint>>> {
    let mut files = BTreeMap::<_, Vec<_>>::new();
    for stamp in pipeline::recorded_outputs(folder)? {
        match locate(folder, Path::new(&stamp.path)) {
            Some(path) => files.entry(path).or_default().push(stamp),
            None => {
                progress::warn(format_args!("{} was written by a stage, and is gone", stamp.path))
            }
        }
    }
    Ok(files)
}

/// Where a result is now. Its recorded path starts with the work folder as that run spelled it, and the
/// folder may have moved since. So the longest ending of the path that exists in the folder is taken.
fn locate(folder: &Path, recorded: &Path) -> Option<PathBuf> {
    let names: Vec<_> = recorded.iter().skip(recorded.is_absolute().into()).collect();
    let endings = (0..names.len())
        .map(|start| &names[start..])
        .filter(|it| !it.iter().any(|name| *name == ".."));
    let inside = endings.map(|ending| folder.join(PathBuf::from_iter(ending)));
    inside.chain(recorded.is_absolute().then(|| recorded.into())).find(|path| path.is_file())
}

fn result_file(path: &Path, stamps: &[Fingerprint]) -> Result<String> {
    match Fingerprint::of(path, &[])? {
        Some(now) if stamps.contains(&now) => Ok("as its stage wrote it".into()),
        _ => bail!("{} is damaged or was edited: it is not as its stage wrote it", path.display()),
    }
}
