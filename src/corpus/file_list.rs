//! The files of one column, as users name them: a path, a pattern, or a list of either.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A file, a pattern such as "train.*.fr", or a list of either.
#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "a path, or a list of paths")]
#[schemars(rename = "Files")]
pub enum OneOrMore {
    One(PathBuf),
    More(Vec<PathBuf>),
}

pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<PathBuf>, D::Error> {
    Ok(match OneOrMore::deserialize(from)? {
        OneOrMore::One(path) => vec![path],
        OneOrMore::More(paths) => paths,
    })
}

pub fn serialize<S: Serializer>(paths: &[PathBuf], to: S) -> Result<S::Ok, S::Error> {
    match paths {
        [only] => only.serialize(to),
        _ => paths.serialize(to),
    }
}

/// The files that `paths` name from `folder`. A pattern's files come in the order of their names.
pub fn expand(paths: &[PathBuf], folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        let joined = folder.join(path);
        // A file whose name only looks like a pattern is still that file.
        match path.to_str().filter(|text| text.contains(['*', '?', '[']) && !joined.exists()) {
            Some(pattern) => files.extend(matches(pattern, folder)?),
            None => files.push(joined),
        }
    }
    Ok(files)
}

fn matches(pattern: &str, folder: &Path) -> Result<Vec<PathBuf>> {
    let shown = folder.join(pattern).display().to_string();
    let whole = Path::new(&glob::Pattern::escape(&folder.to_string_lossy())).join(pattern);
    // As in a shell, `*` passes over hidden files, such as an editor's copies.
    let options =
        glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let found = glob::glob_with(&whole.to_string_lossy(), options)
        .with_context(|| format!("cannot read {shown}, which is no file and no pattern"))?;
    let files: Vec<_> = found.collect::<Result<_, _>>()?;
    ensure!(!files.is_empty(), "cannot read {shown}: no file matches it; check the path");
    Ok(files)
}

/// What messages call some files that are read one after another.
pub fn name(paths: &[PathBuf]) -> String {
    match paths {
        [first, .., last] => {
            format!(
                "the list of {} files from {} to {}",
                paths.len(),
                first.display(),
                last.display()
            )
        }
        _ => paths.iter().map(|only| only.display().to_string()).collect(),
    }
}
