//! Reads the TOML files that users write.

use std::fmt::Display;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use serde::de::DeserializeOwned;

/// Reads a file in UTF-8, or in UTF-16 with a byte-order mark, whatever its line ends.
pub fn read<T: DeserializeOwned>(path: &Path) -> Result<T> {
    read_with(path, |text| parse(text, path))
}

/// The same, for a file whose text needs more than parsing.
pub fn read_with<T>(path: &Path, parse: impl FnOnce(&str) -> Result<T>) -> Result<T> {
    let parsed = read_text(path).and_then(|text| parse(&text));
    parsed.map_err(|error| super::file_kind::explain(path, "treegraft's TOML", error))
}

fn read_text(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let (text, _, is_malformed) = encoding_rs::UTF_8.decode(&bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if is_malformed || text.contains('\0') {
        let line = text.lines().position(|line| line.contains(['\u{fffd}', '\0'])).unwrap_or(0) + 1;
        bail!("{}:{line}: the line is not UTF-8; save the file as UTF-8", path.display());
    }
    Ok(text)
}

/// Errors give the file, the line and, for a misspelt key or value, the known one that it resembles.
pub fn parse<T: DeserializeOwned>(text: &str, path: &Path) -> Result<T> {
    toml::from_str(text).map_err(|error| explain(&error, text, path))
}

pub fn explain(error: &toml::de::Error, text: &str, path: &Path) -> anyhow::Error {
    let message = suggest(error.message()).unwrap_or_else(|| error.message().into());
    error_at(error.span().map_or(0, |span| span.start), message, text, path)
}

/// An error that names and shows the line which has this byte of a file's text.
pub fn error_at(byte: usize, message: impl Display, text: &str, path: &Path) -> anyhow::Error {
    let number = text.as_bytes()[..byte].iter().filter(|&&byte| byte == b'\n').count();
    let line = text.lines().nth(number).unwrap_or_default();
    anyhow!("{}:{}: {message}\n    {line}", path.display(), number + 1)
}

/// Rewords serde's "unknown field `a`, expected one of `b`, `c`".
fn suggest(message: &str) -> Option<String> {
    let what = if message.strip_prefix("unknown ")?.starts_with("field") { "key" } else { "value" };
    let quoted: Vec<_> = message.split('`').skip(1).step_by(2).collect();
    let (given, known) = quoted.split_first()?;
    let choices = known.join(", ");
    Some(match nearest(given, known) {
        Some(near) => {
            format!("unknown {what} `{given}`; did you mean `{near}`? The choices are {choices}")
        }
        None => format!("unknown {what} `{given}`; the choices are {choices}"),
    })
}

/// The known name that `given` could be a slip for: at most a third of its letters are wrong, case aside.
fn nearest<'a>(given: &str, known: &[&'a str]) -> Option<&'a str> {
    let given = given.to_lowercase();
    let distance = |known: &&str| strsim::damerau_levenshtein(&given, known);
    let best = known.iter().copied().min_by_key(distance)?;
    (distance(&best) <= given.chars().count().max(best.len()).max(3) / 3).then_some(best)
}
