//! Guesses a corpus' languages from the names of its files.

use std::path::Path;

use crate::corpus::{Column, CorpusFiles, Side};
use crate::prepare::Language;

/// ISO 639's code for a language that is not known.
pub const UNDETERMINED: &str = "und";

/// Codes that are seldom anything else in a file's name.
const CODES: &str = "af am ar az be bg bn ca cs cy da de el en eo es et eu fa fi fr ga gl gu ha he hi hr hu \
    hy id is it ja ka kk km kn ko lo lt lv mk ml mn mr ms mt my nb ne nl nn no pa pl ps pt ro ru si sk sl sq \
    sr sv sw ta te th tl tr uk ur uz vi xh yo zh zu";

/// By side, from names such as `train.fr.gz`, `fr/train.txt` or, for both sides, `train.fr-en.tsv`.
pub fn guess(files: &CorpusFiles) -> [Option<Language>; 2] {
    let codes = |column| files.list(column).first().map(|path| codes_in(path)).unwrap_or_default();
    let mut both = codes(Column::Both);
    let guesses = match both.len() {
        2.. => [both.swap_remove(both.len() - 2), both.pop().expect("there were two")].map(Some),
        _ => Side::BOTH
            .map(|side| codes(Column::Text(side)).pop().or(codes(Column::Trees(side)).pop())),
    };
    // `fr-en.source` and `fr-en.target` do not say which is which.
    if guesses[0] == guesses[1] { [None, None] } else { guesses }
}

/// The codes in a file's name, or else in its folder's.
fn codes_in(path: &Path) -> Vec<Language> {
    let codes = |name: &std::ffi::OsStr| -> Vec<Language> {
        let name = name.to_string_lossy();
        // A region is in capitals, as in `en_MY`.
        let pieces = name.split(['.', '-', '_']).filter(|it| !it.contains(char::is_uppercase));
        let is_known = |code: &Language| CODES.split_whitespace().any(|it| it == code.primary());
        pieces.filter_map(|piece| piece.parse().ok()).filter(is_known).collect()
    };
    path.iter().rev().take(2).map(codes).find(|found| !found.is_empty()).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn languages_are_guessed_only_where_the_names_tell_them() {
        for (source, target, pairs, expected) in [
            ("train.raw.fr.gz", "train.raw.en.gz", "", "fr en"),
            ("europarl-v7.de-en.en", "europarl-v7.de-en.de", "", "en de"),
            ("zh/train.txt", "en_MY/train.txt", "", "zh en"),
            ("train.deu", "train.tgt", "", "deu ?"),
            ("fr-en.source", "fr-en.target", "", "? ?"),
            ("", "", "my.ja-en.tsv", "ja en"),
        ] {
            let [source, target, pairs] =
                [source, target, pairs].map(|it| it.split_whitespace().map(Into::into).collect());
            let guesses = guess(&CorpusFiles { source, target, pairs, ..CorpusFiles::default() });
            assert_eq!(guesses.map(|it| it.map_or("?".into(), String::from)).join(" "), expected);
        }
    }
}
