//! A glue grammar and a goal label of the user's own.
//!
//! Its rules have only gaps and the markers `<s>` and `</s>`. They may cover any number of words, and what they
//! make fills only the gaps of other glue rules.

use anyhow::{Context, Result, ensure};

use super::{GlueGrammar, Part, Pattern, build};
use crate::decode::builder::{GlueRule, RuleSetBuilder};
use crate::decode::config::Config;
use crate::decode::cycles::{Rewrite, depths};
use crate::decode::feature::Feature;
use crate::decode::grammar::{Line, read_lines};
use crate::decode::model::Model;
use crate::decode::name::{Labels, Name};
use crate::decode::rule::Token;
use crate::decode::settings::MustMatch;

/// Patterns are matched without binarising them, which takes time to the power of their gaps.
const MAX_GAPS: usize = 3;

pub struct OwnGlue {
    lines: Vec<Line>,
    /// The goal, and then the other roots of the rules. Only their target labels tell them apart.
    labels: Vec<Labels>,
}

/// A rule, ready to be built.
struct Shape {
    parts: Vec<Part>,
    /// For each gap, the labels that it asks for.
    gap_labels: Vec<Labels>,
    gaps: Vec<u32>,
    features: Vec<(Feature, f32)>,
}

impl OwnGlue {
    pub fn read(config: &Config, model: &Model) -> Result<Option<Self>> {
        let (mut lines, mut rewrites) = (Vec::new(), Vec::new());
        for file in config.grammar.iter().filter(|file| file.glue) {
            for (number, line) in read_lines(file)? {
                let place = format!("{}:{number}", file.path.display());
                check(&line).context(place.clone())?;
                if line.is_unary() {
                    let [root, gap] = [0, 1].map(|at| [line.labels[at][1]; 2]);
                    rewrites.push(Rewrite { root, gap, place });
                }
                lines.push(line);
            }
        }
        depths(&rewrites)?;
        let roots = || lines.iter().map(|line| line.labels[0]);
        let named = config.decoder.goal.as_ref().map(|goal| {
            let goal = Name::of(goal);
            roots().find(|root| root[1] == goal).unwrap_or([goal; 2])
        });
        let Some(goal) = named.or(roots().next()) else {
            ensure!(
                !config.has_own_glue(),
                "the glue grammar has no rule; remove it, or give a `goal`"
            );
            return Ok(None);
        };
        ensure!(
            model.must_match != MustMatch::None || roots().any(|root| root == goal),
            "no glue rule makes the goal, and the other rules' labels are ignored; set must_match = \"target\""
        );
        let mut labels = vec![goal];
        for root in roots() {
            labels.extend(labels.iter().all(|known| known[1] != root[1]).then_some(root));
        }
        Ok(Some(Self { lines, labels }))
    }

    pub fn features(&self) -> impl Iterator<Item = Feature> {
        self.lines
            .iter()
            .flat_map(|line| &line.features)
            .map(|it| it.0)
            .filter(|it| !it.is_sparse())
    }

    /// The rules, scored with the model's weights.
    pub fn build(&self, model: &Model) -> GlueGrammar {
        let patterns_of = |&label: &Labels| {
            let own = self.lines.iter().filter(|line| line.labels[0][1] == label[1]);
            let mut shapes = Vec::from_iter(own.map(|line| self.shape(line, model)));
            // The other grammars may make a glue label too.
            if model.must_match != MustMatch::None || label[1] == model.x {
                let (parts, gap_labels) = (vec![Part::Span], vec![model.labels_to_match(label)]);
                shapes.push(Shape { parts, gap_labels, gaps: vec![0], features: Vec::new() });
            }
            patterns(shapes, model)
        };
        let mut grammar = GlueGrammar(self.labels.iter().map(patterns_of).collect());
        let whole = GlueRule {
            gaps: &[0],
            starts_sentence: !grammar.uses(Part::Start),
            ends_sentence: !grammar.uses(Part::End),
            features: &[],
        };
        let rules = build(model, whole, &[]).into();
        grammar.0.push(vec![Pattern { parts: vec![Part::Glued(0)], rules }]);
        grammar
    }

    /// As in the other decoders, a glue rule counts as a rule, and its markers as words.
    fn shape(&self, line: &Line, model: &Model) -> Shape {
        let (mut gaps, mut gap_labels) = (line.labels[1..].iter(), Vec::new());
        let part = |symbol: &String| match symbol.as_str() {
            "<s>" => Part::Start,
            "</s>" => Part::End,
            _ => {
                let labels = *gaps.next().expect("each gap has labels");
                let glued = self.labels.iter().position(|label| label[1] == labels[1]);
                // To the search, all that glue makes is an `X`. Its nodes keep the labels apart.
                gap_labels.push(glued.map_or(model.labels_to_match(labels), |_| [model.x; 2]));
                glued.map_or(Part::Span, Part::Glued)
            }
        };
        let parts = line.source.iter().map(part).collect();
        let counts = [(model.built_in.rules, 1.0), (model.built_in.words, line.markers as f32)];
        Shape {
            parts,
            gap_labels,
            gaps: line.target.iter().filter_map(|token| Some(token.gap()? as u32)).collect(),
            features: line.features.iter().copied().chain(counts).collect(),
        }
    }
}

/// Groups the rules of one root by their source sides, and those by the labels of their gaps.
fn patterns(mut shapes: Vec<Shape>, model: &Model) -> Vec<Pattern> {
    let mut patterns = Vec::new();
    while let Some(parts) = shapes.first().map(|shape| shape.parts.clone()) {
        let mut alike = Vec::from_iter(shapes.extract_if(.., |shape| shape.parts == parts));
        let mut builder = RuleSetBuilder::new(model);
        while let Some(labels) = alike.first().map(|shape| shape.gap_labels.clone()) {
            for Shape { gaps, features, .. } in alike.extract_if(.., |it| it.gap_labels == labels) {
                builder.add_glue(GlueRule {
                    gaps: &gaps,
                    starts_sentence: parts.contains(&Part::Start),
                    ends_sentence: parts.contains(&Part::End),
                    features: &features,
                });
            }
            builder.end_group(if model.must_match == MustMatch::None {
                Vec::new()
            } else {
                labels
            });
        }
        patterns.push(Pattern { parts, rules: builder.finish().into() });
    }
    patterns
}

fn check(line: &Line) -> Result<()> {
    let word = |token: &Token| token.word().map(Name::text).unwrap_or_default();
    let target = Vec::from_iter(line.target.iter().map(word));
    let markers = [&line.source, &target].map(|side| {
        let side = Vec::from_iter(side.iter().map(String::as_str));
        let (starts, ends) = (side.first() == Some(&"<s>"), side.last() == Some(&"</s>"));
        let inside = &side[usize::from(starts)..side.len() - usize::from(ends)];
        inside.iter().all(|symbol| symbol.is_empty()).then_some((starts, ends))
    });
    ensure!(
        markers[0].is_some() && markers[0] == markers[1] && !line.source.is_empty(),
        "a glue rule has only gaps, with any <s> first and any </s> last on both sides; move this rule to another grammar"
    );
    ensure!(line.gaps() <= MAX_GAPS, "a glue rule has at most {MAX_GAPS} gaps; split this one");
    Ok(())
}
