//! A feature for each linked pair of words, and for each inserted target word.

use super::{Fired, Function, FunctionSpec};
use crate::decode::feature::Sparse;
use crate::decode::maker::Draft;
use crate::decode::{Name, Token};

pub const SPEC: FunctionSpec = FunctionSpec {
    sparse: &["pair:F:E", "insert:E"],
    open: |config| {
        let [pair, insert] = ["pair", "insert"].map(Sparse::named);
        Ok(config.decoder.word_features.then(|| Box::new(Words { pair, insert }) as _))
    },
};

struct Words {
    pair: Sparse,
    insert: Sparse,
}

impl Function for Words {
    fn of_rule(&self, source: &[Option<&str>], rule: &Draft, fired: &mut Fired) {
        for (position, token) in rule.target.iter().enumerate() {
            let Token::Word(word) = *token else { continue };
            let before = fired.len();
            let linked = rule.links.iter().filter(|link| usize::from(link.target) == position);
            let sources = linked.filter_map(|link| source[usize::from(link.source)]);
            fired.extend(sources.map(|source| (self.pair.of([Name::of(source), word.name]), 1.0)));
            if fired.len() == before {
                fired.push((self.insert.of([word.name]), 1.0));
            }
        }
    }
}
