//! The pipeline file, and the jobs that it asks for.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::corpus::{CorpusFiles, InputLimits};
use crate::dataflow::{Corpus, Request, RunOptions};
use crate::export::ExportOptions;
use crate::extract::{GrammarOptions, TierSet};

/// The table's folder in the work folder.
const TABLE: &str = "table";

/// A treegraft pipeline. Inputs are relative to this file, and outputs to the work folder.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Pipeline {
    /// The parts of the training data. List each part once, however many tiers use it.
    corpus: Vec<CorpusFiles>,
    #[serde(default)]
    input: InputLimits,
    grammar: GrammarOptions,
    #[serde(default)]
    export: Vec<ExportOptions>,
}

impl Pipeline {
    pub fn request(&self, folder: &Path, work: &Path, options: &RunOptions) -> Result<Request> {
        ensure!(!self.corpus.is_empty(), "there is no corpus; add a [[corpus]]");
        let grammar = self.grammar.resolve()?;
        let corpus =
            |(files, tiers): (&CorpusFiles, _)| Corpus { files: files.relative_to(folder), tiers };
        let corpora = self.corpus.iter().zip(self.tiers()?).map(corpus).collect();
        Ok(Request {
            corpora,
            grammar,
            input: self.input,
            table: work.join(TABLE),
            options: options.clone(),
        })
    }

    /// The tiers of each corpus.
    fn tiers(&self) -> Result<Vec<TierSet>> {
        let names: Vec<_> = self.corpus.iter().map(|corpus| corpus.name.as_deref()).collect();
        for (index, name) in names.iter().enumerate() {
            if let Some(text) = name {
                ensure!(
                    !names[..index].contains(name),
                    "two corpora are named \"{text}\"; rename one"
                );
            }
        }
        if self.grammar.tier.is_empty() {
            return Ok(vec![TierSet::FIRST; names.len()]);
        }
        let mut sets = vec![TierSet::default(); names.len()];
        for (index, tier) in self.grammar.tier.iter().enumerate() {
            let Some(members) = &tier.corpora else {
                sets.iter_mut().for_each(|set| set.insert(index));
                continue;
            };
            for member in members {
                let Some(corpus) = names.iter().position(|&name| name == Some(member)) else {
                    let known = names.iter().flatten().copied().collect::<Vec<_>>().join(", ");
                    let tier = tier.name.clone().unwrap_or_else(|| (index + 1).to_string());
                    bail!(
                        "tier {tier} names the corpus \"{member}\", but the corpora are: {known}"
                    );
                };
                sets[corpus].insert(index);
            }
        }
        if let Some(unused) = sets.iter().position(|set| set.iter().next().is_none()) {
            bail!(
                "corpus {} is in no tier; add its name to a tier's `corpora`, or remove it",
                unused + 1
            );
        }
        Ok(sets)
    }

    /// Each export with its stage's name.
    pub fn exports(&self, folder: &Path, work: &Path) -> Result<Vec<(String, ExportOptions)>> {
        let mut exports: Vec<(String, ExportOptions)> = Vec::new();
        for export in &self.export {
            let in_work = |path: &Option<PathBuf>| path.as_ref().map(|path| work.join(path));
            let file =
                export.output.clone().unwrap_or_else(|| format!("rules.{}", export.format).into());
            let (name, output) = (format!("export:{}", file.display()), work.join(file));
            let export = ExportOptions {
                output: Some(output),
                filter: export.filter.as_ref().map(|path| folder.join(path)),
                glue: in_work(&export.glue),
                lexical_tables: in_work(&export.lexical_tables),
                ..export.clone()
            };
            export.check()?;
            exports.push((name, export));
        }
        check_distinct(exports.iter().flat_map(|export| export.1.outputs()), work)?;
        Ok(exports)
    }
}

/// Fails if one stage would overwrite the results of another.
fn check_distinct(outputs: impl Iterator<Item = PathBuf>, work: &Path) -> Result<()> {
    let mut taken = vec![work.join(TABLE), work.join(super::stamps::FILE)];
    for path in outputs {
        ensure!(
            !taken.iter().any(|other| path.starts_with(other)),
            "two stages would both write {}; give an export another `output` or `glue`",
            path.display()
        );
        taken.push(path);
    }
    Ok(())
}
