//! Puts the rules of a set in the order that the search takes them, under the model's weights.

use super::label_trie::{self, LabelGroup};
use super::model::Model;
use super::rule::{RankedRule, RuleSet};

impl RuleSet {
    /// Ranks the best `limit` of each group. It can be called again when the weights have changed.
    pub fn rank(&mut self, model: &Model, limit: usize) {
        let (mut ranked, mut ranks) = (std::mem::take(&mut self.ranked), Vec::new());
        ranked.clear();
        ranked.reserve_exact(self.ends.len());
        let all = self.groups.is_empty().then_some(self.ends.len() as u32);
        let mut first = 0;
        for end in self.groups.iter().map(|group| group.end).chain(all) {
            let start = ranked.len();
            ranked.extend((first..end).map(|index| RankedRule { score: 0.0, index }));
            self.keep_best(&mut ranked, start, model, limit);
            ranks.extend(all.is_none().then_some(start as u32..ranked.len() as u32));
            first = end;
        }
        self.best = ranked.iter().map(|rule| rule.score).fold(f32::MIN, f32::max);
        let groups = self.groups.iter().zip(ranks).map(|(group, rules)| LabelGroup {
            gap_labels: &group.gap_labels,
            best: ranked.get(rules.start as usize).map_or(f32::MIN, |rule| rule.score),
            rules,
        });
        self.label_trie = label_trie::build(groups.collect(), self.best);
        self.ranked = ranked;
    }

    /// Scores and sorts the rules from `start` on. As when rules are first read, the limit goes by dense features.
    fn keep_best(&self, ranked: &mut Vec<RankedRule>, start: usize, model: &Model, limit: usize) {
        let (weights, lm_weights) = (&model.weights, model.lm_weights(&model.weights));
        let sort = |rules: &mut [RankedRule]| {
            rules.sort_unstable_by(|a, b| b.score.total_cmp(&a.score).then(a.index.cmp(&b.index)))
        };
        let score =
            |rule: &mut RankedRule| rule.score = self.rule(rule.index).score(weights, &lm_weights);
        if ranked.len() - start > limit {
            for rule in &mut ranked[start..] {
                score(rule);
                let sparse = self.rule(rule.index).features().iter().filter(|it| it.0.is_sparse());
                rule.score -=
                    sparse.map(|&(feature, value)| weights.of(feature) * value).sum::<f32>();
            }
            sort(&mut ranked[start..]);
            ranked.truncate(start + limit);
        }
        ranked[start..].iter_mut().for_each(score);
        sort(&mut ranked[start..]);
    }
}
