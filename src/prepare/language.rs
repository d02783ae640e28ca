//! The code that names a language.

use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Three-letter codes, as many corpora are named by, for languages that have rules of their own.
const LONG_CODES: &str = "eng:en fra:fr fre:fr deu:de ger:de spa:es ita:it por:pt cat:ca nld:nl \
    dut:nl ces:cs cze:cs rus:ru zho:zh chi:zh cmn:zh yue:zh jpn:ja tha:th";

/// The code of a language, such as "fr", "zh" or "pt-BR".
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(with = "String")]
pub struct Language(String);

impl Language {
    /// The code without its script or region, in two letters where we know them.
    pub fn primary(&self) -> &str {
        let code = self.0.split('-').next().unwrap_or_default();
        let mut pairs = LONG_CODES.split(' ').filter_map(|pair| pair.split_once(':'));
        pairs.find(|(long, _)| *long == code).map_or(code, |(_, short)| short)
    }
}

impl FromStr for Language {
    type Err = String;

    /// Takes any case, and `_` for `-`. Keeps the usual spelling: "zh-Hant-TW".
    fn from_str(code: &str) -> Result<Self, String> {
        let mut parts = code.split(['-', '_']);
        let mut usual = parts.next().unwrap_or_default().to_ascii_lowercase();
        let mut is_valid =
            (2..=3).contains(&usual.len()) && usual.bytes().all(|it| it.is_ascii_lowercase());
        for part in parts {
            is_valid &=
                (2..=8).contains(&part.len()) && part.bytes().all(|it| it.is_ascii_alphanumeric());
            let capitals = match part.len() {
                2 => 2,
                4 => 1,
                _ => 0,
            };
            usual.push('-');
            usual.extend(part.chars().enumerate().map(|(at, char)| match at < capitals {
                true => char.to_ascii_uppercase(),
                false => char.to_ascii_lowercase(),
            }));
        }
        is_valid.then_some(Self(usual)).ok_or_else(|| {
            format!("\"{code}\" is not a language code; give one such as en, fr, zh or pt-BR")
        })
    }
}

impl fmt::Display for Language {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

impl TryFrom<String> for Language {
    type Error = String;

    fn try_from(code: String) -> Result<Self, String> {
        code.parse()
    }
}

impl From<Language> for String {
    fn from(language: Language) -> Self {
        language.0
    }
}
