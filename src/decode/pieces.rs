//! Cuts an unknown word into known ones.

use anyhow::Result;

use crate::prepare::is_unspaced;

/// A longer word is no compound, and would take long to cut.
const MAX_CHARACTERS: usize = 40;

/// In a script with spaces, a shorter piece is more likely to be known by chance.
const MIN_LETTERS: usize = 4;

/// The most letters that an inflection may add to a known word.
const MAX_ENDING: usize = 2;

/// The pieces that cover the most of a word, and then are fewest. Each is what `find` gave for it. There are none
/// if the word cannot be cut.
pub fn cut<T: Clone>(
    word: &str,
    mut find: impl FnMut(&str) -> Result<Option<T>>,
) -> Result<Vec<T>> {
    let (starts, characters): (Vec<_>, Vec<_>) = word.char_indices().unzip();
    // Names and numbers are better copied.
    let is_name = characters.iter().any(|it| it.is_uppercase() || it.is_ascii_digit());
    if characters.len() > MAX_CHARACTERS || is_name {
        return Ok(Vec::new());
    }
    // For each prefix that can be cut: how many characters are left out, and the pieces.
    let mut best: Vec<Option<(usize, Vec<T>)>> = vec![Some((0, Vec::new()))];
    for end in 1..=characters.len() {
        let mut found: Option<(usize, Vec<T>)> = None;
        // Of equal cuts the first wins, which has the shortest last piece.
        for start in (0..end).rev() {
            let Some((lost, pieces)) = &best[start] else { continue };
            let (part, is_last) = (&characters[start..end], end == characters.len());
            let text = &word[starts[start]..starts.get(end).copied().unwrap_or(word.len())];
            let is_long = part.len() >= MIN_LETTERS || part.iter().copied().all(is_unspaced);
            let next = match is_long.then(|| find(text)).transpose()?.flatten() {
                Some(piece) => (*lost, [&pieces[..], &[piece]].concat()),
                None if can_be_left_out(part, is_last) => (lost + part.len(), pieces.clone()),
                None => continue,
            };
            if found.as_ref().is_none_or(|it| (next.0, next.1.len()) < (it.0, it.1.len())) {
                found = Some(next);
            }
        }
        best.push(found);
    }
    Ok(best.pop().flatten().map(|(_, pieces)| pieces).unwrap_or_default())
}

fn can_be_left_out(part: &[char], is_last: bool) -> bool {
    match part {
        [only] if is_unspaced(*only) || *only == '-' => true,
        _ => is_last && part.len() <= MAX_ENDING,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn compounds_and_inflections_are_cut_and_names_are_not() {
        let known = ["haus", "boot", "hausboot", "fahrt", "an", "马", "雕", "像", "雕像", "2000"];
        for (word, expected) in [
            ("hausbootfahrt", "hausboot fahrt"),
            ("boot-fahrten", "boot fahrt"),
            ("马雕像", "马 雕像"),
            ("骏马", "马"),
            ("anfahrt", ""),
            ("fahrtwind", ""),
            ("hausBoot", ""),
            ("20001", ""),
            ("骏", ""),
        ] {
            let pieces = super::cut(word, |it| Ok(known.contains(&it).then(|| it.to_owned())));
            assert_eq!(pieces.unwrap().join(" "), expected, "{word}");
        }
    }
}
