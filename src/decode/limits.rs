//! Finds the settings that cannot be met on this machine, and those that a system has no use for.

use anyhow::Result;

use super::config::{Config, GrammarFormat};
use super::settings::DecoderSettings;
use crate::extract::GrammarKind;
use crate::support::machine::machine_memory;
use crate::support::progress;
use crate::support::resources::check_fits;

/// Why a system ignores its input's trees.
pub const READS_NO_TREES: &str =
    "only dependency grammars and rule selection read the input's trees";

/// Fails if not even one span could hold that many hypotheses.
pub fn check_pop_limit(pop_limit: usize) -> Result<()> {
    const LEAST_BYTES_A_POP: u64 = 64;
    check_fits("pop_limit", pop_limit, LEAST_BYTES_A_POP)
}

/// Fails if one sentence could not hold that many translations.
pub fn check_n_best(setting: &str, n_best: usize) -> Result<()> {
    const LEAST_BYTES_A_TRANSLATION: u64 = 512;
    check_fits(setting, n_best, LEAST_BYTES_A_TRANSLATION)
}

/// The most pops that the search of a whole sentence may take. That leaves room for arrays to double
/// and for other threads, and is never less than the default settings need.
pub fn most_pops() -> usize {
    const BYTES_A_POP: u64 = 512;
    (machine_memory() / BYTES_A_POP).max(1 << 20) as usize
}

impl Config {
    /// Warns of each key that has no effect on a system whose table is of this kind.
    pub fn warn_of_unused(&self, kind: GrammarKind) {
        let settings = &self.decoder;
        let reads_trees = kind.is_dependency() || self.selection.is_some();
        let has_table = self.grammar.iter().any(|file| file.format == GrammarFormat::Table);
        let labels = settings.label_style();
        let has_beam =
            settings.beam.is_finite() && settings.beam != DecoderSettings::default().beam;
        for (key, is_unused, why) in [
            (
                "inversion",
                settings.inversion.is_some() && !kind.has_btg_rules(),
                "only wf-dep2str swaps blocks",
            ),
            ("xpos", labels.xpos && !reads_trees, READS_NO_TREES),
            ("drop_function_tags", labels.drop_function_tags && !reads_trees, READS_NO_TREES),
            (
                "unknown_mark",
                settings.unknown_mark.is_some() && settings.mark().is_none(),
                "unknown_words is not \"mark\"",
            ),
            ("top_rules", settings.top_rules.is_some() && !has_table, "no grammar is a table"),
            (
                "beam",
                has_beam && self.lm.is_empty(),
                "it is measured by a language model, and there is none",
            ),
        ] {
            if is_unused {
                progress::warn_ignored(key, why);
            }
        }
        // A text grammar's rules can have any feature.
        if !self.input.names_features()
            && self.grammar.iter().all(|file| file.format == GrammarFormat::Table)
        {
            self.warn_of_unused_sparse_weights();
        }
    }

    fn warn_of_unused_sparse_weights(&self) {
        let DecoderSettings { word_features, syntax_features, .. } = self.decoder;
        for (switch, is_on, prefixes) in [
            ("word_features", word_features, &["pair:", "insert:"][..]),
            (
                "syntax_features",
                syntax_features == Some(true),
                &["root:", "source_subst:", "target_subst:"],
            ),
        ] {
            let has_prefix =
                |name: &&String| prefixes.iter().any(|prefix| name.starts_with(prefix));
            if !is_on && let Some(name) = self.weights.keys().find(has_prefix) {
                progress::warn_ignored(
                    format_args!("the weight of {name}"),
                    format_args!("{switch} is off"),
                );
            }
        }
    }
}
