//! Rules from a text file: another decoder's grammar, or a user's own for names and numbers.

mod cdec;
mod file;
mod line;
mod moses;
mod peer_glue;
mod travatar;

use std::sync::Arc;

use anyhow::{Result, bail};
use hashbrown::{HashMap, HashSet};

use super::{Grammar, Match, source_words, with_size};
use crate::decode::choose::best_rules;
use crate::decode::config::GrammarFile;
use crate::decode::draft::{Draft, RuleList, TargetWord};
use crate::decode::feature::Feature;
use crate::decode::model::Model;
use crate::decode::name::Name;
use crate::decode::rule::{RuleSet, Token};
use crate::extract::labelled::Node;
use crate::lm;
use crate::support::cache::{Cache, Resize};
use crate::table::Longer;
use line::Line;

/// What the file has for a source side, or for the start of one.
#[derive(Default)]
struct SourceEntry {
    lines: Vec<Line>,
    /// Whether a longer source side starts with this one.
    is_prefix: bool,
}

pub struct TextGrammar {
    /// By source side, with its symbols joined by spaces.
    sources: HashMap<String, SourceEntry>,
    target_words: HashMap<Name, TargetWord>,
    /// In order of first use, and as a set.
    dense_features: Vec<Feature>,
    known_features: HashSet<Feature>,
    /// The best rules of the source sides that have been looked up.
    chosen: Cache<String, Arc<RuleSet>>,
    /// Beside a table whose labels must match, a rule with the root `X` would fit no gap. So it is
    /// added once with each of these target labels instead.
    labels_for_x: Vec<Name>,
}

impl TextGrammar {
    pub fn read(
        file: &GrammarFile,
        model: &Model,
        labels_for_x: &[Name],
        memory: usize,
    ) -> Result<Self> {
        let counter = file.feature.as_deref().map(Feature::parse).transpose()?;
        let mut grammar = Self {
            sources: HashMap::new(),
            target_words: HashMap::new(),
            dense_features: Vec::new(),
            known_features: HashSet::new(),
            chosen: Cache::new(memory),
            labels_for_x: labels_for_x.into(),
        };
        for mut line in file::read(file)? {
            line.features.extend(counter.map(|counter| (counter, 1.0)));
            grammar.add(line, model);
        }
        let reserved = model.dense_features();
        if let Some(taken) = grammar.dense_features.iter().find(|it| reserved.contains(it)) {
            bail!(
                "{} uses the feature {taken}, which is the decoder's own; rename it",
                file.path.display()
            );
        }
        Ok(grammar)
    }

    /// Whether matching labels would restrict its rules, on the source side and on the target side.
    /// Source labels that only repeat the target's add nothing, and so do not count.
    pub fn labelled_sides(&self) -> [bool; 2] {
        let (x, lines) = (Name::of("X"), || self.sources.values().flat_map(|entry| &entry.lines));
        let labels = || lines().flat_map(|line| &line.labels);
        let has_gaps = lines().any(|line| line.gaps() > 0);
        let source = labels().any(|labels| labels[0] != x) && labels().any(|[a, b]| a != b);
        [has_gaps && source, has_gaps && labels().any(|labels| labels[1] != x)]
    }

    fn add(&mut self, line: Line, model: &Model) {
        for token in &line.target {
            if let Token::Word(name) = *token {
                self.target_words.entry(name).or_insert_with(|| model.target_word(&name.text()));
            }
        }
        for (feature, _) in &line.features {
            if !feature.is_sparse() && self.known_features.insert(*feature) {
                self.dense_features.push(*feature);
            }
        }
        for length in 1..line.source.len() {
            self.sources.entry(line.source[..length].join(" ")).or_default().is_prefix = true;
        }
        let lines = &mut self.sources.entry(line.source.join(" ")).or_default().lines;
        let [_, target_root] = line.labels[0];
        if self.labels_for_x.is_empty() || target_root != model.x {
            return lines.push(line);
        }
        for &label in &self.labels_for_x {
            lines.push_mut(line.clone()).labels[0][1] = label;
        }
    }
}

/// The rules of one source side.
struct TextRules<'a> {
    grammar: &'a TextGrammar,
    lines: &'a [Line],
}

impl<'a> RuleList<'a> for TextRules<'a> {
    fn len(&self) -> usize {
        self.lines.len()
    }

    fn read_labels(&mut self, rule: usize, draft: &mut Draft<'a>) {
        draft.labels.clone_from(&self.lines[rule].labels);
    }

    fn read_body(&mut self, rule: usize, draft: &mut Draft<'a>) -> Result<()> {
        let Line { target, links, features, .. } = &self.lines[rule];
        let words = &self.grammar.target_words;
        draft.target.clear();
        draft.target.extend(target.iter().map(|token| token.map(|name| &words[&name])));
        draft.links.clone_from(links);
        draft.features.clone_from(features);
        Ok(())
    }

    fn takes_any_label(&self) -> bool {
        let (x, mut gaps) = (Name::of("X"), self.lines.iter().flat_map(|line| &line.labels[1..]));
        !self.grammar.labels_for_x.is_empty() && gaps.all(|&[_, target]| target == x)
    }
}

impl Grammar for TextGrammar {
    /// A text rule has no head, and its gaps take any node of a dependency tree. The parser offers
    /// each node by its word and by its tag, and only the tag is taken, so that a rule applies
    /// once.
    fn find(&self, source: &[Node<&str>], _: &Match, model: &Model) -> Result<Match> {
        match source.last() {
            Some(Node::Head) => return Ok(Match::prefix_only()),
            Some(Node::Headed(_)) => return Ok(Match::default()),
            _ => {}
        }
        let source = source_words(source);
        let key = source.iter().map(|word| word.unwrap_or_default()).collect::<Vec<_>>().join(" ");
        let Some(SourceEntry { lines, is_prefix }) = self.sources.get(&key) else {
            return Ok(Match::default());
        };
        let choose = || {
            let chosen = best_rules(model, &source, &mut TextRules { grammar: self, lines })?;
            Ok(with_size(chosen.set))
        };
        let rules = lines.first().map(|_| self.chosen.get_or_make(&key, choose)).transpose()?;
        Ok(Match { rules, longer: Longer::anywhere_if(*is_prefix), ..Match::default() })
    }

    fn features(&self) -> Vec<Feature> {
        self.dense_features.clone()
    }

    fn for_each_text_value(&self, visit: &mut dyn FnMut(Feature, f32)) {
        let lines = self.sources.values().flat_map(|entry| &entry.lines);
        lines.flat_map(|line| &line.features).for_each(|&(feature, value)| visit(feature, value));
    }

    fn warn_of_escaping(&self, lm: &lm::Model) {
        let mut words: Vec<_> = self.target_words.keys().map(|name| name.text()).collect();
        // The word that is named must not depend on the order of a hash table.
        words.sort_unstable();
        lm::warn_of_escaping(lm, words.iter().map(String::as_bytes));
    }

    fn clear_cache(&self) {
        self.chosen.clear();
    }

    fn caches(&self) -> Vec<&dyn Resize> {
        vec![&self.chosen]
    }
}
