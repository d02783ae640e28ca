//! A grammar's settings as a user gives them, on the command line or in a pipeline.

use anyhow::Result;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{Grammar, GrammarKind, Limits, Loose};

/// Adds the limits to a struct's fields. Serde's `flatten` would lose the line of a bad key.
macro_rules! with_limits {
    ($(#[$attribute:meta])* pub struct $name:ident { $($fields:tt)* }) => {
        #[derive(Clone, Debug, clap::Args, Deserialize, JsonSchema)]
        $(#[$attribute])*
        #[serde(deny_unknown_fields)]
        pub struct $name {
            $($fields)*
            /// The most words in either side of a phrase pair [default: 10]
            #[arg(long, value_name = "N")]
            max_span: Option<u16>,
            /// The most words and gaps in a rule's source side [default: 5]
            #[arg(long, value_name = "N")]
            max_symbols: Option<u16>,
            /// The most gaps in a rule [default: 2]
            #[arg(long, value_name = "N")]
            max_gaps: Option<u16>,
            /// Leave out rules with fewer gaps; the others keep their weights [default: 0]
            #[arg(long, value_name = "N")]
            min_gaps: Option<u16>,
            /// The fewest source words under a gap [default: 1]
            #[arg(long, value_name = "N")]
            min_gap_width: Option<u16>,
            /// The most unaligned words at the edges of a source span, both edges together [default: 0]
            #[arg(long, value_name = "N|inf")]
            loose_source: Option<Loose>,
            /// The same for a target span [default: 0]
            #[arg(long, value_name = "N|inf")]
            loose_target: Option<Loose>,
        }

        impl $name {
            /// The limits that were given, with the rest taken from `base`.
            fn over(&self, base: Limits) -> Limits {
                Limits {
                    max_span: self.max_span.unwrap_or(base.max_span),
                    max_symbols: self.max_symbols.unwrap_or(base.max_symbols),
                    max_gaps: self.max_gaps.unwrap_or(base.max_gaps),
                    min_gaps: self.min_gaps.unwrap_or(base.min_gaps),
                    min_gap_width: self.min_gap_width.unwrap_or(base.min_gap_width),
                    loose_source: self.loose_source.unwrap_or(base.loose_source),
                    loose_target: self.loose_target.unwrap_or(base.loose_target),
                }
            }
        }
    };
}

with_limits! {
    #[command(next_help_heading = "Grammar")]
    pub struct GrammarOptions {
        /// The kind of rules to extract
        #[arg(long = "grammar")]
        kind: GrammarKind,
        /// Use only phrase pairs that nest, chosen by their trees (Chiang 2010, section 2.3)
        #[arg(long)]
        #[serde(default)]
        nesting: bool,
        /// Skip a pair that would give more rule occurrences than this [default: 20000000]
        #[arg(long, value_name = "N")]
        max_rules: Option<u64>,
        /// Several sets of limits, each for its own corpora, whose rules are added up
        #[arg(skip)]
        #[serde(default)]
        pub tier: Vec<TierOptions>,
    }
}

with_limits! {
    /// A tier takes any limit that it does not give from the grammar.
    pub struct TierOptions {
        /// What messages call the tier
        #[arg(skip)]
        pub name: Option<String>,
        /// The names of its corpora [default: all]
        #[arg(skip)]
        pub corpora: Option<Vec<String>>,
    }
}

impl GrammarOptions {
    pub fn resolve(&self) -> Result<Grammar> {
        let shared = self.over(Limits::default());
        let tiers = self.tier.iter().map(|tier| tier.over(shared));
        let grammar = Grammar {
            kind: self.kind,
            nesting: self.nesting,
            max_rules: self.max_rules.unwrap_or(20_000_000),
            tiers: if self.tier.is_empty() { vec![shared] } else { tiers.collect() },
        };
        grammar.check()?;
        Ok(grammar)
    }
}
