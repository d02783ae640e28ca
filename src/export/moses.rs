//! Moses' rule table, with its glue grammar and lexical tables.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;

use super::options::Labels;
use super::spelling::Spelling;
use super::{ExportOptions, Format, FormatSpec};
use crate::bytes::{Strings, put_prefix};
use crate::corpus::{Side, WordId};
use crate::extract::rule::{MAX_GAPS, Symbol};
use crate::number::{Number, put_index};
use crate::output::{CHUNK, Output};
use crate::table::lexicon::{Lexicon, NULL};
use crate::table::{ScoredRule, Table};

pub const SPEC: FormatSpec = FormatSpec {
    header: "",
    spelling: |vocabulary, labels| Spelling::new(vocabulary, labels, escape_word, escape),
    writer: |spelling| {
        Box::new(Moses {
            spelling,
            labels: Default::default(),
            source: Vec::new(),
            source_total: Number::default(),
        })
    },
};

/// The escaping of Moses' own tokeniser. The ampersand is last, so that it is restored last.
const ESCAPES: [(u8, &str); 8] = [
    (b'|', "&#124;"),
    (b'<', "&lt;"),
    (b'>', "&gt;"),
    (b'\'', "&apos;"),
    (b'"', "&quot;"),
    (b'[', "&#91;"),
    (b']', "&#93;"),
    (b'&', "&amp;"),
];

fn escape(name: &[u8], out: &mut Vec<u8>) {
    for byte in name {
        let escape = ESCAPES.iter().find(|escape| escape.0 == *byte);
        out.extend_from_slice(
            escape.map_or(std::slice::from_ref(byte), |escape| escape.1.as_bytes()),
        );
    }
}

pub fn unescape(text: &str) -> String {
    let escapes = ESCAPES.iter().filter(|_| text.contains('&'));
    escapes.fold(text.into(), |text, (byte, escape)| {
        text.replace(escape, &char::from(*byte).to_string())
    })
}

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
        put_alignment(rule, out);
        out.extend_from_slice(b"|||");
        for count in [Number::new(rule.target_total), self.source_total, Number::new(rule.count)] {
            out.push(b' ');
            count.put(out);
        }
        out.extend_from_slice(b" ||| |||\n");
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
fn put_alignment(rule: &ScoredRule, out: &mut Vec<u8>) {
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
    let [sources, targets] = rule.sides.each_ref().map(|symbols| {
        let mut places = [0u16; MAX_GAPS + 1];
        for (position, symbol) in symbols.iter().enumerate() {
            places[symbol.gap().unwrap_or(0) as usize] = position as u16;
        }
        places
    });
    let mut gap = 1;
    for link in rule.links {
        while gap <= rule.gaps && sources[gap] < link.source {
            put(sources[gap].into(), targets[gap].into());
            gap += 1;
        }
        put(link.source.into(), link.target.into());
    }
    (gap..=rule.gaps).for_each(|gap| put(sources[gap].into(), targets[gap].into()));
}

/// The files that go with the rules. They are opened first, so that a bad path costs no time.
pub struct Companions {
    glue: Option<Output>,
    lexical_tables: Vec<Output>,
    labels: Labels,
}

impl Companions {
    pub fn create(options: &ExportOptions) -> Result<Self> {
        let create = |path: PathBuf| Output::create(Some(&path));
        Ok(Self {
            glue: options.glue_path().map(create).transpose()?,
            lexical_tables: options
                .lexical_paths()
                .into_iter()
                .flatten()
                .map(create)
                .collect::<Result<_>>()?,
            labels: options.labels,
        })
    }

    /// `root_labels` has the target labels of the roots of the rules that were written.
    pub fn write(self, table: &Table, root_labels: &BTreeSet<String>) -> Result<()> {
        if let Some(mut output) = self.glue {
            output.write(&mut glue(root_labels).into())?;
            output.finish()?;
        }
        if self.lexical_tables.is_empty() {
            return Ok(());
        }
        let vocabulary = table.vocabulary()?;
        let (lexicon, spelling) =
            (Lexicon::load(table, &vocabulary)?, (SPEC.spelling)(&vocabulary, self.labels));
        let mut tables = self.lexical_tables.into_iter().zip([Side::Target, Side::Source]);
        tables.try_for_each(|(output, predicted)| {
            write_lexical_table(&lexicon, &spelling, predicted, output)
        })
    }
}

/// Starts a sentence, ends it, and appends a span under any root label or an unknown word's X.
fn glue(root_labels: &BTreeSet<String>) -> String {
    let labels: Vec<_> =
        root_labels.iter().map(String::as_str).filter(|&label| label != "X").collect();
    let mut top = String::from(if labels.is_empty() { "S" } else { "Q" });
    while root_labels.contains(&top) {
        top.push('Q');
    }
    let mut glue = format!(
        "<s> [X] ||| <s> [{top}] ||| 1 ||| 0-0 ||| 0\n\
         [X][{top}] </s> [X] ||| [X][{top}] </s> [{top}] ||| 1 ||| 0-0 1-1 ||| 0\n"
    );
    for label in labels.into_iter().chain(["X"]) {
        let gaps = format!("[X][{top}] [X][{label}]");
        glue += &format!("{gaps} [X] ||| {gaps} [{top}] ||| 2.718 ||| 0-0 1-1 ||| 0\n");
    }
    glue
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
