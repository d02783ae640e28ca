//! Moses' rule table, with its glue grammar, lexical tables and configuration.

use std::collections::BTreeSet;
use std::io::Write;

use anyhow::Result;

use super::options::Labels;
use super::peer::{ConfigFiles, LanguageModel, Peer, Roots, System};
use super::spelling::Spelling;
use super::{Format, FormatSpec};
use crate::corpus::{Link, Side, WordId};
use crate::support::bytes::{ByteWriter, Sink, Strings};
use crate::support::number::{Number, put_index};
use crate::support::output::{CHUNK, Output};
use crate::syntax::entities::{self, escape};
use crate::table::lexicon::{Lexicon, NULL};
use crate::table::{ScoredRule, Table};

pub const SPEC: FormatSpec = FormatSpec {
    word: escape_word,
    gap: "[X][X] ",
    category: escape,
    peer: Some(Peer {
        escape,
        unescape: |word| entities::unescape(word).into(),
        starts_with_root: false,
        labels_unknown_words: true,
        splits_grammar_path: " \t",
        splits_lm_path: " \t",
        glue,
        configure,
    }),
    ..FormatSpec::plain(|spelling| {
        Box::new(Moses { spelling, labels: Default::default(), gap_positions: Vec::new() })
    })
};

/// The most nonterminals that a default build of Moses holds, including the label of glued spans.
const MAX_LABELS: usize = 10_000;

/// A space follows every word of a rule, so it is stored with the word, and both are copied at
/// once.
fn escape_word(word: &[u8], out: &mut Vec<u8>) {
    escape(word, out);
    out.push(b' ');
}

struct Moses<'a> {
    spelling: &'a Spelling,
    /// The root's and gaps' labels on each side, or none if all are X.
    labels: [Strings; 2],
    /// Each gap's position on both sides, by its number. Words write theirs to the unused entry 0,
    /// which saves a branch on whether a symbol is a gap.
    gap_positions: Vec<[u16; 2]>,
}

impl Format for Moses<'_> {
    fn write(&mut self, rule: &ScoredRule, out: &mut Vec<u8>) {
        if self.gap_positions.len() < rule.gaps + 1 {
            self.gap_positions.resize(rule.gaps + 1, [0; 2]);
        }
        let has_labels = Side::BOTH.iter().any(|&side| self.spelling.has_labels(rule, side));
        if has_labels {
            self.put_labelled_sides(rule, out);
        }
        ByteWriter::on(out, |writer| {
            if !has_labels {
                self.put_plain_side(rule, Side::Source, writer);
                self.put_plain_side(rule, Side::Target, writer);
            }
            put_numbers(rule.scores.values(), writer);
            writer.put_all(b"||| ");
            self.put_alignment(rule, writer);
            writer.put_all(b"||| ");
            put_numbers([rule.target_total, rule.source_total, rule.count], writer);
            writer.put_all(b"|||");
            if self.spelling.has_bins || !self.spelling.provenance.is_empty() {
                writer.with_vec(|out| self.spelling.put_indicators(rule, " 1", out));
            }
            writer.put_all(b" |||\n");
        });
    }
}

fn put_numbers<const N: usize>(values: [f64; N], writer: &mut ByteWriter) {
    for &value in &values {
        // About a third of the numbers are exactly 1, so those take a shortcut.
        if value == 1.0 {
            writer.put_all(b"1 ");
        } else {
            Number(value).write(writer);
            writer.push(b' ');
        }
    }
}

