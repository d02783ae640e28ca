//! The library's public face. It is kept small, since all of it must go on working in every later release.

mod failure;
mod pair;
mod table;
mod translator;

pub use failure::{Error, Failure, FailureKind};
pub use pair::Pair;
pub use table::Table;
pub use translator::{Translation, Translator};

use std::ffi::OsString;

use anyhow::{anyhow, ensure};
use clap::ValueEnum;

use crate::learn::{self, Tokenise};

/// Runs a `treegraft` command in this process, such as `["align", "--source", "f", "--target", "e", "-o", "a"]`.
///
/// Its output and its messages go where the program's would. It cannot use a cluster.
pub fn run(arguments: impl IntoIterator<Item = impl Into<OsString>>) -> Result<(), Error> {
    FailureKind::Command.of(crate::cli::run_within(arguments.into_iter().map(Into::into)))
}

/// How good some translations are, each in percent.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Scores {
    /// BLEU.
    pub bleu: f64,
    /// chrF.
    pub chrf: f64,
    /// The translation edit rate, of which less is better.
    pub ter: f64,
    /// BLEU's settings, in sacreBLEU's notation.
    pub signature: String,
}

/// Scores translations as `treegraft bleu` does. Each of `references` has a line for every translation.
/// `tokenise` is `none`, `13a`, `intl`, `zh` or `char`.
pub fn score(
    translations: &[String],
    references: &[Vec<String>],
    tokenise: &str,
) -> Result<Scores, Error> {
    let score = || {
        let tokenise = Tokenise::from_str(tokenise, false).map_err(|_| {
            anyhow!("\"{tokenise}\" is no way to tokenise; choose none, 13a, intl, zh or char")
        })?;
        ensure!(
            !references.is_empty() && !translations.is_empty(),
            "there is nothing to compare; give translations and references"
        );
        for reference in references {
            let (lines, translations) = (reference.len(), translations.len());
            ensure!(
                lines == translations,
                "a reference has {lines} lines for {translations} translations; give one for each"
            );
        }
        let learn::Scores { bleu, chrf, ter, signature, .. } =
            learn::Scores::of(translations, references, tokenise);
        Ok(Scores { bleu: bleu.bleu, chrf, ter, signature })
    };
    FailureKind::Input.of(score())
}
