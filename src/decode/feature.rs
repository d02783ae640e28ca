//! Features, their names, and their weights.
//!
//! A *plain* feature has a fixed name, such as `glue`. A *sparse* one is a template filled in with
//! one or two words or labels, such as `pair:chat:cat`.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::{Context, Result, bail, ensure};
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::name::Name;

/// Every template of sparse features: a prefix, and a placeholder for each name.
const TEMPLATES: [&str; 5] =
    ["root:F:E", "source_subst:A:B", "target_subst:A:B", "pair:F:E", "insert:E"];

/// The prefix of each template, and how many names follow it.
fn templates() -> impl Iterator<Item = (&'static str, usize)> {
    TEMPLATES.iter().filter_map(|form| Some((form.split_once(':')?.0, form.matches(':').count())))
}

/// An index into [`TEMPLATES`].
#[derive(Clone, Copy)]
pub struct Template(usize);

impl Template {
    pub fn named(prefix: &str) -> Self {
        Self(templates().position(|(known, _)| known == prefix).expect("TEMPLATES lists it"))
    }

    pub fn of<const N: usize>(self, names: [Name; N]) -> Feature {
        Feature::pack(Some(self), &names)
    }
}

/// A feature, packed into one number so that its weight is quick to look up.
///
/// The top 4 bits hold its template's index plus one, or 0 if it is plain. Two names follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
// Rules hold millions, each beside an `f32`, and full alignment would pad such a pair by a third.
#[repr(Rust, packed(4))]
pub struct Feature(u64);

const NAME_BITS: u32 = 30;

impl Feature {
    fn pack(template: Option<Template>, names: &[Name]) -> Self {
        let template = template.map_or(0, |template| template.0 as u64 + 1);
        let (first, second) = (names[0].0, names.get(1).map_or(0, |name| name.0));
        Self(template << (2 * NAME_BITS) | u64::from(first) << NAME_BITS | u64::from(second))
    }

    fn template(self) -> Option<Template> {
        ((self.0 >> (2 * NAME_BITS)) as usize).checked_sub(1).map(Template)
    }

    /// The second means nothing unless the template takes two.
    fn names(self) -> [Name; 2] {
        [self.0 >> NAME_BITS, self.0].map(|bits| Name(bits as u32 % (1 << NAME_BITS)))
    }

    pub fn plain(name: &str) -> Self {
        Self::pack(None, &[Name::of(name)])
    }

    /// A feature that another decoder's grammar names. If that is no name here, it is escaped.
    pub fn foreign(name: &str) -> Self {
        Self::parse(name).unwrap_or_else(|_| Self::plain(&escape(name)))
    }

    pub fn is_sparse(self) -> bool {
        self.template().is_some()
    }

    pub fn parse(text: &str) -> Result<Self> {
        let Some((prefix, rest)) = text.split_once(':') else {
            ensure!(
                !text.is_empty() && !text.contains([' ', '\t', '=', '|']),
                "\"{text}\" cannot name a feature; use no space, = or |"
            );
            return Ok(Self::plain(text));
        };
        let names =
            rest.split(':').map(|name| unescape(name).map(Name::of)).collect::<Option<Vec<_>>>();
        let names = names
            .with_context(|| format!("the feature \"{text}\" has a stray %; write it as %25"))?;
        match templates().position(|template| template == (prefix, names.len())) {
            Some(index) => Ok(Self::pack(Some(Template(index)), &names)),
            None => {
                bail!("\"{text}\" is no feature; those with a colon are {}", TEMPLATES.join(", "))
            }
        }
    }
}

/// The characters that would break a feature's name or an n-best line, with their escapes.
const ESCAPES: [(char, &str); 4] = [('%', "25"), (':', "3A"), ('=', "3D"), ('|', "7C")];

fn escape(text: &str) -> String {
    ESCAPES.iter().fold(text.into(), |text, (char, code)| text.replace(*char, &format!("%{code}")))
}

fn unescape(text: &str) -> Option<String> {
    let mut parts = text.split('%');
    let mut plain = String::from(parts.next()?);
    for part in parts {
        let (char, code) = ESCAPES.iter().find(|(_, code)| part.starts_with(code))?;
        plain.push(*char);
        plain += &part[code.len()..];
    }
    Some(plain)
}

impl fmt::Display for Feature {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let names = self.names();
        let Some((prefix, count)) = self.template().and_then(|it| templates().nth(it.0)) else {
            return f.write_str(&names[0].text());
        };
        let names: Vec<_> = names[..count].iter().map(|name| escape(&name.text())).collect();
        write!(f, "{prefix}:{}", names.join(":"))
    }
}

impl TryFrom<String> for Feature {
    type Error = anyhow::Error;

    fn try_from(name: String) -> Result<Self> {
        Self::parse(&name)
    }
}

impl From<Feature> for String {
    fn from(feature: Feature) -> Self {
        feature.to_string()
    }
}

/// A feature that is not listed has the weight 0.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Weights(HashMap<Feature, f32>);

impl Weights {
    pub fn of(&self, feature: Feature) -> f32 {
        self.0.get(&feature).copied().unwrap_or(0.0)
    }

    pub fn set(&mut self, feature: Feature, weight: f32) {
        self.0.insert(feature, weight);
    }

    pub fn dot(&self, features: &[(Feature, f32)]) -> f32 {
        features.iter().map(|&(feature, value)| self.of(feature) * value).sum()
    }
}

impl FromIterator<(Feature, f32)> for Weights {
    fn from_iter<I: IntoIterator<Item = (Feature, f32)>>(weights: I) -> Self {
        Self(weights.into_iter().collect())
    }
}

/// Features with their values, in the order that they first fired.
#[derive(Clone, Default)]
pub struct FeatureVector {
    pub values: Vec<(Feature, f32)>,
    indices: HashMap<Feature, usize>,
}

impl FeatureVector {
    pub fn add(&mut self, feature: Feature, value: f32) {
        let index = *self.indices.entry(feature).or_insert(self.values.len());
        match self.values.get_mut(index) {
            Some(known) => known.1 += value,
            None => self.values.push((feature, value)),
        }
    }

    pub fn clear(&mut self) {
        self.values.clear();
        self.indices.clear();
    }

    /// Those that are not 0, by name.
    pub fn named(&self) -> BTreeMap<String, f32> {
        let fired = self.values.iter().filter(|(_, value)| *value != 0.0);
        fired.map(|(feature, value)| (feature.to_string(), *value)).collect()
    }

    pub fn of(&self, feature: Feature) -> f32 {
        self.indices.get(&feature).map_or(0.0, |&index| self.values[index].1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_sparse_feature_fits_and_has_its_own_name() {
        for form in TEMPLATES {
            assert_eq!(Feature::parse(form).unwrap().to_string(), form);
        }
    }

    #[test]
    fn names_survive_any_word() {
        let feature = Template::named("pair").of(["a:b%3A", "|||="].map(Name::of));
        assert_eq!(feature.to_string(), "pair:a%3Ab%253A:%7C%7C%7C%3D");
        for feature in
            [feature, Template::named("insert").of([Name::of(":")]), Feature::plain("glue")]
        {
            assert_eq!(Feature::parse(&feature.to_string()).unwrap(), feature);
        }
        assert!(
            ["pair:a", "roots:a:b", "insert:5%", "a b"]
                .iter()
                .all(|name| Feature::parse(name).is_err())
        );
    }
}