impl Moses<'_> {
    /// Writes a side whose labels are all X. Inlining this and [`Number::write`] saves 6% of the
    /// instructions of an export.
    #[inline(always)]
    fn put_plain_side(&mut self, rule: &ScoredRule, side: Side, writer: &mut ByteWriter) {
        let (gap_positions, put_symbol) =
            (&mut self.gap_positions[..], self.spelling.symbol_writer(side));
        let symbols = rule.sides[side as usize];
        for position in 0..symbols.len() {
            gap_positions[symbols[position].gap_number()][side as usize] = position as u16;
            put_symbol(symbols[position], writer);
        }
        writer.put_all(b"[X] ||| ");
    }

    #[inline(never)]
    fn put_labelled_sides(&mut self, rule: &ScoredRule, out: &mut Vec<u8>) {
        for side in Side::BOTH {
            self.spelling.labels(rule, side, &mut self.labels[side as usize]);
        }
        let put_label = |side: Side, index: usize, out: &mut Vec<u8>| {
            out.push(b'[');
            out.extend_from_slice(self.labels[side as usize].get(index));
            out.push(b']');
        };
        for side in Side::BOTH {
            for (position, symbol) in rule.sides[side as usize].iter().enumerate() {
                self.gap_positions[symbol.gap_number()][side as usize] = position as u16;
                if let Some(word) = symbol.word() {
                    self.spelling.put_word(side, word, out);
                } else {
                    Side::BOTH
                        .into_iter()
                        .for_each(|side| put_label(side, symbol.gap_number(), out));
                    out.push(b' ');
                }
            }
            put_label(side, 0, out);
            out.extend_from_slice(b" ||| ");
        }
    }

    /// Writes the links in order. Moses pairs up the gaps by links too, so theirs are merged in.
    fn put_alignment(&self, rule: &ScoredRule, writer: &mut ByteWriter) {
        let gaps = self.gap_positions[1..=rule.gaps]
            .iter()
            .map(|&[source, target]| Link { source, target });
        if rule.sides[0].len() > SHORT_SOURCE || rule.sides[1].len() > SHORT_TARGET {
            return writer.with_vec(|out| put_merged_links(rule.links, gaps, out));
        }
        // Reading a set of bits from the lowest up sorts the links without comparing them.
        let add = |set: u64, link: Link| set | 1 << link_bit(link);
        let mut set = gaps.fold(rule.links.iter().copied().fold(0, add), add);
        while set != 0 {
            writer.put_all(&LINK_TEXTS[set.trailing_zeros() as usize]);
            set &= set - 1; // Clears the lowest bit.
        }
    }
}

/// In a rule whose sides are no longer than these, every possible link has a bit of a `u64`.
const SHORT_SOURCE: usize = 6;
const SHORT_TARGET: usize = 10;

/// The bit of a link in a short rule. Its two decimal digits are the two positions.
fn link_bit(link: Link) -> u16 {
    10 * link.source + link.target
}

/// The text of each [`link_bit`], so that `LINK_TEXTS[12]` is "1-2 ".
const LINK_TEXTS: [[u8; 4]; 64] = {
    let (mut links, mut n) = ([[0; 4]; 64], 0);
    while n < 64 {
        links[n as usize] = [b'0' + n / 10, b'-', b'0' + n % 10, b' '];
        n += 1;
    }
    links
};

/// Writes the links of a rule of any length. Both lists are in order of source position.
#[inline(never)]
fn put_merged_links(words: &[Link], gaps: impl Iterator<Item = Link>, out: &mut Vec<u8>) {
    let mut put = |Link { source, target }| {
        for (index, after) in [(source, b'-'), (target, b' ')] {
            put_index(out, index.into());
            out.push(after);
        }
    };
    let mut gaps = gaps.peekable();
    for &link in words {
        std::iter::from_fn(|| gaps.next_if(|gap| gap.source < link.source)).for_each(&mut put);
        put(link);
    }
    gaps.for_each(put);
}

/// The glue rules: they start a sentence, end it, and append a span with any label that a rule or
/// an unknown word can have.
fn glue(roots: &Roots) -> String {
    let top = roots.glue_label(&[Side::Target]);
    let mut glue = format!(
        "<s> [X] ||| <s> [{top}] ||| 1 ||| 0-0 ||| 0\n\
         [X][{top}] </s> [X] ||| [X][{top}] </s> [{top}] ||| 1 ||| 0-0 1-1 ||| 0\n"
    );
    for label in &roots.sentences {
        let side = format!("<s> [X][{label}] </s>");
        glue += &format!("{side} [X] ||| {side} [{top}] ||| 1 ||| 0-0 1-1 2-2 ||| 0\n");
    }
    // The labels are sorted, but with X last.
    let labels: BTreeSet<_> =
        roots.rules.iter().map(|[_, target]| (target == "X", target)).collect();
    if labels.len() >= MAX_LABELS {
        crate::support::progress::warn(format_args!(
            "the rules have {} target labels, and Moses holds {MAX_LABELS} unless it is compiled with a larger moses_MaxNumNonterminals; export with --labels none, or extract with --nesting",
            labels.len()
        ));
    }
    for (_, label) in labels {
        let gaps = format!("[X][{top}] [X][{label}]");
        glue += &format!("{gaps} [X] ||| {gaps} [{top}] ||| 2.718 ||| 0-0 1-1 ||| 0\n");
    }
    glue
}

