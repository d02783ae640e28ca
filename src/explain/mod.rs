//! Shows where rules and translations come from.

mod derivation;
mod pair;
mod picture;
mod rule;
mod trace;
mod translation;

pub use pair::{PairOptions, explain as pair};
pub use rule::{Origins, RuleOptions};
pub use translation::{Breakdown, TranslationOptions};
