//! Dependency-to-string rules: over a head and all its dependents (Xie, Mi and Liu 2011), or over
//! any well-formed structure.

use super::kind::{GrammarSpec, LabelUse, Unit};
use super::labelled::{Node, Occurrence, Site};
use super::phrases::LinkCounts;
use super::{Extractor, PhrasePair, TreeGrammar, TreeLimits, Visit};
use crate::corpus::{SentencePair, TreeUse};
use crate::counts::weight::UNIT;
use crate::support::bytes::Strings;
use crate::syntax::{Category, Dependencies, Family, Shape, Span};

pub static FAMILIES: GrammarSpec = GrammarSpec {
    unit: Unit::Family,
    trees: [TreeUse::Required(Shape::Dependencies), TreeUse::Dropped],
    limits: &["max_choices", "open_class"],
    labels: LabelUse::None,
    labelled_sides: &[],
    keeps_fragments: false,
    has_selection: false,
    extractor: |grammar, vocabulary| {
        let (takes_parts, tags) =
            (grammar.kind.spec().unit == Unit::Structure, vocabulary.categories[0].names.clone());
        Extractor::from_trees(grammar, move |limits| Dependency::new(takes_parts, limits, &tags))
    },
};

pub static WELL_FORMED: GrammarSpec = GrammarSpec {
    unit: Unit::Structure,
    limits: &["max_members", "max_choices", "open_class"],
    ..FAMILIES
};

/// The kinds of node that are generalised together, once there are too many to take one by one.
#[derive(Clone, Copy)]
enum Class {
    Head,
    Leaf,
    Internal,
}

/// What one member of a family can be in a rule.
#[derive(Clone, Copy)]
struct Options {
    class: Class,
    /// The least span of the target words that it links to.
    reach: Option<Span>,
    /// If it forms a phrase pair, and so can be a gap.
    gap: Option<Site>,
    has_tagged_form: bool,
}

#[derive(Default)]
struct Dependency {
    /// False for `dep2str`.
    takes_parts: bool,
    tree: Dependencies,
    rules: Generaliser,
}

/// Makes the rules of one family's structures.
#[derive(Default)]
struct Generaliser {
    limits: TreeLimits,
    /// By category.
    is_open_class: Vec<bool>,
    links: LinkCounts,
    options: Vec<Options>,
    /// Each member's packed source symbols: by word, and then by tag.
    forms: Strings,
    source: Vec<u8>,
    gaps: Vec<Site>,
    /// Whether a limit has left out some of the family's rules.
    is_bounded: bool,
    bounded_heads: u64,
}

impl Dependency {
    fn new(takes_parts: bool, limits: &TreeLimits, tags: &Strings) -> Self {
        let is_open_class = tags.iter().map(|tag| limits.is_open_class(tag)).collect();
        let rules = Generaliser { limits: limits.clone(), is_open_class, ..Default::default() };
        Self { takes_parts, rules, tree: Dependencies::default() }
    }
}

impl TreeGrammar for Dependency {
    fn load(&mut self, pair: &SentencePair) {
        self.tree.load(&pair.sides[0].tree);
        self.rules.links.load(pair);
    }

    fn for_each(&mut self, pair: &SentencePair, visit: Visit) -> bool {
        let rules = &mut self.rules;
        rules.bounded_heads = 0;
        self.tree.families().all(|family| {
            rules.load(pair, family);
            let (size, head, most) =
                (family.members.len(), family.head, rules.limits.max_members.into());
            let mut take = |range| rules.generalise(family, range, self.takes_parts, visit);
            let goes_on = if self.takes_parts {
                family.parts(most).all(take)
            } else {
                take(head..head + 1) && (size == 1 || take(0..size))
            };
            rules.is_bounded |= self.takes_parts && size > most + 1;
            rules.bounded_heads += u64::from(rules.is_bounded);
            goes_on
        })
    }

    fn bounded_heads(&self) -> u64 {
        self.rules.bounded_heads
    }
}

impl Generaliser {
    fn load(&mut self, pair: &SentencePair, family: Family) {
        self.options.clear();
        self.forms.clear();
        self.is_bounded = false;
        for (index, member) in family.members.iter().enumerate() {
            let word = pair.sides[0].words[member.word].0;
            let (class, by_word, is_open) = match (index == family.head, member.is_internal()) {
                (true, _) => (Class::Head, Node::Word(word), true),
                (_, true) => (Class::Internal, Node::Headed(word), true),
                _ => (Class::Leaf, Node::Word(word), self.is_open_class[member.tag.0 as usize]),
            };
            for form in [by_word, Node::Tagged(member.tag.0)] {
                self.forms.push_with(|out| {
                    (index == family.head)
                        .then_some(Node::Head)
                        .into_iter()
                        .chain([form])
                        .for_each(|node| node.put(out))
                });
            }
            let gap = self.links.phrase(pair, member.span).map(site);
            let reach = self.links.reach(pair, member.span);
            self.options.push(Options {
                class,
                reach,
                gap,
                has_tagged_form: is_open && gap.is_some(),
            });
        }
        self.forms.pad();
    }

    /// The structure's phrase pair, if the links let it give rules.
    fn align(&self, source: Span, options: &[Options], may_share: bool) -> Option<PhrasePair> {
        let reaches = || options.iter().filter_map(|member| member.reach);
        let target = reaches().reduce(Span::hull)?;
        let links = self.links.within(0, source);
        let is_apart = |(index, reach): (usize, Span)| {
            !reaches().take(index).any(|other| other.overlaps(reach))
        };
        let is_sound = links == self.links.within(1, target)
            && options.iter().all(|it| it.gap.is_some() || !matches!(it.class, Class::Internal))
            && (may_share || reaches().enumerate().all(is_apart));
        is_sound.then_some(PhrasePair { source, target, links })
    }

    /// Visits a structure's rules: one for each choice of the members that are given by their tags.
    fn generalise(
        &mut self,
        family: Family,
        range: std::ops::Range<usize>,
        may_share: bool,
        visit: Visit,
    ) -> bool {
        let options = &self.options[range.clone()];
        let Some(pair) = self.align(family.span(range.clone()), options, may_share) else {
            return true;
        };
        let free = || options.iter().filter(|member| member.has_tagged_form && options.len() > 1);
        let is_by_class = free().count() > self.limits.max_choices.into();
        let all = match is_by_class {
            true => free().fold(0, |classes, member| classes | 1 << member.class as u32),
            false => (1u32 << free().count()) - 1,
        };
        self.is_bounded |= is_by_class;
        (0..=all).filter(|choice| choice & !all == 0).all(|choice| {
            self.source.clear();
            self.gaps.clear();
            let mut place = 0;
            for (index, member) in range.clone().zip(options) {
                let bit = if is_by_class { member.class as u32 } else { place };
                let is_tagged = member.has_tagged_form && choice >> bit & 1 == 1;
                place += u32::from(member.has_tagged_form);
                let form = 2 * index + usize::from(is_tagged);
                self.forms.copy(form, form + 1, &mut self.source);
                if is_tagged || matches!(member.class, Class::Internal) {
                    self.gaps.extend(member.gap);
                }
            }
            visit(Occurrence {
                root: site(pair),
                gaps: &self.gaps,
                weight: UNIT,
                source: &self.source,
                fragments: &[],
            })
        })
    }
}

fn site(pair: PhrasePair) -> Site {
    Site { pair, labels: [Category(0); 2] }
}
