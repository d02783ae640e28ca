//! Reads the TOML files that users write.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use serde::de::DeserializeOwned;

/// Reads a file in UTF-8, or in UTF-16 with a byte-order mark, whatever its line ends.
pub fn read<T: DeserializeOwned>(path: &Path) -> Result<T> {
    read_toml(path).map_err(|error| super::file_kind::explain(path, "treegraft's TOML", error))
}

fn read_toml<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let (text, _, is_malformed) = encoding_rs::UTF_8.decode(&bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if is_malformed || text.contains('\0') {
        let line = text.lines().position(|line| line.contains(['\u{fffd}', '\0'])).unwrap_or(0) + 1;
        bail!("{}:{line}: the line is not UTF-8; save the file as UTF-8", path.display());
    }
    parse(&text, path)
}

/// Errors give the file, the line and, for a misspelt key or value, the nearest known one.
pub fn parse<T: DeserializeOwned>(text: &str, path: &Path) -> Result<T> {
    toml::from_str(text).map_err(|error| {
        let before = &text.as_bytes()[..error.span().map_or(0, |span| span.start)];
        let number = before.iter().filter(|&&byte| byte == b'\n').count();
        let line = text.lines().nth(number).unwrap_or_default();
        let message = suggest(error.message()).unwrap_or_else(|| error.message().into());
        anyhow!("{}:{}: {message}\n    {line}", path.display(), number + 1)
    })
}

/// Rewords serde's "unknown field `a`, expected one of `b`, `c`".
fn suggest(message: &str) -> Option<String> {
    let what = if message.strip_prefix("unknown ")?.starts_with("field") { "key" } else { "value" };
    let quoted: Vec<_> = message.split('`').skip(1).step_by(2).collect();
    let (given, known) = quoted.split_first()?;
    let nearest = known.iter().min_by_key(|known| strsim::damerau_levenshtein(given, known))?;
    Some(format!(
        "unknown {what} `{given}`; did you mean `{nearest}`? The choices are {}",
        known.join(", ")
    ))
}
