//! Warns of whatever in a text grammar is left out, or may not mean what it does to its own decoder.

use std::path::Path;

use super::line::Line;
use crate::decode::config::GrammarFormat;
use crate::support::progress;

/// The first of some lines, and how many there are.
#[derive(Default)]
pub struct Affected(Option<(u64, u64)>);

impl Affected {
    pub fn note(&mut self, number: u64, is_affected: bool) {
        if is_affected {
            let (first, count) = self.0.get_or_insert((number, 0));
            (*first, *count) = (number.min(*first), *count + 1);
        }
    }

    fn warn(&self, path: &Path, what: &str) {
        if let Some((first, count)) = self.0 {
            let path = path.display();
            progress::warn(format_args!(
                "{path}:{first}: {count} rule(s), from this one on, {what}"
            ));
        }
    }
}

#[derive(Default)]
pub struct Warnings {
    pub sourceless: Affected,
    pub glue: Affected,
    stray_links: Affected,
    markers: Affected,
    factored: Affected,
    has_plain_words: bool,
}

impl Warnings {
    /// Notes a rule that is kept.
    pub fn note(&mut self, number: u64, line: &Line) {
        self.stray_links.note(number, line.has_stray_links);
        self.markers.note(number, line.markers > 0);
        let mut words = line.source.iter().filter(|it| !it.is_empty()).peekable();
        self.factored.note(number, words.peek().is_some());
        self.has_plain_words =
            self.has_plain_words || words.any(|it| !it.trim_matches('|').contains('|'));
    }

    pub fn show(&self, path: &Path, format: GrammarFormat) {
        self.sourceless.warn(path, "have no source side, and are left out");
        self.glue.warn(
            path,
            "are another decoder's glue, and are left out; glue is built in, and its feature is `glue`. To use them instead, give them a [[grammar]] of their own, with glue = true",
        );
        self.stray_links.warn(path, "have links outside their sides; those links are left out");
        if matches!(format, GrammarFormat::Moses | GrammarFormat::Joshua) {
            let what =
                "have <s> or </s>, which match only those words, and not the ends of a sentence";
            self.markers.warn(path, what);
        }
        if format == GrammarFormat::Moses && !self.has_plain_words {
            self.factored
                .warn(path, "have factors, as in word|tag; each such token is read as one word");
        }
    }
}
