//! Features, their one name each, and vectors of them.

use std::fmt;
use std::sync::{LazyLock, RwLock};

use anyhow::{Context, Result, bail, ensure};
use hashbrown::HashMap;

use super::functions::sparse_forms;
use crate::corpus::Interner;

static NAMES: LazyLock<RwLock<Interner>> = LazyLock::new(RwLock::default);

/// A word, a label or a plain feature, interned for the life of the process.
///
/// Threads race to number names, so nothing may be ordered by the numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Name(u32);

impl Name {
    pub fn of(text: impl AsRef<[u8]>) -> Self {
        let known = NAMES.read().expect("not poisoned").find(text.as_ref());
        Self(known.unwrap_or_else(|| NAMES.write().expect("not poisoned").intern(text.as_ref())))
    }

    pub fn text(self) -> String {
        String::from_utf8_lossy(NAMES.read().expect("not poisoned").names.get(self.0 as usize))
            .into()
    }
}

/// A kind of sparse feature, as its place among [`sparse_forms`], from 1.
#[derive(Clone, Copy)]
pub struct Sparse(usize);

impl Sparse {
    pub fn named(prefix: &str) -> Self {
        Self(1 + kinds().position(|kind| kind.0 == prefix).expect("its function lists it"))
    }

    #[inline(always)]
    pub fn of<const N: usize>(self, names: [Name; N]) -> Feature {
        Feature::new(self.0, &names)
    }
}

/// The prefix of each kind, and how many names follow it.
fn kinds() -> impl Iterator<Item = (&'static str, usize)> {
    sparse_forms().filter_map(|form| Some((form.split_once(':')?.0, form.matches(':').count())))
}

/// A kind, or 0 for a plain feature, and two names, packed so as to hash as one number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Feature(u64);

impl Feature {
    #[inline(always)]
    fn new(kind: usize, names: &[Name]) -> Self {
        let second = names.get(1).map_or(0, |name| name.0);
        Self((kind as u64) << 60 | u64::from(names[0].0) << 30 | u64::from(second))
    }

    pub fn plain(name: &str) -> Self {
        Self::new(0, &[Name::of(name)])
    }

    pub fn is_sparse(self) -> bool {
        self.0 >> 60 != 0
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
        match kinds().position(|kind| kind == (prefix, names.len())) {
            Some(kind) => Ok(Self::new(kind + 1, &names)),
            None => bail!(
                "\"{text}\" is no feature; those with a colon are {}",
                Vec::from_iter(sparse_forms()).join(", ")
            ),
        }
    }
}

/// The characters that would break a feature's name or an n-best line, with their escapes.
const ESCAPES: [(char, &str); 4] = [('%', "25"), (':', "3A"), ('=', "3D"), ('|', "7C")];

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
        let names = [self.0 >> 30, self.0].map(|bits| Name(bits as u32 % (1 << 30)));
        let Some((prefix, count)) =
            (self.0 >> 60).checked_sub(1).and_then(|kind| kinds().nth(kind as usize))
        else {
            return f.write_str(&names[0].text());
        };
        let escape = |name: &Name| {
            ESCAPES
                .iter()
                .fold(name.text(), |text, (char, code)| text.replace(*char, &format!("%{code}")))
        };
        write!(f, "{prefix}:{}", names[..count].iter().map(escape).collect::<Vec<_>>().join(":"))
    }
}

#[derive(Clone, Default)]
pub struct Weights(HashMap<Feature, f32>);

impl Weights {
    #[inline(always)]
    pub fn of(&self, feature: Feature) -> f32 {
        self.0.get(&feature).copied().unwrap_or(0.0)
    }

    pub fn set(&mut self, feature: Feature, weight: f32) {
        self.0.insert(feature, weight);
    }

    #[inline]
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
    places: HashMap<Feature, usize>,
}

impl FeatureVector {
    pub fn add(&mut self, feature: Feature, value: f32) {
        let place = *self.places.entry(feature).or_insert(self.values.len());
        match self.values.get_mut(place) {
            Some(known) => known.1 += value,
            None => self.values.push((feature, value)),
        }
    }

    pub fn of(&self, feature: Feature) -> f32 {
        self.places.get(&feature).map_or(0.0, |&place| self.values[place].1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_sparse_feature_fits_and_has_its_own_name() {
        for form in sparse_forms() {
            assert_eq!(Feature::parse(form).unwrap().to_string(), form);
        }
    }

    #[test]
    fn names_survive_any_word() {
        let feature = Sparse::named("pair").of(["a:b%3A", "|||="].map(Name::of));
        assert_eq!(feature.to_string(), "pair:a%3Ab%253A:%7C%7C%7C%3D");
        for feature in
            [feature, Sparse::named("insert").of([Name::of(":")]), Feature::plain("glue")]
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
