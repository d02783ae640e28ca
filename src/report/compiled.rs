//! What `inspect` says of a compiled grammar.

use std::fmt;

use anyhow::Result;
use indicatif::{HumanBytes, HumanCount};
use serde::Serialize;

use crate::decode::{CompiledFile, ListedRule};

#[derive(Serialize)]
pub struct CompiledStatistics<'a> {
    /// The name and the format of the text that it was compiled from.
    text: &'a str,
    format: &'static str,
    rules: u64,
    source_sides: u64,
    /// By side.
    words: [usize; 2],
    labels: usize,
    features: &'a [String],
    bytes: usize,
}

impl<'a> CompiledStatistics<'a> {
    pub fn of(file: &'a CompiledFile) -> Self {
        let header = &file.header;
        Self {
            text: &header.name,
            format: header.format.name(),
            rules: header.rules,
            source_sides: header.sides,
            words: [header.source_words.len(), header.target_words.len()],
            labels: header.labels.len(),
            features: &header.features,
            bytes: file.bytes(),
        }
    }
}

impl fmt::Display for CompiledStatistics<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const FEATURES_SHOWN: usize = 20;
        let [source, target] = self.words.map(|count| HumanCount(count as u64));
        let (shown, more) = self.features.split_at(self.features.len().min(FEATURES_SHOWN));
        let more =
            if more.is_empty() { String::new() } else { format!(", and {} more", more.len()) };
        writeln!(f, "compiled    from {}, in the format {}", self.text, self.format)?;
        writeln!(
            f,
            "rules       {}, of {} source sides",
            HumanCount(self.rules),
            HumanCount(self.source_sides)
        )?;
        writeln!(f, "words       {source} source, {target} target")?;
        writeln!(f, "labels      {}", self.labels)?;
        writeln!(f, "features    {}{more}", shown.join(", "))?;
        writeln!(f, "size        {}", HumanBytes(self.bytes as u64))
    }
}

#[derive(Serialize)]
pub struct CompiledListing(Vec<ListedRule>);

impl CompiledListing {
    /// The likeliest rules of a source side if they have `p_e_given_f`, and otherwise the first.
    pub fn of(file: &CompiledFile, source: &str, top: usize) -> Result<Self> {
        let (mut rules, score) = (file.rules_for(source)?, |it: &ListedRule| {
            *it.features.get("p_e_given_f").unwrap_or(&0.0)
        });
        rules.sort_by(|a, b| score(b).total_cmp(&score(a)));
        rules.truncate(top);
        Ok(Self(rules))
    }
}

impl fmt::Display for CompiledListing {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.0.is_empty() {
            return writeln!(f, "no rule has that source side");
        }
        self.0.iter().try_for_each(|rule| writeln!(f, "{rule}"))
    }
}
