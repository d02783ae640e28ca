//! A grammar's settings as a user gives them, on the command line or in a pipeline.

use anyhow::{Result, ensure};
use schemars::JsonSchema;
use serde::Deserialize;

use super::kind::Unit;
use super::{Grammar, GrammarKind, Limits, Loose, Normalisation, TreeLimits};
use crate::syntax::Binarisation;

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
        /// For exact: the most words and gaps in a rule's source side [default: 7]
        #[arg(long, value_name = "N")]
        max_frontier: Option<u16>,
        /// For ghkm: the most phrases on a path through a composed rule [default: 3]
        #[arg(long, value_name = "N")]
        max_depth: Option<u16>,
        /// For ghkm: the most phrases in a composed rule [default: 3]
        #[arg(long, value_name = "N")]
        max_size: Option<u16>,
        /// For ghkm: the most nodes in a composed rule, gaps and parts of speech included [default: 15]
        #[arg(long, value_name = "N")]
        max_nodes: Option<u16>,
        /// For ghkm: the most edges of gaps in a source side that no word marks [default: 3]
        #[arg(long, value_name = "N")]
        max_scope: Option<u16>,
        /// For ghkm: what p(e|f) is conditioned on [default: labelled]
        #[arg(long, value_name = "OVER")]
        normalise: Option<Normalisation>,
        /// For ghkm and exact: split flat phrases into binary ones [default: leave them]
        #[arg(long, alias = "binarize", value_name = "HOW")]
        #[serde(alias = "binarize")]
        binarise: Option<Binarisation>,
        /// For wf-dep2str: the most nodes in a structure that is not a whole family [default: 10]
        #[arg(long, value_name = "N")]
        max_members: Option<u16>,
        /// For dependency rules: the most nodes that are each given by word or by tag. With more, heads,
        /// leaves and internal nodes each change together [default: 7]
        #[arg(long, value_name = "N")]
        max_choices: Option<u16>,
        /// For dependency rules: the tags that can stand for a leaf; a last * matches any ending
        /// [default: N*,V*,ADJ,ADV,INTJ,PROPN,JJ*,RB*,AD,CD,FW]
        #[arg(long, value_name = "TAGS", value_delimiter = ',')]
        open_class: Option<Vec<String>>,
        /// Record which corpora each rule came from, as a feature `from_NAME` for each
        #[arg(skip)]
        #[serde(default)]
        provenance: bool,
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
        let (kind, is_hierarchical) = (self.kind, self.kind.is_hierarchical());
        ensure!(
            is_hierarchical || self.tier.is_empty(),
            "tiers are for hiero and fuzzy; drop them for {kind}"
        );
        let shared = if is_hierarchical { self.over(Limits::default()) } else { Limits::default() };
        let tiers = self.tier.iter().map(|tier| tier.over(shared));
        let grammar = Grammar {
            kind,
            nesting: self.nesting && is_hierarchical,
            max_rules: self.max_rules.unwrap_or(20_000_000),
            tiers: if self.tier.is_empty() { vec![shared] } else { tiers.collect() },
            tree_limits: (!is_hierarchical).then(|| self.tree_limits()),
            binarise: self.binarise.filter(|_| kind.spec().unit == Unit::Fragment),
            corpora: Vec::new(),
            provenance: self.provenance,
        };
        grammar.check()?;
        self.warn_of_unused();
        Ok(grammar)
    }

    fn tree_limits(&self) -> TreeLimits {
        let usual = TreeLimits::default();
        TreeLimits {
            max_frontier: self.max_frontier.unwrap_or(usual.max_frontier),
            max_depth: self.max_depth.unwrap_or(usual.max_depth),
            max_size: self.max_size.unwrap_or(usual.max_size),
            max_nodes: self.max_nodes.unwrap_or(usual.max_nodes),
            max_scope: self.max_scope.unwrap_or(usual.max_scope),
            normalise: self.normalise.unwrap_or(usual.normalise),
            max_members: self.max_members.unwrap_or(usual.max_members),
            max_choices: self.max_choices.unwrap_or(usual.max_choices),
            open_class: self.open_class.clone().unwrap_or(usual.open_class),
        }
    }

    fn warn_of_unused(&self) {
        let kind = self.kind;
        let sizes =
            [self.max_span, self.max_symbols, self.max_gaps, self.min_gaps, self.min_gap_width];
        let has_phrase_limit =
            sizes.iter().any(Option::is_some) || self.loose_source.or(self.loose_target).is_some();
        let composition = self.max_depth.or(self.max_size).or(self.max_nodes).or(self.max_scope);
        let reads = |limit| kind.spec().limits.contains(&limit);
        for (is_given, applies, what) in [
            (
                has_phrase_limit || self.nesting,
                kind.is_hierarchical(),
                "--nesting and the limits on phrase pairs",
            ),
            (self.max_frontier.is_some(), reads("max_frontier"), "--max-frontier"),
            (
                composition.is_some() || self.normalise.is_some(),
                reads("max_depth"),
                "the options for ghkm",
            ),
            (self.binarise.is_some(), kind.spec().unit == Unit::Fragment, "--binarise"),
            (self.max_members.is_some(), reads("max_members"), "--max-members"),
            (
                self.max_choices.is_some() || self.open_class.is_some(),
                reads("max_choices"),
                "the options for dependency rules",
            ),
        ] {
            if is_given && !applies {
                crate::support::progress::warn(format_args!("{kind} ignores {what}"));
            }
        }
    }
}
