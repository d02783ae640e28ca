//! Rules from a text grammar: another decoder's, or a user's own for names and numbers.
//!
//! The text is compiled, ahead of time into a `file` or on opening into memory. Its rules then stay `packed`
//! until a sentence needs them.

mod compile;
mod file;
mod listing;
mod packed;

pub use compile::{Compilation, GlueUse, compile};
pub use file::CompiledFile;
pub use listing::ListedRule;

use std::sync::OnceLock;

use anyhow::{Result, bail};

use super::{ChosenRules, Grammar, Key, Match, Unnamed, cached, source_words};
use crate::decode::choose::{Purpose, best_rules};
use crate::decode::config::{GrammarFile, GrammarFormat};
use crate::decode::draft::{Draft, RuleList, TargetWord};
use crate::decode::feature::Feature;
use crate::decode::model::Model;
use crate::decode::name::Name;
use crate::decode::rule::RuleSet;
use crate::extract::labelled::Node;
use crate::lm;
use crate::support::cache::{Cache, Resize};
use crate::support::resources::Resources;
use crate::table::Longer;
use packed::CompiledRule;

pub struct CompiledGrammar {
    pub file: CompiledFile,
    /// By the file's word number, each made when it is first needed.
    target_words: Vec<OnceLock<TargetWord>>,
    /// Counts its rules.
    counter: Option<Feature>,
    chosen: ChosenRules,
    /// Beside a table whose labels must match, a rule with the root `X` would fit no gap. So it is
    /// added once with each of these target labels instead.
    labels_for_x: Vec<Name>,
}

impl CompiledGrammar {
    pub fn open(
        file: &GrammarFile,
        model: &Model,
        labels_for_x: &[Name],
        memory: usize,
    ) -> Result<Self> {
        let compiled = CompiledFile::of(file, model.has_own_glue)?;
        Self { counter: file.counter()?, ..Self::new(compiled, labels_for_x, memory) }
            .checked(model)
    }

    /// A grammar in cdec's format, for one sentence.
    pub fn of_sentence(
        path: &std::path::Path,
        model: &Model,
        labels_for_x: &[Name],
    ) -> Result<Self> {
        let one_thread =
            Resources { threads: Some(std::num::NonZeroUsize::MIN), ..Resources::default() };
        let unnamed = Unnamed::numbered(Unnamed::CDEC_PREFIX);
        let compiled = CompiledFile::of_text(
            (path, GrammarFormat::Cdec),
            &unnamed,
            model.has_own_glue,
            &one_thread,
        )?;
        Self::new(compiled, labels_for_x, 0).checked(model)
    }

    fn new(file: CompiledFile, labels_for_x: &[Name], memory: usize) -> Self {
        let target_words = file.header.target_words.iter().map(|_| OnceLock::new()).collect();
        Self {
            file,
            target_words,
            counter: None,
            chosen: Cache::new(memory),
            labels_for_x: labels_for_x.into(),
        }
    }

    fn checked(self, model: &Model) -> Result<Self> {
        let reserved = model.dense_features();
        if let Some(taken) = self.features().iter().find(|it| reserved.contains(it)) {
            let path = self.file.path.display();
            bail!("{path} uses the feature {taken}, which is the decoder's own; rename it");
        }
        Ok(self)
    }

