//! The vocabulary as one format writes it, escaped once rather than once for each rule.

use super::FormatSpec;
use super::options::Labels;
use crate::corpus::{NameKind, Names, Side, WordId};
use crate::extract::labelled::Node;
use crate::extract::rule::Symbol;
use crate::support::bytes::{ByteWriter, Short, Sink, Strings, short};
use crate::syntax::{Category, write_label_text};
use crate::table::{COUNT_BINS, ScoredRule, Vocabulary};

/// Appends the escaped form of a name.
pub type Escape = fn(&[u8], &mut Vec<u8>);

pub struct Spelling {
    names: Names<Strings>,
    /// For each side, by [`Symbol::index`], the text of a gap and of each word in a fixed 16 bytes,
    /// so that it is copied in one move. A word that does not fit is taken from `names`.
    short_symbols: [Vec<Short>; 2],
    /// The source words unescaped, since a dependency rule's label may have one in it.
    raw_source_words: Strings,
    escape_label: Escape,
    /// How the format writes the backslash of a label such as `A\B`.
    backslash: Vec<u8>,
    labels: Labels,
    /// Whether rules are given their count bins as features, for the sake of tuned weights.
    pub has_bins: bool,
    /// The feature of each corpus, if the table has provenance.
    pub provenance: Vec<String>,
}

impl Spelling {
    pub fn new(vocabulary: &Vocabulary, spec: &FormatSpec, labels: Labels, has_bins: bool) -> Self {
        let FormatSpec { word, category, .. } = *spec;
        let mut spelling = Self {
            names: Names::default(),
            short_symbols: Default::default(),
            raw_source_words: vocabulary[NameKind::Word(Side::Source)].clone(),
            escape_label: category,
            backslash: Vec::new(),
            labels,
            has_bins,
            provenance: Vec::new(),
        };
        category(b"\\", &mut spelling.backslash);
        for kind in NameKind::ALL {
            let escape = if matches!(kind, NameKind::Word(_)) { word } else { category };
            let names = &mut spelling.names[kind];
            vocabulary[kind].iter().for_each(|name| names.push_with(|out| escape(name, out)));
            names.pad();
        }
        spelling.short_symbols = Side::BOTH.map(|side| {
            let words = spelling.names[NameKind::Word(side)].iter();
            [spec.gap.as_bytes()].into_iter().chain(words).map(short).collect()
        });
        spelling
    }

    /// Returns a function that writes a symbol of one side, and every gap as the same text.
    pub fn symbol_writer(&self, side: Side) -> impl Fn(Symbol, &mut ByteWriter) {
        let short_symbols = &self.short_symbols[side as usize][..];
        // With the inlining of `moses` and `Number`, this saves 6% of the instructions of an
        // export.
        #[inline(always)]
        move |symbol, writer| match &short_symbols[symbol.index()] {
            short @ [.., len @ ..16] => writer.put(short, usize::from(*len)),
            _ => writer.with_vec(|out| self.put_long_word(side, symbol, out)),
        }
    }

    #[cold]
    fn put_long_word(&self, side: Side, symbol: Symbol, out: &mut Vec<u8>) {
        self.put_word(side, symbol.word().expect("a gap is short"), out);
    }

    pub fn put_word(&self, side: Side, word: WordId, out: &mut Vec<u8>) {
        self.names[NameKind::Word(side)].piece(word.index()).put::<32>(out);
    }

    /// Writes a space, the name and `after` for the rule's count bin, if bins are exported, and for each
    /// corpus that it came from.
    pub fn put_indicators(&self, rule: &ScoredRule, after: &str, out: &mut Vec<u8>) {
        let bin = self.has_bins.then(|| rule.count_bin()).flatten().map(|bin| COUNT_BINS[bin].1);
        for name in bin.into_iter().chain(self.provenance_of(rule)) {
            out.extend([" ", name, after].iter().flat_map(|text| text.bytes()));
        }
    }

    pub fn provenance_of(&self, rule: &ScoredRule) -> impl Iterator<Item = &str> {
        rule.notes.corpora().map(|corpus| self.provenance[corpus].as_str())
    }

    /// Whether any label of the rule on this side can be other than X.
    pub fn has_labels(&self, rule: &ScoredRule, side: Side) -> bool {
        rule.has_labels() && self.labels.keeps(side)
    }

    /// Fills `labels` with the text of the root's label on one side, and then of each gap's.
    #[inline]
    pub fn labels(&self, rule: &ScoredRule, side: Side, labels: &mut Strings) {
        labels.clear();
        if self.has_labels(rule, side) {
            rule.labels(side)
                .for_each(|label| labels.push_with(|out| self.put_label(side, label, out)));
        } else if !rule.nodes.is_empty() && side == Side::Source && self.labels.keeps(side) {
            labels.push(b"X");
            Node::all(rule.nodes).for_each(|node| self.push_condition(node, labels));
        } else {
            (0..=rule.gaps).for_each(|_| labels.push(b"X"));
        }
    }

    /// A dependency rule's gap is labelled with the tag or the head word that it asks for.
    fn push_condition(&self, node: Node, labels: &mut Strings) {
        match node {
            Node::Tagged(tag) => labels.push_with(|out| {
                out.extend(b"tag:");
                self.put_category(Side::Source, Category(tag), out);
            }),
            Node::Headed(word) => labels.push_with(|out| {
                out.extend(b"word:");
                (self.escape_label)(self.raw_source_words.get(word as usize), out);
            }),
            _ => {}
        }
    }

    pub fn put_category(&self, side: Side, category: Category, out: &mut Vec<u8>) {
        out.extend(self.names[NameKind::Category(side)].get(category.0 as usize));
    }

    #[inline]
    pub fn put_label(&self, side: Side, label: &[u8], out: &mut Vec<u8>) {
        write_label_text(label, out, &self.backslash, &self.names[NameKind::Category(side)]);
    }
}

/// Appends the items with `separator` between them.
pub fn put_joined<T>(
    out: &mut Vec<u8>,
    items: impl IntoIterator<Item = T>,
    separator: u8,
    mut put: impl FnMut(T, &mut Vec<u8>),
) {
    let start = out.len();
    for item in items {
        put(item, out);
        out.push(separator);
    }
    out.truncate(start.max(out.len().saturating_sub(1)));
}
