//! From one sentence pair to its weighted rules. Nothing here does I/O.
//!
//! For each tier: enumerate the phrase pairs (`phrases`), keep those that nest (`nesting`), choose
//! gaps in each (`gaps`), add up the choices that give the same rule (`combine`), and pack each
//! rule with its alignment and labellings (`spell`, in the layout of [`rule`]).

mod combine;
mod gaps;
mod grammar;
mod nesting;
mod options;
mod phrases;
pub mod rule;
mod spell;

pub use grammar::{Grammar, GrammarKind, Limits, Loose, TierSet};
pub use nesting::keep_uncrossed;
pub use options::GrammarOptions;
pub use phrases::{PhraseFinder, PhrasePair};

use crate::corpus::{Column, Reason, Reject, SentencePair};
use crate::counts::{Records, Weight, weight};
use crate::syntax::CategoryCodes;
use combine::Combiner;
use gaps::GapChooser;
use spell::Speller;

/// Rules are handed on once this many choices of gaps have been combined, which bounds memory.
const BATCH: usize = 1 << 14;

/// The pair would give too much, and so gave nothing.
#[derive(Debug)]
pub enum TooMany {
    Phrases,
    Rules,
}

impl TooMany {
    pub fn reject(self) -> Reject {
        let what = match self {
            Self::Phrases => format!("has more than {} phrase pairs", phrases::MAX_PHRASES),
            Self::Rules => "gives more rules than --max-rules allows".into(),
        };
        let problem = format!(
            "the pair {what}, as long sentences with few links do; lower --max-span, \
             --loose-source or --loose-target"
        );
        Reject { reason: Reason::TooManyRules, column: Column::Links, problem }
    }
}

/// For each side, whether each word of the vocabulary is punctuation.
type Punctuation = [Vec<bool>; 2];

/// What extraction needs to know of each side's vocabulary.
pub struct Glossary {
    pub punctuation: Punctuation,
    pub categories: [CategoryCodes; 2],
}

/// Extracts from one pair after another, keeping its buffers.
pub struct Extractor {
    grammar: Grammar,
    punctuation: Punctuation,
    finder: PhraseFinder,
    /// The phrase pairs of each tier.
    choosers: Vec<GapChooser>,
    combiner: Combiner,
    speller: Speller,
    records: Records,
}

impl Extractor {
    pub fn new(grammar: &Grammar, Glossary { punctuation, categories }: Glossary) -> Self {
        Self {
            grammar: grammar.clone(),
            punctuation,
            finder: PhraseFinder::default(),
            choosers: grammar.tiers.iter().map(GapChooser::new).collect(),
            combiner: Combiner::new(grammar.kind.has_labels()),
            speller: Speller::new(grammar.kind.has_labels(), categories),
            records: Records::default(),
        }
    }

    /// Gives the rules of `copies` copies of the pair to `emit`, in batches. A negative number
    /// retracts them. Returns the number of rule occurrences in one copy.
    pub fn extract(
        &mut self,
        pair: &SentencePair,
        tiers: TierSet,
        copies: Weight,
        mut emit: impl FnMut(&Records),
    ) -> Result<u64, TooMany> {
        self.speller.load(pair);
        let mut allowance = self.grammar.max_rules;
        for tier in tiers.iter() {
            let chooser = &mut self.choosers[tier];
            let limits = &self.grammar.tiers[tier];
            self.finder.find(pair, limits, &mut chooser.phrases)?;
            if self.grammar.nesting {
                let labellers = &self.speller.labellers;
                nesting::keep_nested(&mut chooser.phrases, pair, labellers, &self.punctuation);
            }
            allowance -= chooser.prepare(pair.lengths()[0], allowance)?;
        }
        for tier in tiers.iter() {
            self.emit_tier(tier, pair, copies, &mut emit);
        }
        Ok(self.grammar.max_rules - allowance)
    }

    fn emit_tier(
        &mut self,
        tier: usize,
        pair: &SentencePair,
        copies: Weight,
        emit: &mut impl FnMut(&Records),
    ) {
        let Self { choosers, combiner, speller, records, .. } = self;
        let chooser = &choosers[tier];
        combiner.load(&chooser.phrases, pair.lengths());
        speller.label(&chooser.phrases);
        let mut flush = |combiner: &mut Combiner| {
            combiner.drain(|rule| speller.spell(&chooser.phrases, rule, records));
            emit(records);
            records.clear();
        };
        chooser.for_each(|root, gaps, rules_of_root| {
            combiner.add(root, gaps, copies * weight::share(rules_of_root));
            if combiner.choices() >= BATCH {
                flush(combiner);
            }
        });
        flush(combiner);
    }
}
