//! Statistics on which labels fill which gaps, as in Tables 4 to 6 of Chiang (2010).

use serde::{Deserialize, Serialize};

use super::derivation::Derivation;
use super::name::{Labels, Name};
use crate::corpus::Side;

/// How many rewrites a summary lists.
const COMMONEST: usize = 15;

/// Every substitution in some derivations.
#[derive(Default, Serialize, Deserialize)]
pub struct Usage {
    /// How many rules filled a gap of a glue rule.
    glued: usize,
    filled: Vec<Substitution>,
    /// The source words, and those of them that no rule translates.
    words: usize,
    unknown: usize,
}

/// The labels of a gap, and of the rule that filled it.
#[derive(Serialize, Deserialize)]
struct Substitution {
    gap: Labels,
    filler: Labels,
}

/// One side's substitutions, in percent of all of them.
#[derive(Serialize)]
pub struct UsageSummary {
    pub glue: f64,
    #[serde(rename = "match")]
    pub matching: f64,
    pub mismatch: f64,
    pub rewrites: Vec<Rewrite>,
}

#[derive(Serialize)]
pub struct Rewrite {
    pub gap: String,
    pub filler: String,
    pub percent: f64,
}

impl Usage {
    pub fn add(&mut self, derivation: &Derivation) {
        self.words += derivation.span.len();
        derivation.for_each(&mut |part| {
            self.unknown += usize::from(part.is_unknown_word());
            let fillers =
                part.children.iter().filter_map(|child| child.rule.labels().first().copied());
            match part.rule.labels().split_first() {
                Some((_, gaps)) => self.filled.extend(
                    gaps.iter().zip(fillers).map(|(&gap, filler)| Substitution { gap, filler }),
                ),
                None => self.glued += fillers.count(),
            }
        });
    }

    pub fn absorb(&mut self, other: Self) {
        self.glued += other.glued;
        self.filled.extend(other.filled);
        self.words += other.words;
        self.unknown += other.unknown;
    }

    pub fn percent_unknown(&self) -> f64 {
        100.0 * self.unknown as f64 / self.words.max(1) as f64
    }

    pub fn summary(&self, side: Side) -> UsageSummary {
        let percent =
            |count: usize| 100.0 * count as f64 / (self.glued + self.filled.len()).max(1) as f64;
        let texts = |Substitution { gap, filler }: &Substitution| {
            [gap[side as usize], filler[side as usize]].map(Name::text)
        };
        let mut all: Vec<_> = self.filled.iter().map(texts).collect();
        all.sort_unstable();
        let matching = all.iter().filter(|[gap, filler]| gap == filler).count();
        let mut groups: Vec<_> = all.chunk_by(|a, b| a == b).collect();
        groups.sort_by_key(|group| std::cmp::Reverse(group.len()));
        let rewrite = |group: &[[String; 2]]| Rewrite {
            gap: group[0][0].clone(),
            filler: group[0][1].clone(),
            percent: percent(group.len()),
        };
        UsageSummary {
            glue: percent(self.glued),
            matching: percent(matching),
            mismatch: percent(all.len() - matching),
            rewrites: groups.into_iter().take(COMMONEST).map(rewrite).collect(),
        }
    }
}
