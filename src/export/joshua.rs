//! Joshua's grammar, as Thrax writes it without feature names.

use std::f64::consts::LN_10;

use super::FormatSpec;
use super::cdec::{Bracketed, labels};
use super::peer::{self, ConfigFiles, LanguageModel, Peer, Roots, System};
use crate::corpus::Side;
use crate::syntax::entities::{escape_for_joshua, unescape_from_joshua};
use crate::table::ScoredRule;

pub const SPEC: FormatSpec = FormatSpec {
    word: escape,
    category: peer::escape_label,
    peer: Some(Peer {
        escape,
        unescape: unescape_from_joshua,
        starts_with_root: true,
        labels_unknown_words: true,
        splits_grammar_path: " \t",
        splits_lm_path: " \t",
        glue,
        configure,
    }),
    ..FormatSpec::plain(|spelling| Box::new(Bracketed::new(spelling, put_features)))
};

fn escape(word: &[u8], out: &mut Vec<u8>) {
    let word = escape_for_joshua(&String::from_utf8_lossy(word));
    peer::escape_first(word.as_bytes(), false, out);
}

/// Joshua negates each value that has no name, so the logarithms are written negated.
fn put_features(rule: &ScoredRule, out: &mut Vec<u8>) {
    peer::put_logarithms(rule, [""; 4], -1.0, out);
    out.push(b'1');
}

fn glue(roots: &Roots) -> String {
    let top = roots.glue_label(&Side::BOTH);
    let rule = |side: String, value: i8| format!("[{top}] ||| {side} ||| {side} ||| {value}\n");
    let ends = [rule("<s>".into(), 0), rule(format!("[{top},1] </s>"), 0)];
    let appends = labels(roots).map(|label| rule(format!("[{top},1] [{label},2]"), -1));
    let whole = roots.sentences.iter().map(|label| rule(format!("<s> [{label},1] </s>"), 0));
    ends.into_iter().chain(appends).chain(whole).collect()
}

/// Joshua's language models and word penalty are in base 10.
fn configure(system: &System) -> ConfigFiles {
    let System { rules, glue, roots, settings, .. } = system;
    let mut config = format!(
        "tm = thrax -owner pt -maxspan {} -path {}\ntm = thrax -owner glue -maxspan -1 -path {}\n\
         default-non-terminal = X\ngoal-symbol = {}\npop-limit = {}\nnum_translation_options = {}\n\
         top-n = 0\noutput-format = %s\nmark-oovs = false\nfeature-function = OOVPenalty\nfeature-function = WordPenalty\n",
        settings.distortion_limit,
        rules.display(),
        glue.display(),
        roots.glue_label(&Side::BOTH),
        settings.pop_limit,
        settings.rule_limit
    );
    for LanguageModel { index, path, order, weight } in system.language_models() {
        config += &format!(
            "feature-function = LanguageModel -lm_type berkeleylm -lm_order {order} -lm_file {path}\n"
        );
        config += &format!("lm_{index} {}\n", LN_10 * weight);
    }
    let own = system.score_weights().into_iter().chain([-system.weight("rules")]);
    config.extend(own.enumerate().map(|(index, weight)| format!("tm_pt_{index} {weight}\n")));
    let counts =
        [("tm_glue_0", system.weight("glue")), ("WordPenalty", -LN_10 * system.weight("words"))];
    config.extend(
        counts
            .into_iter()
            .chain(system.indicator_weights())
            .map(|(name, weight)| format!("{name} {weight}\n")),
    );
    ConfigFiles { config: config + &unknown_words(system), weights: String::new() }
}

/// Joshua's `OOVPenalty` is −100 for a copied word, or with an `oov-list` the log probability of its label.
/// In that case a second feature must count the copied words.
fn unknown_words(system: &System) -> String {
    let for_each = system.weight("unknown") + system.weight("rules");
    let Some(labels) = &system.unknown_labels else {
        return format!("OOVPenalty {}\n", for_each / crate::decode::PEER_UNKNOWN_PENALTY);
    };
    format!(
        "oov-list = {}\nfeature-function = PhrasePenalty -owner oov\nOOVPenalty {}\nPhrasePenalty {for_each}\n",
        labels.display(),
        system.weight("p_e_given_f")
    )
}
