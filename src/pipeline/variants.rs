//! Reads a pipeline file as the pipelines that it stands for: one, or one for each variant and seed.
//!
//! Variables and variants are applied to the parsed TOML, whose values still know their places in the text.
//! So a mistake is reported at its own line.

use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

use super::Pipeline;
use crate::support::config;

/// The name of the one system of an experiment that has seeds and no variants.
const UNNAMED: &str = "system";

#[derive(Default, clap::Args)]
pub struct VariantOptions {
    /// Give one of the file's [variables] another value. Can be repeated
    #[arg(long, value_name = "NAME=VALUE")]
    define: Vec<String>,
    /// Of an experiment's variants, run only these
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    only: Vec<String>,
    /// Tune each variant with the seeds from 1 to N, whatever the file says
    #[arg(long, value_name = "N")]
    seeds: Option<NonZeroU64>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ExperimentSection {
    /// Each variant is tuned with the seeds from 1 to this [default: once, with the seed of [tune]]
    seeds: Option<NonZeroU64>,
    /// The variant that the others are tested against [default: the first]
    baseline: Option<String>,
}

/// A system to compare. Its other keys are any of the pipeline's, and replace those.
#[derive(Deserialize, JsonSchema)]
pub struct VariantSection {
    /// That of its folder, and of its row in the comparison.
    name: String,
    /// The variant that it is tested against [default: that of [experiment]]
    baseline: Option<String>,
}

/// The keys that say which pipelines there are.
#[derive(Deserialize)]
struct Outline {
    variables: Option<BTreeMap<String, String>>,
    experiment: Option<ExperimentSection>,
    #[serde(default)]
    variant: Vec<VariantSection>,
}

pub struct Variant {
    pub name: String,
    pub baseline: Option<String>,
    /// Each with its seed.
    pub pipelines: Vec<(u64, Pipeline)>,
}

pub enum Contents {
    Single(Box<Pipeline>),
    Experiment(Vec<Variant>),
}

struct File<'a> {
    path: &'a Path,
    text: &'a str,
}

pub fn read(path: &Path, options: &VariantOptions) -> Result<Contents> {
    config::read_with(path, |text| File { path, text }.contents(options))
}

impl<'a> File<'a> {
    fn deserialize<T: DeserializeOwned>(&self, table: &Spanned<DeTable>) -> Result<T> {
        T::deserialize(Deserializer::from(table.clone()))
            .map_err(|error| config::explain(&error, self.text, self.path))
    }

    fn contents(&self, options: &VariantOptions) -> Result<Contents> {
        let mut root = DeTable::parse(self.text)
            .map_err(|error| config::explain(&error, self.text, self.path))?;
        let Outline { variables, experiment, variant: mut variants } = self.deserialize(&root)?;
        if let Some(variables) = options.defined(variables)? {
            root.get_mut().iter_mut().try_for_each(|(_, value)| self.fill_in(value, &variables))?;
        }
        if variants.is_empty() && experiment.is_none() && options.seeds.is_none() {
            ensure!(
                options.only.is_empty(),
                "--only picks variants, and the file has no [[variant]]"
            );
            return self.deserialize(&root).map(Contents::Single);
        }
        let changes = root.get_mut().remove("variant");
        if variants.is_empty() {
            variants.push(VariantSection { name: UNNAMED.into(), baseline: None });
        }
        let ExperimentSection { seeds, baseline } = experiment.unwrap_or_default();
        let baseline = baseline.unwrap_or_else(|| variants[0].name.clone());
        check_names(&variants, options.only.iter().chain([&baseline]))?;
        let mut all = Vec::new();
        for (index, VariantSection { name, baseline: own }) in variants.into_iter().enumerate() {
            let mut table = root.clone();
            if let Some(changes) =
                changes.as_ref().and_then(|all| all.get_ref().get(index)?.get_ref().as_table())
            {
                let mut changes = changes.clone();
                ["name", "baseline"].into_iter().for_each(|key| _ = changes.remove(key));
                merge(table.get_mut(), &changes);
            }
            let pipelines = self.seeded(&table, options.seeds.or(seeds))?;
            let baseline =
                Some(own.unwrap_or_else(|| baseline.clone())).filter(|other| *other != name);
            all.push(Variant { name, baseline, pipelines });
        }
        all.retain(|variant| options.only.is_empty() || options.only.contains(&variant.name));
        Ok(Contents::Experiment(all))
    }

