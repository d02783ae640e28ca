//! What a pair takes from the corpus that it is in: its tiers, its weight and its provenance.

use anyhow::{Result, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Grammar;
use crate::counts::Weight;

/// The tiers that a corpus belongs to, one bit for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct TierSet(pub u8);

impl TierSet {
    pub const CAPACITY: usize = 8;
    pub const FIRST: Self = Self(1);

    /// Every one of a grammar's tiers.
    pub fn all(tiers: usize) -> Self {
        Self(u8::MAX >> (Self::CAPACITY - tiers))
    }

    pub fn insert(&mut self, tier: usize) {
        self.0 |= 1 << tier;
    }

    pub fn iter(self) -> impl Iterator<Item = usize> {
        (0..Self::CAPACITY).filter(move |tier| self.0 >> tier & 1 == 1)
    }
}

/// Corpus weights are whole numbers of these parts, so that weighted counts still cancel exactly.
const THOUSAND: u32 = 1000;

/// One corpus of a grammar that tells its corpora apart.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct CorpusSettings {
    /// Absent unless the grammar has provenance.
    pub name: Option<String>,
    pub tiers: TierSet,
    pub weight_in_thousandths: u32,
}

/// The byte that a table keeps with each pair. It is an index into the grammar's `corpora`, or if there
/// are none, a [`TierSet`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Domain(pub u8);

impl Domain {
    /// That of the one corpus of a grammar with one tier.
    pub const ONLY: Self = Self(TierSet::FIRST.0);

    /// That of a pair whose corpus is not known. It is in every tier, and has weight 1.
    pub const ANY: Self = Self(u8::MAX);
}

/// Turns the weight of an occurrence into what all the copies of its pair add to a count.
#[derive(Clone, Copy)]
pub struct Multiplier {
    copies: Weight,
    thousandths: Option<u32>,
}

impl Multiplier {
    /// Each occurrence is rounded by itself, so a sum does not depend on how they are grouped.
    #[inline]
    pub fn of(self, weight: Weight) -> Weight {
        let whole = Weight::from(THOUSAND);
        let weighted = |parts: u32| ((weight * Weight::from(parts) + whole / 2) / whole).max(1);
        self.copies * self.thousandths.map_or(weight, weighted)
    }

    /// What one link adds to its word pair's count. Only the ratios of those matter, so this is exact.
    pub fn of_link(self) -> Weight {
        self.copies * Weight::from(self.thousandths.unwrap_or(1))
    }
}

impl Grammar {
    /// Takes each corpus' name, tiers and weight, and returns its domain.
    pub fn set_corpora(&mut self, corpora: &[(Option<&str>, TierSet, f64)]) -> Result<Vec<Domain>> {
        if !self.provenance && corpora.iter().all(|corpus| corpus.2 == 1.0) {
            return Ok(corpora.iter().map(|corpus| Domain(corpus.1.0)).collect());
        }
        ensure!(
            corpora.len() <= u8::MAX.into(),
            "weights and provenance allow at most 255 corpora; give one corpus a list of files"
        );
        for (number, &(name, tiers, weight)) in (1..).zip(corpora) {
            let parts = weight * f64::from(THOUSAND);
            ensure!(
                (0.001..=100.0).contains(&weight) && (parts - parts.round()).abs() < 1e-6,
                "corpus {number} has the weight {weight}; give from 0.001 to 100, with at most three decimals"
            );
            let is_plain =
                |name: &str| name.chars().all(|it| it.is_alphanumeric() || "_-".contains(it));
            ensure!(
                !self.provenance || name.is_some_and(|name| !name.is_empty() && is_plain(name)),
                "provenance names a feature after each corpus; give corpus {number} a `name` of letters, digits, _ and -"
            );
            let name = name.filter(|_| self.provenance).map(String::from);
            self.corpora.push(CorpusSettings {
                name,
                tiers,
                weight_in_thousandths: parts.round() as u32,
            });
        }
        Ok((0..corpora.len() as u8).map(Domain).collect())
    }

    pub fn has_provenance_for(&self, domain: Domain) -> bool {
        self.provenance && usize::from(domain.0) < self.corpora.len()
    }

    pub fn tiers_of(&self, domain: Domain) -> TierSet {
        let as_tiers = TierSet(domain.0 & TierSet::all(self.tiers.len()).0);
        self.corpora.get(usize::from(domain.0)).map_or(as_tiers, |corpus| corpus.tiers)
    }

    pub fn multiplier(&self, domain: Domain, copies: Weight) -> Multiplier {
        let corpus = self.corpora.get(usize::from(domain.0));
        Multiplier { copies, thousandths: corpus.map(|corpus| corpus.weight_in_thousandths) }
    }

    /// By corpus, the name of the feature that its rules have. There are none without provenance.
    pub fn provenance_features(&self) -> Vec<String> {
        self.corpora.iter().flat_map(|it| &it.name).map(|name| format!("from_{name}")).collect()
    }
}
