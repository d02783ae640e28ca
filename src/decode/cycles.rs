//! Orders the labels that unary rules rewrite, and refuses a cycle of them.

use anyhow::{Result, bail};
use hashbrown::HashMap;

use super::name::Labels;

/// A unary rule, which makes its root out of its gap.
pub struct Rewrite {
    pub root: Labels,
    pub gap: Labels,
    /// Its file and line.
    pub place: String,
}

/// For each rule, the length of the longest chain of rules that can come before it.
pub fn depths(rules: &[Rewrite]) -> Result<Vec<usize>> {
    // For each label: how many of the rules that make it are not placed yet, and the rules that take it.
    let (mut waiting, mut takers) = (HashMap::<Labels, usize>::new(), HashMap::<_, Vec<_>>::new());
    for (index, rule) in rules.iter().enumerate() {
        *waiting.entry(rule.root).or_default() += 1;
        takers.entry(rule.gap).or_default().push(index);
    }
    let mut ready =
        Vec::from_iter((0..rules.len()).filter(|&it| !waiting.contains_key(&rules[it].gap)));
    let (mut depths, mut depth) = (vec![None; rules.len()], 0);
    while !ready.is_empty() {
        for index in std::mem::take(&mut ready) {
            depths[index] = Some(depth);
            let left = waiting.entry(rules[index].root).and_modify(|left| *left -= 1).or_default();
            if *left == 0 {
                ready.extend(takers.get(&rules[index].root).into_iter().flatten());
            }
        }
        depth += 1;
    }
    let unplaced =
        Vec::from_iter(rules.iter().zip(&depths).filter(|it| it.1.is_none()).map(|it| it.0));
    if !unplaced.is_empty() {
        let cycle = find_cycle(&unplaced);
        let labels = cycle.iter().map(|rule| rule.root).chain([cycle[0].root]);
        bail!(
            "{}: unary rules form the cycle {}, and so could apply for ever; remove one of them, at {}",
            cycle[0].place,
            Vec::from_iter(labels.map(|labels| labels[1].text())).join(" -> "),
            Vec::from_iter(cycle.iter().map(|rule| &*rule.place)).join(", ")
        );
    }
    Ok(depths.into_iter().flatten().collect())
}

/// Each of these rules has a gap that another of them makes, so following gaps must come round.
fn find_cycle<'a>(rules: &[&'a Rewrite]) -> Vec<&'a Rewrite> {
    let makers: HashMap<_, _> = rules.iter().rev().map(|&rule| (rule.root, rule)).collect();
    let (mut path, mut met, mut label) = (Vec::new(), HashMap::new(), rules[0].root);
    while met.try_insert(label, path.len()).is_ok() {
        path.push(makers[&label]);
        label = makers[&label].gap;
    }
    path.split_off(met[&label])
}
