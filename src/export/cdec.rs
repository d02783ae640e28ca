//! cdec's grammar, whose form Joshua shares.

use std::f64::consts::{LN_10, LOG10_E};

use super::peer::{self, ConfigFiles, LanguageModel, Peer, Roots, System};
use super::spelling::Spelling;
use super::{Format, FormatSpec};
use crate::corpus::Side;
use crate::extract::rule::Symbol;
use crate::support::bytes::Strings;
use crate::support::number::put_index;
use crate::table::ScoredRule;

pub const SPEC: FormatSpec = FormatSpec {
    word: escape,
    category: peer::escape_label,
    peer: Some(Peer {
        escape,
        unescape: crate::syntax::entities::unescape_first,
        starts_with_root: true,
        labels_unknown_words: false,
        splits_grammar_path: "#",
        splits_lm_path: "# \t",
        glue,
        configure,
    }),
    ..FormatSpec::plain(|spelling| Box::new(Bracketed::new(spelling, put_features)))
};

/// cdec's names for the four scores.
const NAMES: [&str; 4] = ["FgivenE=", "LexFgivenE=", "EgivenF=", "LexEgivenF="];

/// Escapes the words that cdec would take for a separator or a gap, and those that would make it
/// read an input line as markup (`<`) or as a lattice (`(((`).
fn escape(word: &[u8], out: &mut Vec<u8>) {
    let is_misread =
        matches!(word, b"|||" | [b'[', _, .., b']'] | [b'<', _, ..] | [b'(', b'(', b'(', ..]);
    peer::escape_first(word, is_misread, out);
}

fn put_features(rule: &ScoredRule, out: &mut Vec<u8>) {
    peer::put_logarithms(rule, NAMES, -LOG10_E, out);
    out.extend(b"PhrasePenalty=1");
}

/// Writes `[X] ||| a [X,1] ||| [X,1] b ||| features ||| links`.
pub struct Bracketed<'a> {
    spelling: &'a Spelling,
    put_features: fn(&ScoredRule, &mut Vec<u8>),
    labels: [Strings; 2],
}

/// cdec has one label for both sides, so this writes `SOURCE:TARGET`, or `TARGET` if the source is
/// X.
pub fn put_label([source, target]: [&[u8]; 2], out: &mut Vec<u8>) {
    if source != b"X" {
        out.extend(source);
        out.push(b':');
    }
    out.extend(target);
}

impl<'a> Bracketed<'a> {
    pub fn new(spelling: &'a Spelling, put_features: fn(&ScoredRule, &mut Vec<u8>)) -> Self {
        Self { spelling, put_features, labels: Default::default() }
    }

    /// Writes `[LABEL,number]` for a gap, or `[LABEL]` for the root, whose number is 0.
    fn put_nonterminal(&self, number: usize, out: &mut Vec<u8>) {
        out.push(b'[');
        put_label(self.labels.each_ref().map(|labels| labels.get(number)), out);
        if number > 0 {
            out.push(b',');
            put_index(out, number);
        }
        out.push(b']');
    }
}

impl Format for Bracketed<'_> {
    fn write(&mut self, rule: &ScoredRule, out: &mut Vec<u8>) {
        Side::BOTH
            .into_iter()
            .for_each(|side| self.spelling.labels(rule, side, &mut self.labels[side as usize]));
        self.put_nonterminal(0, out);
        for side in Side::BOTH {
            out.extend(b" |||");
            for symbol in rule.sides[side as usize] {
                out.push(b' ');
                match *symbol {
                    Symbol::Word(word) => self.spelling.put_word(side, word, out),
                    Symbol::Gap(gap) => self.put_nonterminal(gap as usize, out),
                }
            }
        }
        out.extend(b" ||| ");
        (self.put_features)(rule, out);
        self.spelling.put_indicators(rule, "=1", out);
        if !rule.links.is_empty() {
            out.extend(b" ||| ");
            peer::put_links(rule, out);
        }
        out.push(b'\n');
    }
}

/// The label of each root, as [`put_label`] writes it.
pub fn labels(roots: &Roots) -> impl Iterator<Item = String> {
    roots.rules.iter().map(|both| {
        let mut label = Vec::new();
        put_label(both.each_ref().map(String::as_bytes), &mut label);
        String::from_utf8_lossy(&label).into()
    })
}

fn glue(roots: &Roots) -> String {
    let top = roots.glue_label(&Side::BOTH);
    let rules = |label| {
        format!(
            "[{top}] ||| [{label},1] ||| [1] ||| Glue=1\n[{top}] ||| [{top},1] [{label},2] ||| [1] [2] ||| Glue=1\n"
        )
    };
    labels(roots).map(rules).collect()
}

/// cdec's language models, scores and word penalty are all in base 10.
fn configure(system: &System) -> ConfigFiles {
    let System { rules, glue, weights_file, roots, settings, .. } = system;
    let mut config = format!(
        "formalism=scfg\ngrammar={}\nscfg_extra_glue_grammar={}\nscfg_no_hiero_glue_grammar=true\ngoal={}\n\
         add_pass_through_rules=true\nscfg_max_span_limit={}\ncubepruning_pop_limit={}\nweights={}\n\
         feature_function=WordPenalty\n",
        rules.display(),
        glue.display(),
        roots.glue_label(&Side::BOTH),
        settings.distortion_limit,
        settings.pop_limit,
        weights_file.display()
    );
    let scores = NAMES.iter().zip(system.score_weights());
    let mut weights: Vec<_> =
        scores.map(|(name, weight)| (name.replace('=', ""), -LN_10 * weight)).collect();
    for LanguageModel { index, path, weight, .. } in system.language_models() {
        config += &format!("feature_function=KLanguageModel -n LanguageModel{index} {path}\n");
        weights.push((format!("LanguageModel{index}"), LN_10 * weight));
    }
    let counts = [
        ("WordPenalty", -LN_10 * system.weight("words")),
        ("PhrasePenalty", system.weight("rules")),
        ("Glue", system.weight("glue")),
        ("PassThrough", system.weight("unknown") + system.weight("rules")),
    ];
    weights.extend(
        counts
            .into_iter()
            .chain(system.indicator_weights())
            .map(|(name, weight)| (name.into(), weight)),
    );
    let weights = weights.iter().map(|(name, weight)| format!("{name} {weight}\n")).collect();
    ConfigFiles { config, weights }
}
