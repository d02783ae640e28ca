//! The layouts of CoNLL rows, which are told apart by their columns.

/// The most columns that a layout needs.
const MAX_COLUMNS: usize = 10;

/// Where a layout has each field, counted from 0.
#[derive(Clone, Copy, PartialEq)]
pub struct Columns {
    /// Whether a row starts with the word's number. The word comes next, or else first.
    pub has_id: bool,
    /// The usual tag, and the one that `--xpos` prefers.
    tags: [usize; 2],
    head: usize,
}

pub struct Row<'a> {
    pub word: &'a str,
    pub tags: [&'a str; 2],
    pub head: &'a str,
}

pub fn fields(row: &str) -> impl Iterator<Item = &str> {
    let separator = if row.contains('\t') { '\t' } else { ' ' };
    // Two tabs in a row enclose an empty field. But if that gives more than a row's ten fields, the extra
    // tabs only line up the columns, as repeated spaces do.
    let is_padded = move || separator == ' ' || row.trim_end().matches('\t').count() > 9;
    let all = row.split(separator).map(|field| field.trim_matches(' '));
    all.filter(move |field| !field.is_empty() || !is_padded())
}

impl Columns {
    /// CoNLL-U and CoNLL-X: ID, FORM, LEMMA, UPOS, XPOS, FEATS, HEAD.
    pub const STANDARD: Self = Self { has_id: true, tags: [3, 4], head: 6 };
    /// CoreNLP: ID, word, lemma, tag, named entity, head, relation.
    const CORENLP: Self = Self { has_id: true, tags: [3, 3], head: 5 };
    /// The same without the named entity.
    const SIX: Self = Self { head: 4, ..Self::CORENLP };
    /// CoNLL-2009, in which the lemma, tag, features and head each have a gold and a predicted column.
    const GOLD_2009: Self = Self { has_id: true, tags: [4, 5], head: 8 };
    const PREDICTED_2009: Self = Self { head: 9, ..Self::GOLD_2009 };
    /// Malt-TAB: word, tag, head, and perhaps the relation.
    const MALT: Self = Self { has_id: false, tags: [1, 1], head: 2 };

    /// The layout that a row fits, if any.
    pub fn of(row: &str) -> Option<Self> {
        let is_number = |at: usize| fields(row).nth(at).is_some_and(|it| it.parse::<u32>().is_ok());
        if is_number(Self::STANDARD.head) {
            return Some(Self::STANDARD);
        }
        let (choices, otherwise): (&[Self], _) = match fields(row).count() {
            3 | 4 if row.contains('\t') => (&[Self::MALT], None),
            ..6 => (&[], None),
            6 => (&[Self::SIX], None),
            7 => (&[Self::CORENLP], Some(Self::STANDARD)),
            8..12 => (&[], Some(Self::STANDARD)),
            12.. => (&[Self::GOLD_2009, Self::PREDICTED_2009], Some(Self::STANDARD)),
        };
        choices.iter().copied().find(|columns| is_number(columns.head)).or(otherwise)
    }

    /// The layout of a sentence's first word. Only rows with IDs can be for something else.
    pub fn of_sentence<'a>(
        rows: impl Iterator<Item = &'a str>,
        is_no_word: fn(&str) -> bool,
    ) -> Self {
        let mut layouts = rows.map(|row| (Self::of(row), row));
        let first = layouts.find(|&(columns, row)| columns == Some(Self::MALT) || !is_no_word(row));
        first.and_then(|(columns, _)| columns).unwrap_or(Self::STANDARD)
    }

    /// Returns nothing unless the row is whole, and is that of the word with this number.
    pub fn read<'a>(
        self,
        mut fields: impl Iterator<Item = &'a str>,
        number: usize,
    ) -> Option<Row<'a>> {
        let mut row = [""; MAX_COLUMNS];
        row[..=self.head].iter_mut().try_for_each(|field| fields.next().map(|it| *field = it))?;
        let word = row[usize::from(self.has_id)];
        let is_next = !self.has_id || row[0].parse() == Ok(number);
        let tags = self.tags.map(|at| row[at]);
        (is_next && !word.is_empty()).then_some(Row { word, tags, head: row[self.head] })
    }
}