    fn seeded(
        &self,
        table: &Spanned<DeTable>,
        seeds: Option<NonZeroU64>,
    ) -> Result<Vec<(u64, Pipeline)>> {
        let given: Pipeline = self.deserialize(table)?;
        let Some(seeds) = seeds else { return Ok(vec![(given.seed().unwrap_or(1), given)]) };
        ensure!(seeds.get() <= 100, "there are {seeds} seeds; give at most 100");
        ensure!(
            given.seed().is_some() || seeds.get() == 1,
            "only tuning depends on the seed; add [tune], or drop the seeds"
        );
        (1..=seeds.get())
            .map(|seed| Ok((seed, self.deserialize::<Pipeline>(table)?.with_seed(seed))))
            .collect()
    }

    /// Replaces each `${name}` in a value's strings.
    fn fill_in(
        &self,
        value: &mut Spanned<DeValue<'a>>,
        variables: &BTreeMap<String, String>,
    ) -> Result<()> {
        let start = value.span().start;
        match value.get_mut() {
            DeValue::Table(table) => {
                table.iter_mut().try_for_each(|(_, it)| self.fill_in(it, variables))
            }
            DeValue::Array(items) => {
                items.iter_mut().try_for_each(|it| self.fill_in(it, variables))
            }
            DeValue::String(text) => {
                let mut pieces = text.split("${");
                let mut filled = String::from(pieces.next().unwrap_or_default());
                for piece in pieces {
                    let (name, rest) = piece.split_once('}').unwrap_or((piece, ""));
                    let Some(value) = variables.get(name).filter(|_| piece.contains('}')) else {
                        let problem = format!(
                            "\"${{{piece}\" names no variable; add it to [variables], and write it as ${{name}}"
                        );
                        return Err(config::error_at(start, problem, self.text, self.path));
                    };
                    filled.extend([value, rest]);
                }
                *text = filled.into();
                Ok(())
            }
            _ => Ok(()),
        }
    }
}

impl VariantOptions {
    /// The file's variables, with the values that the command line gives them.
    fn defined(
        &self,
        mut variables: Option<BTreeMap<String, String>>,
    ) -> Result<Option<BTreeMap<String, String>>> {
        for definition in &self.define {
            let known = definition
                .split_once('=')
                .and_then(|(name, value)| Some((variables.as_mut()?.get_mut(name)?, value)));
            let Some((old, value)) = known else {
                bail!(
                    "--define {definition} sets no variable; give NAME=VALUE for a name in the file's [variables]"
                );
            };
            *old = value.into();
        }
        Ok(variables)
    }
}

/// Fails on a name that cannot be a folder's or is taken twice, or on a mention of a variant that there is not.
fn check_names<'a>(
    variants: &'a [VariantSection],
    mentioned: impl Iterator<Item = &'a String>,
) -> Result<()> {
    let names: Vec<_> = variants.iter().map(|variant| variant.name.as_str()).collect();
    check_file_names("variant", &names)?;
    for name in mentioned.chain(variants.iter().flat_map(|variant| &variant.baseline)) {
        ensure!(
            names.contains(&&**name),
            "there is no variant \"{name}\"; the variants are {}",
            names.join(", ")
        );
    }
    Ok(())
}

/// Fails unless the names are distinct, and each can be part of a file's name.
pub fn check_file_names(what: &str, names: &[&str]) -> Result<()> {
    for (index, name) in names.iter().enumerate() {
        ensure!(
            !name.is_empty() && name.chars().all(|it| it.is_alphanumeric() || "_-+".contains(it)),
            "a {what} is named \"{name}\"; give a name of letters, digits, _, - and +"
        );
        ensure!(
            !names[..index].contains(name),
            "more than one {what} is named \"{name}\"; rename one"
        );
    }
    Ok(())
}

/// A table changes the keys that it has, of a table or of each in an array. Any other value replaces the old.
fn merge<'a>(base: &mut DeTable<'a>, changes: &DeTable<'a>) {
    for (key, change) in changes {
        match (base.get_mut(key).map(Spanned::get_mut), change.get_ref()) {
            (Some(DeValue::Table(old)), DeValue::Table(new)) => merge(old, new),
            (Some(DeValue::Array(items)), DeValue::Table(new))
                if items.iter().all(|it| it.get_ref().is_table()) =>
            {
                for item in items.iter_mut() {
                    if let DeValue::Table(old) = item.get_mut() {
                        merge(old, new);
                    }
                }
            }
            _ => _ = base.insert(key.clone(), change.clone()),
        }
    }
}
