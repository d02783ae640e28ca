//! Translates with synchronous grammars and language models.
//!
//! A sentence goes through three steps:
//!
//! 1. `parse` finds every rule that applies, and packs them into a `hypergraph`. If only one translation
//!    is allowed, `force` keeps just the derivations of that.
//! 2. `search` runs cube pruning over it. That adds the scores that no rule can have on its own,
//!    such as the language models', and leaves a `forest` of hypotheses.
//! 3. `kbest` reads derivations off the forest, best first.
//!
//! A *gap* is a nonterminal inside a rule, and its *filler* is the translation that is put there. A
//! *hypothesis* is a set of translations of one span that all later scoring treats alike.
//!
//! Each group of modules below imports only from itself and from the groups before it.

// Features and rules, as data.
mod config;
mod draft;
mod feature;
mod forms;
mod label_trie;
mod limits;
mod name;
mod rule;
mod settings;
mod target;

// How rules are scored.
mod functions;
mod model;
mod sentence_scorer;

// Where rules come from.
mod builder;
mod choose;
mod cycles;
mod glue;
mod grammar;
mod pieces;
mod ranking;
mod unary;
mod unknown;

// Parsing and search.
mod force;
mod forest;
mod hypergraph;
mod parse;
mod priority;
mod search;

// Reading the results.
mod derivation;
mod digest;
mod features_reader;
mod kbest;
mod layout;
mod mbr;
mod pruned_forest;
mod tree;
mod usage;

// All of it together.
mod decoder;
mod input;
mod loading;
mod translation;

pub use config::{Config, GrammarFile, GrammarFormat, LmFile, ModelFile, starting_weights};
pub use decoder::{Decoder, tree_shape};
pub use derivation::Derivation;
pub use feature::{Feature, FeatureVector, Weights};
pub use features_reader::FeaturesReader;
pub use forest::{Child, Forest, HypothesisId, Step};
pub use forms::{InputForms, MarkupMode, SOURCE_WORDS};
pub use grammar::{Compilation, CompiledFile, GlueUse, ListedRule, Unnamed, compile, read_lines};
pub use input::{InputPreparer, SourceReader};
pub use layout::Layout;
pub use limits::{READS_NO_TREES, check_n_best};
pub use name::Name;
pub use rule::Token;
pub use settings::{DecoderSettings, MustMatch, UnknownWords};
pub use translation::Translation;
pub use usage::{Usage, UsageSummary};

/// The name of a system's configuration in its folder.
pub const CONFIG: &str = "decoder.toml";

/// What an unknown word scores in Moses and Joshua, if no labels are listed for it.
pub const PEER_UNKNOWN_PENALTY: f64 = -100.0;
