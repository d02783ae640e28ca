//! The features on labels: matches, substitutions and roots (Chiang 2010, section 3).

use super::{Filler, Fired, Function, FunctionSpec, GapScorer, Reads};
use crate::corpus::Side;
use crate::decode::Feature;
use crate::decode::feature::Sparse;
use crate::decode::maker::Draft;
use crate::decode::rule::Rule;

pub const SPEC: FunctionSpec = FunctionSpec {
    sparse: &["root:F:E", "source_subst:A:B", "target_subst:A:B"],
    open: |config| {
        Ok((config.decoder.syntax_features == Some(true)).then(|| Box::new(Syntax::new()) as _))
    },
};

#[derive(Clone, Copy)]
struct Syntax {
    root: Sparse,
    /// By side.
    substitutions: [Sparse; 2],
    /// For each side, the feature for a mismatch and the one for a match.
    matches: [[Feature; 2]; 2],
}

impl Syntax {
    fn new() -> Self {
        let matches =
            |side| ["mismatch", "match"].map(|what| Feature::plain(&format!("{side}_{what}")));
        Self {
            root: Sparse::named("root"),
            substitutions: Side::BOTH.map(|side| Sparse::named(&format!("{side}_subst"))),
            matches: Side::BOTH.map(matches),
        }
    }
}

impl Function for Syntax {
    fn dense_features(&self) -> Vec<Feature> {
        self.matches.concat()
    }

    fn of_rule(&self, _: &[Option<&str>], rule: &Draft, fired: &mut Fired) {
        fired.push((self.root.of(rule.labels[0]), 1.0));
    }

    fn of_gaps(&self, _: &[&str]) -> Option<Box<dyn GapScorer>> {
        Some(Box::new(*self))
    }
}

impl GapScorer for Syntax {
    fn reads(&self) -> Reads {
        Reads::Labels
    }

    fn score(&self, rule: Rule, fillers: &[Filler], fired: &mut Fired) {
        for (gap, filler) in rule.labels().iter().skip(1).zip(fillers) {
            for side in 0..2 {
                let (gap, filler) = (gap[side], filler.marks.labels[side]);
                let matching = self.matches[side][usize::from(gap == filler)];
                fired.extend([(matching, 1.0), (self.substitutions[side].of([gap, filler]), 1.0)]);
            }
        }
    }
}
