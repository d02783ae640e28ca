//! Starting weights for the scores of a text grammar.
//!
//! A table's rule pays for its four log probabilities. If a text grammar's scores had no weight, its rules
//! would be free, and the worst of them would beat the table's best. So together they get the weight that
//! the table's four have together.

use std::collections::BTreeMap;
use std::f64::consts::LN_10;

use anyhow::Result;
use hashbrown::HashMap;

use crate::decode::{
    CompiledFile, Config, Decoder, DecoderSettings, Feature, GrammarFile, GrammarFormat,
    starting_weights,
};
use crate::support::progress;
use crate::table::Scores;

/// The values that one feature takes in a grammar.
struct Values {
    least: f32,
    most: f32,
    are_whole: bool,
}

/// What a feature evidently is.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    LogProbability,
    /// Minus the base-10 logarithm of a probability, as cdec's grammars have it.
    Cost,
    /// An indicator, a count or a constant, which can start at 0.
    Count,
    Unclear,
}

impl Values {
    fn role(&self, name: &str, format: GrammarFormat) -> Role {
        const ROUNDING: f32 = 1e-3;
        let (name, is_moses) = (name.to_lowercase(), format == GrammarFormat::Moses);
        let may_be_cost = !is_moses && self.least > -ROUNDING && self.most > 0.0;
        if self.least < 0.0 && (is_moses || self.most < ROUNDING) {
            Role::LogProbability
        } else if may_be_cost && name.contains("given") {
            Role::Cost
        } else if self.are_whole || self.least == self.most || name.contains("count") {
            Role::Count
        } else if may_be_cost && self.most > 1.0 {
            Role::Cost
        } else {
            Role::Unclear
        }
    }
}

/// Gives a weight to each score that has none, of the text grammars and of the tables that have a prefix.
pub fn add_text_weights(config: &mut Config) -> Result<()> {
    let usual = starting_weights(0);
    for prefix in config.grammar.iter().filter_map(|file| file.prefix.as_ref()) {
        for name in Scores::NAMES {
            config.weights.entry(format!("{prefix}{name}")).or_insert(usual[name]);
        }
    }
    for file in
        config.grammar.iter().filter(|file| file.format != GrammarFormat::Table && !file.glue)
    {
        let (grammar, decoder) =
            (vec![file.clone()], DecoderSettings { goal: None, ..config.decoder.clone() });
        let alone = Decoder::load(&Config { grammar, decoder, ..Config::default() }, 0)?;
        let format = match file.format {
            GrammarFormat::Compiled => CompiledFile::open(&file.path)?.header.format,
            text => text,
        };
        weigh(file, &roles(&alone, format)?, &mut config.weights);
    }
    Ok(())
}

/// The role of each dense feature of the decoder's text grammar, by name.
fn roles(decoder: &Decoder, format: GrammarFormat) -> Result<BTreeMap<String, Role>> {
    let mut all = HashMap::<Feature, Values>::new();
    decoder.for_each_text_value(|feature, value| {
        let values =
            all.entry(feature).or_insert(Values { least: value, most: value, are_whole: true });
        (values.least, values.most) = (values.least.min(value), values.most.max(value));
        values.are_whole &= value.fract() == 0.0;
    })?;
    let dense = all.iter().filter(|(feature, _)| !feature.is_sparse());
    Ok(dense.map(|(it, values)| (it.to_string(), values.role(&it.to_string(), format))).collect())
}

fn weigh(file: &GrammarFile, roles: &BTreeMap<String, Role>, weights: &mut BTreeMap<String, f64>) {
    let (path, usual) = (file.path.display(), starting_weights(0));
    let scores = roles.values().filter(|role| matches!(role, Role::LogProbability | Role::Cost));
    let share = Scores::NAMES.iter().map(|&name| usual[name]).sum::<f64>() / scores.count() as f64;
    for (name, &role) in roles {
        let weight = match (role, weights.get(name)) {
            (Role::LogProbability, None) => share,
            (Role::Cost, None) => -LN_10 * share,
            (Role::Cost, Some(&weight)) if weight > 0.0 && usual.contains_key(name) => {
                progress::warn(format_args!(
                    "{name} is positive in {path}, but its weight is for a log probability; name that grammar's scores under `scores`"
                ));
                continue;
            }
            (Role::Unclear, None) => {
                progress::warn(format_args!(
                    "{name} of {path} starts with no weight, since more of it could be better or worse; give it one under [weights]"
                ));
                continue;
            }
            _ => continue,
        };
        let weight = (weight * 1e4).round() / 1e4;
        progress::note(format_args!("{name} of {path} starts with the weight {weight}"));
        weights.insert(name.clone(), weight);
    }
}
