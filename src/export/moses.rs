//! Moses' rule table, with its glue grammar, lexical tables and configuration.

use std::collections::BTreeSet;
use std::io::Write;

use anyhow::Result;

use super::options::Labels;
use super::peer::{Peer, Roots, System};
use super::spelling::Spelling;
use super::{Format, FormatSpec};
use crate::bytes::{Strings, put_prefix};
use crate::corpus::{Side, WordId};
use crate::entities::{self, escape};
use crate::extract::rule::Symbol;
use crate::number::{Number, put_index};
use crate::output::{CHUNK, Output};
use crate::table::lexicon::{Lexicon, NULL};
use crate::table::{ScoredRule, Table};

pub const SPEC: FormatSpec = FormatSpec {
    word: escape_word,
    category: escape,
    peer: Some(Peer {
        escape,
        unescape: |word| entities::unescape(word).into(),
        starts_with_root: false,
        glue,
        configure,
    }),
    ..FormatSpec::plain(|spelling| {
        Box::new(Moses {
            spelling,
            labels: Default::default(),
            source: Vec::new(),
            places: Vec::new(),
            source_total: Number::default(),
        })
    })
};

/// Every word is followed by a space, so it is spelled with one.
fn escape_word(word: &[u8], out: &mut Vec<u8>) {
    escape(word, out);
    out.push(b' ');
}

struct Moses<'a> {
    spelling: &'a Spelling,
    /// The root's and gaps' labels on each side, or none if all are X.
    labels: [Strings; 2],
    /// The first field, and the total, of the rule before.
    source: Vec<u8>,
    source_total: Number,
    /// Each gap's position on both sides.
    places: Vec<[u16; 2]>,
}

impl Format for Moses<'_> {
    fn write(&mut self, rule: &ScoredRule, out: &mut Vec<u8>) {
        let has_labels = Side::BOTH.iter().any(|&side| self.spelling.has_labels(rule, side));
        if has_labels {
            Side::BOTH
                .into_iter()
                .for_each(|side| self.spelling.labels(rule, side, &mut self.labels[side as usize]));
        }
        if rule.opens_source || has_labels {
            let mut source = std::mem::take(&mut self.source);
            source.clear();
            self.put_side(rule, Side::Source, has_labels, &mut source);
            self.source = source;
            self.source_total = Number::new(rule.source_total);
        }
        out.extend_from_slice(&self.source);
        self.put_side(rule, Side::Target, has_labels, out);
        for score in rule.scores.values() {
            Number::new(score).put(out);
            out.push(b' ');
        }
        out.extend_from_slice(b"||| ");
        put_alignment(rule, &mut self.places, out);
        out.extend_from_slice(b"|||");
        for count in [Number::new(rule.target_total), self.source_total, Number::new(rule.count)] {
            out.push(b' ');
            count.put(out);
        }
        out.extend_from_slice(b" |||");
        self.spelling.put_bin(rule, " ", " 1", out);
        out.extend_from_slice(b" |||\n");
    }
}

impl Moses<'_> {
    #[inline(always)]
    fn put_side(&self, rule: &ScoredRule, side: Side, has_labels: bool, out: &mut Vec<u8>) {
        let put_label = |side: Side, index: u32, out: &mut Vec<u8>| {
            out.push(b'[');
            out.extend_from_slice(self.labels[side as usize].get(index as usize));
            out.push(b']');
        };
        for symbol in &rule.sides[side as usize] {
            match *symbol {
                Symbol::Word(word) => self.spelling.put_word(side, word, out),
                Symbol::Gap(gap) if has_labels => {
                    Side::BOTH.into_iter().for_each(|side| put_label(side, gap, out));
                    out.push(b' ');
                }
                Symbol::Gap(_) => out.extend_from_slice(b"[X][X] "),
            }
        }
        if has_labels {
            put_label(side, 0, out)
        } else {
            out.extend_from_slice(b"[X]")
        }
        out.extend_from_slice(b" ||| ");
    }
}

