//! The features on labels: matches, substitutions and roots (Chiang 2010, section 3).

use anyhow::Result;

use super::{FeatureFunction, FeatureValues};
use crate::corpus::Side;
use crate::decode::config::Config;
use crate::decode::draft::Draft;
use crate::decode::feature::{Feature, Template};
use crate::decode::name::Name;

pub fn open(config: &Config) -> Result<Option<Box<dyn FeatureFunction>>> {
    Ok((config.decoder.syntax_features == Some(true)).then(|| Box::new(Syntax::new()) as _))
}

struct Syntax {
    /// Takes the two labels of a rule's root.
    root: Template,
    /// For each side, the template that takes the label of a gap and that of its filler.
    substitutions: [Template; 2],
    /// For each side, the feature for a mismatch and the one for a match.
    matches: [[Feature; 2]; 2],
}

impl Syntax {
    fn new() -> Self {
        let matches =
            |side| ["mismatch", "match"].map(|what| Feature::plain(&format!("{side}_{what}")));
        Self {
            root: Template::named("root"),
            substitutions: Side::BOTH.map(|side| Template::named(&format!("{side}_subst"))),
            matches: Side::BOTH.map(matches),
        }
    }
}

impl FeatureFunction for Syntax {
    fn dense_features(&self) -> Vec<Feature> {
        self.matches.concat()
    }

    fn score_rule(&self, _: &[Option<&str>], rule: &Draft, features: &mut FeatureValues) {
        features.push((self.root.of(rule.labels[0]), 1.0));
    }

    fn reads_labels(&self) -> bool {
        true
    }

    fn score_labels(&self, side: Side, gap: Name, filler: Name, features: &mut FeatureValues) {
        let matching = self.matches[side as usize][usize::from(gap == filler)];
        let substitution = self.substitutions[side as usize].of([gap, filler]);
        features.extend([(matching, 1.0), (substitution, 1.0)]);
    }
}