    fn draft(&self, rule: CompiledRule, model: &Model) -> Draft<'_> {
        let CompiledRule { target, links, labels, mut features, .. } = rule;
        let word = |id: usize| {
            self.target_words[id]
                .get_or_init(|| model.target_word(&self.file.header.target_words[id]))
        };
        features.extend(self.counter.map(|counter| (counter, 1.0)));
        Draft {
            target: target.into_iter().map(|token| token.map(word)).collect(),
            links,
            labels,
            features,
        }
    }

    fn choose(&self, source: &[Option<&str>], packed: &[u8], purpose: Purpose) -> Result<RuleSet> {
        let (model, mut drafts) = (purpose.model, Vec::new());
        let is_gap = Vec::from_iter(source.iter().map(Option::is_none));
        for rule in self.file.unpack(packed, &is_gap) {
            let draft = self.draft(rule?, model);
            if self.labels_for_x.is_empty() || draft.labels[0][1] != model.x {
                drafts.push(draft);
                continue;
            }
            self.labels_for_x
                .iter()
                .for_each(|&label| drafts.push_mut(draft.clone()).labels[0][1] = label);
        }
        let mut gaps = drafts.iter().flat_map(|draft| &draft.labels[1..]);
        let takes_any_label = !self.labels_for_x.is_empty() && gaps.all(|&[_, it]| it == model.x);
        Ok(best_rules(purpose, source, &mut Drafts { drafts, takes_any_label })?.set)
    }
}

/// The rules of one source side.
struct Drafts<'a> {
    drafts: Vec<Draft<'a>>,
    takes_any_label: bool,
}

impl<'a> RuleList<'a> for Drafts<'a> {
    fn len(&self) -> usize {
        self.drafts.len()
    }

    fn read_labels(&mut self, rule: usize, draft: &mut Draft<'a>) {
        draft.labels.clone_from(&self.drafts[rule].labels);
    }

    fn read_body(&mut self, rule: usize, draft: &mut Draft<'a>) -> Result<()> {
        let Draft { target, links, features, .. } = &self.drafts[rule];
        draft.target.clone_from(target);
        draft.links.clone_from(links);
        draft.features.clone_from(features);
        Ok(())
    }

    fn takes_any_label(&self) -> bool {
        self.takes_any_label
    }
}

impl Grammar for CompiledGrammar {
    /// A text rule has no head, and its gaps take any node of a dependency tree. The parser offers
    /// each node by its word and by its tag, and only the tag is taken, so that a rule applies
    /// once.
    fn find(&self, source: &[Node<&str>], _: &Match, purpose: Purpose) -> Result<Match> {
        match source.last() {
            Some(Node::Head) => return Ok(Match::prefix_only()),
            Some(Node::Headed(_)) => return Ok(Match::default()),
            _ => {}
        }
        let source = source_words(source);
        let Some(key) = self.file.key_of(&source).map(Key::from_vec) else {
            return Ok(Match::default());
        };
        let (place, is_prefix) = self.file.find(&key)?;
        let choose = |place| {
            cached(&self.chosen, &key, purpose, || {
                self.choose(&source, self.file.read(place)?, purpose)
            })
        };
        let rules = place.map(choose).transpose()?;
        Ok(Match { rules, longer: Longer::anywhere_if(is_prefix), ..Match::default() })
    }

    fn unary_rules(&self, model: &Model) -> Result<Vec<(Draft<'_>, String)>> {
        let with_place = |rule: CompiledRule| {
            let place = format!("{}:{}", self.file.header.name, rule.line);
            (self.draft(rule, model), place)
        };
        self.file.unary_rules().map(|rule| rule.map(with_place)).collect()
    }

    fn features(&self) -> Vec<Feature> {
        let dense = self.file.features.iter().copied().filter(|it| !it.is_sparse());
        self.counter.into_iter().chain(dense).collect()
    }

    fn for_each_text_value(&self, visit: &mut dyn FnMut(Feature, f32)) -> Result<()> {
        self.counter.iter().for_each(|&counter| visit(counter, 1.0));
        self.file
            .for_each_rule(|_| true, |rule| rule.features.iter().for_each(|it| visit(it.0, it.1)))
    }

    fn warn_of_escaping(&self, lm: &lm::Model) {
        lm::warn_of_escaping(lm, self.file.header.target_words.iter().map(String::as_bytes));
    }

    fn check(&self) -> Result<()> {
        self.file.check()
    }

    fn chosen(&self) -> &ChosenRules {
        &self.chosen
    }

    fn caches(&self) -> Vec<&dyn Resize> {
        vec![&self.chosen]
    }
}