/// Moses counts glue rules among its phrases. An unknown word scores its label's log probability, or
/// −100 if there are no labels.
fn configure(system: &System) -> ConfigFiles {
    let System { rules, glue, unknown_labels, weights_file, settings, .. } = system;
    let table = "PhraseDictionaryMemory input-factor=0 output-factor=0";
    let mut features = format!(
        "UnknownWordPenalty\nWordPenalty\nPhrasePenalty\n\
         {table} name=TranslationModel0 num-features=4 table-limit={} path={}\n\
         {table} name=TranslationModel1 num-features=1 path={}\n",
        settings.rule_limit,
        rules.display(),
        glue.display()
    );
    let mut weights = format!(
        "UnknownWordPenalty0= {}\nWordPenalty0= {}\nPhrasePenalty0= {}\nTranslationModel0= {}\nTranslationModel1= {}\n",
        match unknown_labels {
            Some(_) => system.weight("p_e_given_f"),
            None => system.weight("unknown") / crate::decode::PEER_UNKNOWN_PENALTY,
        },
        -system.weight("words"),
        system.weight("rules"),
        system.score_weights().map(|weight| weight.to_string()).join(" "),
        system.weight("glue") - system.weight("rules")
    );
    for LanguageModel { index, path, order, weight } in system.language_models() {
        features += &format!("KENLM name=LM{index} factor=0 order={order} path={path}\n");
        weights += &format!("LM{index}= {weight}\n");
    }
    let unknown =
        unknown_labels.iter().map(|path| format!("[unknown-lhs]\n{}\n\n", path.display()));
    // Moses2 has no sparse features, and refuses their file.
    let bins = system.indicator_weights().filter(|&(_, weight)| weight != 0.0);
    let bins: String =
        bins.map(|(bin, weight)| format!("TranslationModel0_{bin} {weight}\n")).collect();
    let sparse =
        (!bins.is_empty()).then(|| format!("[weight-file]\n{}\n\n", weights_file.display()));
    let config = format!(
        "[input-factors]\n0\n\n[search-algorithm]\n3\n\n[inputtype]\n3\n\n[mapping]\n0 T 0\n1 T 1\n\n\
         [non-terminals]\nX\n\n[max-chart-span]\n{}\n1000\n\n[cube-pruning-pop-limit]\n{}\n\n{}\
         {}[feature]\n{features}\n[weight]\n{weights}",
        settings.distortion_limit,
        settings.pop_limit,
        unknown.collect::<String>(),
        sparse.unwrap_or_default()
    );
    ConfigFiles { config, weights: bins }
}

/// Writes the table of w(e|f) to the first output, and that of w(f|e) to the second.
pub fn write_lexical_tables(table: &Table, outputs: Vec<Output>) -> Result<()> {
    let vocabulary = table.vocabulary()?;
    let (lexicon, spelling) = (
        Lexicon::load(table, &vocabulary)?,
        Spelling::new(&vocabulary, &SPEC, Labels::None, false),
    );
    let mut tables = outputs.into_iter().zip([Side::Target, Side::Source]);
    tables.try_for_each(|(output, predicted)| {
        write_lexical_table(&lexicon, &spelling, predicted, output)
    })
}

/// Each line is the predicted word, the given word and the probability.
fn write_lexical_table(
    lexicon: &Lexicon,
    spelling: &Spelling,
    predicted: Side,
    mut output: Output,
) -> Result<()> {
    let put_word = |side: Side, word: WordId, out: &mut Vec<u8>| {
        if word == NULL {
            return out.extend_from_slice(b"NULL ");
        }
        let start = out.len();
        spelling.put_word(side, word, out);
        // The real word "NULL" has its N escaped, to tell it from the empty word.
        if &out[start..] == b"NULL " {
            out.splice(start..=start, *b"&#78;");
        }
    };
    let mut text = Vec::new();
    for (words, probabilities) in lexicon.pairs() {
        for side in [predicted, predicted.other()] {
            put_word(side, words[side as usize], &mut text);
        }
        writeln!(text, "{:.7}", probabilities[predicted as usize])?;
        if text.len() >= CHUNK {
            output.write(&mut text)?;
        }
    }
    output.write(&mut text)?;
    output.finish()
}
