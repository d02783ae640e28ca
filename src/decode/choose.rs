//! Applies the rule limit: picks which of a source side's rules the search will see.
//!
//! Where labels must match, the limit holds for each labelling of the gaps. Otherwise the common
//! labellings would crowd out the only rules that fit some fillers.

use anyhow::Result;
use hashbrown::HashMap;

use super::builder::RuleSetBuilder;
use super::draft::{Draft, RuleList};
use super::model::Model;
use super::name::Labels;
use super::rule::RuleSet;
use super::settings::MustMatch;
use super::target::Target;

pub struct Chosen {
    pub set: RuleSet,
    /// For each rule of the set, its index in the list that it was chosen from.
    pub indices: Vec<usize>,
}

/// The rules of a list that compete for the same places.
struct Pool {
    /// Empty if the gaps take any labels.
    gap_labels: Vec<Labels>,
    indices: Vec<usize>,
}

/// What rules are chosen for.
#[derive(Clone, Copy)]
pub struct Purpose<'a> {
    pub model: &'a Model,
    /// In forced decoding, every rule that fits this is chosen, and no other.
    pub target: Option<&'a Target>,
}

impl Purpose<'_> {
    fn rule_limit(self) -> usize {
        self.target.map_or(self.model.rule_limit, |_| usize::MAX)
    }

    /// A shortlist has half as many again, for other weights to choose from.
    fn rules_to_keep(self) -> usize {
        let limit = self.rule_limit();
        limit.saturating_add(if self.model.shortlisting.is_some() { limit / 2 } else { 0 })
    }
}

/// Builds the best rules of a list. `source` has their source words, with `None` for each gap.
pub fn best_rules<'a>(
    purpose: Purpose,
    source: &[Option<&str>],
    list: &mut impl RuleList<'a>,
) -> Result<Chosen> {
    let (model, limit, pools) =
        (purpose.model, purpose.rules_to_keep(), pools(purpose, source, list)?);
    let (mut builder, mut draft) = (RuleSetBuilder::new(model), Draft::default());
    let mut chosen = Vec::new();
    for Pool { gap_labels, mut indices } in pools {
        if indices.len() > limit {
            sort_by_estimate(&mut indices, &builder, list, &mut draft)?;
            indices.truncate(limit);
        }
        for &index in &indices {
            list.read_labels(index, &mut draft);
            list.read_body(index, &mut draft)?;
            builder.add(source, &draft);
        }
        builder.end_group(gap_labels);
        chosen.extend(indices);
    }
    Ok(Chosen { set: builder.finish_within(purpose.rule_limit()), indices: chosen })
}

/// The indices, in order, of the rules of a list that could be chosen if more were added to its end.
/// [`best_rules`] gives the same without the others.
pub fn contenders<'a>(
    purpose: Purpose,
    source: &[Option<&str>],
    list: &mut impl RuleList<'a>,
) -> Result<Vec<usize>> {
    let (builder, mut draft, mut kept) =
        (RuleSetBuilder::new(purpose.model), Draft::default(), Vec::new());
    // One more than the limit, since only a pool that exceeds it is sorted.
    let most = purpose.rules_to_keep().saturating_add(1);
    for Pool { mut indices, .. } in pools(purpose, source, list)? {
        if indices.len() > most {
            // The first gives the pool its place among the others.
            kept.push(indices[0]);
            sort_by_estimate(&mut indices, &builder, list, &mut draft)?;
            indices.truncate(most);
        }
        kept.extend(indices);
    }
    kept.sort_unstable();
    kept.dedup();
    Ok(kept)
}

fn pools<'a>(
    Purpose { model, target }: Purpose,
    source: &[Option<&str>],
    list: &mut impl RuleList<'a>,
) -> Result<Vec<Pool>> {
    let mut indices = Vec::from_iter(0..list.len());
    if let Some(target) = target {
        let mut draft = Draft::default();
        for index in std::mem::take(&mut indices) {
            list.read_body(index, &mut draft)?;
            let tokens = draft.target.iter().map(|token| token.map(|word| word.name));
            indices.extend(target.may_fit(tokens).then_some(index));
        }
    }
    if source.contains(&None) && model.must_match != MustMatch::None && !list.takes_any_label() {
        Ok(pools_by_labels(model, indices, list))
    } else {
        Ok(vec![Pool { gap_labels: Vec::new(), indices }])
    }
}

/// One pool for each labelling of the gaps, in order of first appearance.
fn pools_by_labels<'a>(
    model: &Model,
    indices: Vec<usize>,
    list: &mut impl RuleList<'a>,
) -> Vec<Pool> {
    let (mut pools, mut draft) = (Vec::new(), Draft::default());
    let mut pool_of = HashMap::<Vec<Labels>, usize>::new();
    for index in indices {
        list.read_labels(index, &mut draft);
        let gap_labels = &mut draft.labels[1..];
        gap_labels.iter_mut().for_each(|labels| *labels = model.labels_to_match(*labels));
        let pool = *pool_of.entry_ref(&*gap_labels).or_insert_with(|| {
            pools.push(Pool { gap_labels: gap_labels.to_vec(), indices: Vec::new() });
            pools.len() - 1
        });
        pools[pool].indices.push(index);
    }
    pools
}

/// Puts the most promising rules first. Equal ones keep their order.
fn sort_by_estimate<'a>(
    indices: &mut Vec<usize>,
    builder: &RuleSetBuilder,
    list: &mut impl RuleList<'a>,
    draft: &mut Draft<'a>,
) -> Result<()> {
    let mut estimates = Vec::with_capacity(indices.len());
    for index in indices.drain(..) {
        list.read_body(index, draft)?;
        estimates.push((builder.estimate(draft), index));
    }
    estimates.sort_by(|(a, _), (b, _)| b.total_cmp(a));
    indices.extend(estimates.into_iter().map(|(_, index)| index));
    Ok(())
}
