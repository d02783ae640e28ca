//! The choice of what to do with capital letters, as a flag or a key gives it.

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

/// What is done with capital letters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Case {
    /// Give each sentence's first word its usual case
    #[default]
    True,
    /// Put everything in lower case
    Lower,
    /// Change nothing
    Keep,
}

const CASES: [(&str, Case); 3] =
    [("true", Case::True), ("lower", Case::Lower), ("keep", Case::Keep)];

impl<'de> Deserialize<'de> for Case {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // A binary format cannot say what it holds, and has the number of the variant.
        if deserializer.is_human_readable() {
            return deserializer.deserialize_any(CaseVisitor);
        }
        let case = CASES.get(u32::deserialize(deserializer)? as usize);
        case.map(|it| it.1).ok_or_else(|| de::Error::custom("unknown case"))
    }
}

/// Reads a name, or the boolean that `case = true` gives when its quotes are forgotten.
struct CaseVisitor;

impl Visitor<'_> for CaseVisitor {
    type Value = Case;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(r#""true", "lower" or "keep""#)
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<Case, E> {
        value
            .then_some(Case::True)
            .ok_or_else(|| E::invalid_value(de::Unexpected::Bool(value), &self))
    }

    fn visit_str<E: de::Error>(self, name: &str) -> Result<Case, E> {
        let case = CASES.iter().find(|it| it.0 == name);
        case.map(|it| it.1).ok_or_else(|| E::invalid_value(de::Unexpected::Str(name), &self))
    }
}

impl JsonSchema for Case {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Case".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "What is done with capital letters.",
            "enum": ["true", "lower", "keep", true],
        })
    }
}
