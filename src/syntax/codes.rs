//! How a label is packed: as its *atoms*, each with the operator that follows it.
//!
//! A label such as `DT\NP/PP` joins categories with operators. An atom is usually a whole category, but
//! one whose own name has an operator, as CCG's `S\NP` does, is split there into several. So two labels
//! have the same bytes exactly when they have the same text, and workers need not share a table of
//! labels. Common atoms take one byte.

use super::Category;
use crate::support::bytes::{Strings, Unpacker, put_varint};

/// What follows an atom.
#[derive(Clone, Copy)]
pub enum Then {
    End,
    Times,
    Backslash,
    Slash,
}

const OPERATORS: [(u8, Then); 3] =
    [(b'*', Then::Times), (b'\\', Then::Backslash), (b'/', Then::Slash)];

/// The code of `X`, which is also the label on a side with no tree. Any other atom's code is its
/// number as a category, plus one.
const X: u32 = 0;

/// The largest code that fits six bits. It and any larger are written as `LONG` and then a varint of the
/// difference.
const LONG: u32 = 63;

fn operator(byte: u8) -> Option<Then> {
    OPERATORS.iter().find(|operator| operator.0 == byte).map(|operator| operator.1)
}

/// The pieces of a category's name between operators. Each needs a number as a category too.
pub fn atoms(name: &[u8]) -> impl Iterator<Item = &[u8]> {
    name.split(|&byte| operator(byte).is_some())
}

/// The packed form of each category of one side.
#[derive(Default)]
pub struct CategoryCodes {
    /// For each category, its packed atoms but for the last. Nearly all have just one, and so none here.
    leading: Strings,
    /// For each category, its last atom's code, and whether that is its only atom.
    last: Vec<(u32, bool)>,
}

impl CategoryCodes {
    /// `names` has the categories in order of number, and `number` gives an atom's number as a category.
    pub fn new(names: &Strings, number: impl Fn(&[u8]) -> u32) -> Self {
        let mut codes = Self::default();
        for name in names.iter() {
            let mut atoms = atoms(name).map(|atom| if atom == b"X" { X } else { number(atom) + 1 });
            let operators = || name.iter().filter_map(|&byte| operator(byte));
            codes.leading.push_with(|out| {
                operators().zip(&mut atoms).for_each(|(then, code)| put_code(out, code, then))
            });
            codes.last.push((
                atoms.next().expect("atoms outnumber operators"),
                operators().next().is_none(),
            ));
        }
        codes
    }

    /// Appends a category and the operator after it.
    #[inline]
    pub fn put(&self, out: &mut Vec<u8>, category: Category, then: Then) {
        let (code, is_whole) = self.last[category.0 as usize];
        if !is_whole {
            out.extend_from_slice(self.leading.get(category.0 as usize));
        }
        put_code(out, code, then);
    }

    /// Appends the label that is one whole category.
    pub fn put_whole(out: &mut Vec<u8>, category: Category) {
        put_code(out, category.0 + 1, Then::End);
    }

    /// Appends the label `X`.
    pub fn put_x(out: &mut Vec<u8>) {
        put_code(out, X, Then::End);
    }
}

/// Appends an atom as a byte with its code in the high six bits, and what follows it in the low two.
#[inline]
fn put_code(out: &mut Vec<u8>, code: u32, then: Then) {
    out.push((code.min(LONG) << 2) as u8 | then as u8);
    if code >= LONG {
        put_varint(out, (code - LONG).into());
    }
}

/// Takes one code, and the operator after it unless the label ends there.
#[inline]
fn take_code(from: &mut Unpacker) -> (u32, Option<u8>) {
    let byte = from.byte();
    let code = u32::from(byte >> 2);
    let then = usize::from(byte & 3).checked_sub(1).map(|index| OPERATORS[index].0);
    (if code == LONG { LONG + from.varint() as u32 } else { code }, then)
}

/// Splits the first packed label off `labels`.
#[inline]
pub fn split_label(labels: &[u8]) -> (&[u8], &[u8]) {
    let mut from = Unpacker(labels);
    while take_code(&mut from).1.is_some() {}
    labels.split_at(labels.len() - from.0.len())
}

/// What follows the first packed label, unless that is cut short or has an atom that is not among so
/// many `categories`.
#[inline]
pub fn try_take_label(labels: &[u8], categories: usize) -> Option<&[u8]> {
    let mut from = Unpacker(labels);
    loop {
        let byte = from.try_byte()?;
        let short = u64::from(byte >> 2);
        let code =
            if short == u64::from(LONG) { from.try_varint()?.checked_add(short)? } else { short };
        if code > categories as u64 {
            return None;
        }
        if byte & 3 == Then::End as u8 {
            return Some(from.0);
        }
    }
}

/// Appends the text of a packed label. `names` has the text of each category, and `backslash` is what
/// to write for that operator.
#[inline]
pub fn write_label_text(label: &[u8], out: &mut Vec<u8>, backslash: &[u8], names: &Strings) {
    let mut from = Unpacker(label);
    while !from.is_empty() {
        let (code, then) = take_code(&mut from);
        if code == X {
            out.push(b'X')
        } else {
            names.piece(code as usize - 1).put::<16>(out)
        }
        if then == Some(b'\\') { out.extend_from_slice(backslash) } else { out.extend(then) }
    }
}
