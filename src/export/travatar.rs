//! Travatar's hierarchical rules, for its `fsm` storage.

use std::f64::consts::LN_10;

use super::peer::{self, ConfigFiles, LanguageModel, Peer, Roots, System};
use super::spelling::Spelling;
use super::{Format, FormatSpec};
use crate::corpus::Side;
use crate::extract::rule::Symbol;
use crate::support::bytes::Strings;
use crate::support::number::{Number, put_index};
use crate::table::ScoredRule;

pub const SPEC: FormatSpec = FormatSpec {
    word: escape,
    category: peer::escape_label,
    peer: Some(Peer {
        escape,
        unescape: crate::syntax::entities::unescape_first,
        starts_with_root: false,
        labels_unknown_words: false,
        splits_grammar_path: " ",
        splits_lm_path: " |",
        glue,
        configure,
    }),
    ..FormatSpec::plain(|spelling| Box::new(Travatar { spelling, labels: Strings::default() }))
};

/// Travatar's names for the four scores.
const NAMES: [&str; 4] = ["fgep=", "fgel=", "egfp=", "egfl="];

/// Words are written in quotes, so only those that look like a sentence marker or an escape need
/// one.
fn escape(word: &[u8], out: &mut Vec<u8>) {
    peer::escape_first(word, false, out);
}

struct Travatar<'a> {
    spelling: &'a Spelling,
    labels: Strings,
}

impl Travatar<'_> {
    fn put_side(&mut self, rule: &ScoredRule, side: Side, out: &mut Vec<u8>) {
        self.spelling.labels(rule, side, &mut self.labels);
        for symbol in rule.sides[side as usize] {
            match *symbol {
                Symbol::Word(word) => {
                    out.push(b'"');
                    self.spelling.put_word(side, word, out);
                    out.push(b'"');
                }
                Symbol::Gap(gap) => {
                    out.push(b'x');
                    put_index(out, gap as usize - 1);
                    out.push(b':');
                    out.extend(self.labels.get(gap as usize));
                }
            }
            out.push(b' ');
        }
        out.extend([b"@ ", self.labels.get(0), b" ||| "].into_iter().flatten());
    }
}

impl Format for Travatar<'_> {
    fn write(&mut self, rule: &ScoredRule, out: &mut Vec<u8>) {
        Side::BOTH.into_iter().for_each(|side| self.put_side(rule, side, out));
        peer::put_logarithms(rule, NAMES, 1.0, out);
        out.extend(b"p=1 w=");
        put_index(out, rule.sides[1].len() - rule.gaps);
        self.spelling.put_indicators(rule, "=1", out);
        out.extend(b" |||");
        for count in [rule.count, rule.source_total, rule.target_total] {
            out.push(b' ');
            Number(count).put(out);
        }
        out.extend(b" ||| ");
        peer::put_links(rule, out);
        out.push(b'\n');
    }
}

fn glue(roots: &Roots) -> String {
    let top = roots.glue_label(&Side::BOTH);
    let rules = |[source, target]: &[String; 2]| {
        format!(
            "x0:{source} @ {top} ||| x0:{target} @ {top} ||| glue=1\n\
             x0:{source} x1:{top} @ {top} ||| x0:{target} x1:{top} @ {top} ||| glue=1\n"
        )
    };
    roots.rules.iter().map(rules).collect()
}

/// Travatar's language models are in base 10, and an unknown word fires only `unk`.
fn configure(system: &System) -> ConfigFiles {
    let System { rules, glue, roots, settings, .. } = system;
    let scores = NAMES.iter().zip(system.score_weights());
    let mut weights: String = scores.map(|(name, weight)| format!("{name}{weight}\n")).collect();
    let [rules_weight, words, unknown] =
        ["rules", "words", "unknown"].map(|name| system.weight(name));
    let counts = [
        ("p", rules_weight),
        ("w", words),
        ("glue", system.weight("glue")),
        ("unk", unknown + rules_weight + words),
    ];
    weights.extend(
        counts
            .into_iter()
            .chain(system.indicator_weights())
            .map(|(name, weight)| format!("{name}={weight}\n")),
    );
    let mut lms = String::new();
    for LanguageModel { index, path, weight, .. } in system.language_models() {
        lms += &format!("{path}|lm_feat=lm{index},lm_unk_feat=lmunk{index}\n");
        weights += &format!("lm{index}={}\n", LN_10 * weight);
    }
    let sections = [
        ("tm_file", format!("{}\n{}\n", rules.display(), glue.display())),
        ("lm_file", lms),
        ("tm_storage", "fsm\n".into()),
        ("in_format", "word\n".into()),
        ("root_symbol", roots.glue_label(&Side::BOTH) + "\n"),
        ("hiero_span_limit", format!("{}\n1000\n", settings.distortion_limit)),
        ("search", "cp\n".into()),
        ("pop_limit", format!("{}\n", settings.pop_limit)),
        ("weight_vals", weights),
    ];
    let filled = sections.iter().filter(|(_, lines)| !lines.is_empty());
    let config = filled.map(|(name, lines)| format!("[{name}]\n{lines}\n")).collect();
    ConfigFiles { config, weights: String::new() }
}