/// Moses ties a gap's two sides together by a link, among those of the words.
#[inline(always)]
fn put_alignment(rule: &ScoredRule, places: &mut Vec<[u16; 2]>, out: &mut Vec<u8>) {
    let mut put = |i: usize, j: usize| {
        if i < 10 && j < 10 {
            return put_prefix::<4>(out, &[b'0' + i as u8, b'-', b'0' + j as u8, b' '], 4);
        }
        for (index, after) in [(i, b'-'), (j, b' ')] {
            put_index(out, index);
            out.push(after);
        }
    };
    // Words write to place 0, which spares a branch.
    if places.len() <= rule.gaps {
        places.resize(rule.gaps + 1, [0; 2]);
    }
    for (side, symbols) in rule.sides.iter().enumerate() {
        for (position, symbol) in symbols.iter().enumerate() {
            places[symbol.gap().unwrap_or(0) as usize][side] = position as u16;
        }
    }
    let mut gaps = &places[1..=rule.gaps];
    for link in rule.links {
        while let [[source, target], rest @ ..] = gaps
            && *source < link.source
        {
            put((*source).into(), (*target).into());
            gaps = rest;
        }
        put(link.source.into(), link.target.into());
    }
    gaps.iter().for_each(|&[source, target]| put(source.into(), target.into()));
}

/// Starts a sentence, ends it, and appends a span under any root label or an unknown word's.
fn glue(roots: &Roots) -> String {
    let top = roots.top(1..2);
    let mut glue = format!(
        "<s> [X] ||| <s> [{top}] ||| 1 ||| 0-0 ||| 0\n\
         [X][{top}] </s> [X] ||| [X][{top}] </s> [{top}] ||| 1 ||| 0-0 1-1 ||| 0\n"
    );
    for label in &roots.sentences {
        let side = format!("<s> [X][{label}] </s>");
        glue += &format!("{side} [X] ||| {side} [{top}] ||| 1 ||| 0-0 1-1 2-2 ||| 0\n");
    }
    let labels: BTreeSet<_> =
        roots.rules.iter().map(|[_, target]| (target == "X", target)).collect();
    for (_, label) in labels {
        let gaps = format!("[X][{top}] [X][{label}]");
        glue += &format!("{gaps} [X] ||| {gaps} [{top}] ||| 2.718 ||| 0-0 1-1 ||| 0\n");
    }
    glue
}

/// Moses counts glue rules among its phrases, and an unknown word costs 100.
fn configure(system: &System) -> (String, String) {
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
        system.weight("unknown") / -100.0,
        -system.weight("words"),
        system.weight("rules"),
        system.score_weights().map(|weight| weight.to_string()).join(" "),
        system.weight("glue") - system.weight("rules")
    );
    for (index, path, order, weight) in system.models() {
        features += &format!("KENLM name=LM{index} factor=0 order={order} path={path}\n");
        weights += &format!("LM{index}= {weight}\n");
    }
    let unknown =
        unknown_labels.iter().map(|path| format!("[unknown-lhs]\n{}\n\n", path.display()));
    // Moses2 has no sparse features, and refuses their file.
    let bins = system.bin_weights().filter(|bin| bin.1 != 0.0);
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
    (config, bins)
}

/// The table of w(e|f), and then that of w(f|e).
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
        if &out[start..] == b"NULL " {
            out.splice(start..=start, *b"&#78;");
        }
    };
    let mut text = Vec::new();
    for words in lexicon.pairs() {
        for side in [predicted, predicted.other()] {
            put_word(side, words[side as usize], &mut text);
        }
        writeln!(text, "{:.7}", lexicon.get(words[0], words[1])[predicted as usize])?;
        if text.len() >= CHUNK {
            output.write(&mut text)?;
        }
    }
    output.write(&mut text)?;
    output.finish()
}
