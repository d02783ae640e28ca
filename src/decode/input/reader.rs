//! Reads one line of input, in whichever forms the configuration allows.

use anyhow::{Result, ensure};

use super::glossary::Glossary;
use super::tokens::Tokens;
use super::{lattice, markup, tags};
use crate::corpus::{ForcedTarget, Given, MAX_PIECE, Source, check_readable, excerpt, words};
use crate::decode::config::Config;
use crate::decode::forms::{InputForms, MarkupMode};
use crate::decode::target::Target;
use crate::prepare::Preparer;
use crate::syntax::entities::unescape;

pub struct SourceReader {
    pub forms: InputForms,
    tokens: Tokens,
    glossary: Option<Glossary>,
}

impl SourceReader {
    pub fn new(config: &Config) -> Result<Self> {
        let tokens = Tokens::new(config)?;
        let glossary = config.input.glossary.as_ref().map(|path| Glossary::read(path, &tokens));
        Ok(Self { forms: config.input.clone(), glossary: glossary.transpose()?, tokens })
    }

    /// Unescapes the words of lines and targets from now on.
    pub fn expect_entities(&mut self) {
        self.tokens.is_escaped = true;
    }

    pub fn preparer(&self) -> Option<&Preparer> {
        self.tokens.preparer()
    }

    /// Gives a sentence the case that the system's corpus had, if it takes raw text.
    pub fn case(&self, source: &mut Source) {
        self.preparer().iter().for_each(|preparer| source.line = preparer.cased(&source.line));
    }

    /// A line's tokens in their own case, and what steers its translation. A line that `has_tree` is already
    /// in the tokens of that.
    pub fn read(&self, line: &str, has_tree: bool) -> Result<Source> {
        let (grammars, line) =
            if self.forms.grammars { tags::split_segment(line)? } else { (Vec::new(), line) };
        grammars.iter().try_for_each(|path| check_readable(path))?;
        let pair = self.forms.targets.then(|| line.split_once(" ||| ")).flatten();
        let (line, target) = pair.map_or((line, None), |(line, target)| (line, Some(target)));
        let split =
            |text: &str| if has_tree { text.trim().into() } else { self.tokens.split_source(text) };
        let mut source = match self.forms.markup {
            _ if self.forms.lattices && lattice::is_lattice(line) => self.read_lattice(line)?,
            Some(mode) => self.read_markup(line, mode, split)?,
            None => Source::plain(split(&self.tokens.unescaped(line))),
        };
        // The hosts of a cluster may have other working folders.
        source.steering.grammars =
            grammars.iter().map(std::path::absolute).collect::<Result<_, _>>()?;
        target.map_or(Ok(()), |target| self.force(&mut source, target))?;
        if let Some(glossary) = &self.glossary {
            ensure!(
                source.steering.arcs.is_empty(),
                "a glossary cannot be enforced in a lattice; give a sentence, or drop the glossary"
            );
            glossary.apply(&mut source, &self.tokens);
        }
        Ok(source)
    }

    /// Allows a sentence only this translation.
    pub fn force(&self, source: &mut Source, text: &str) -> Result<()> {
        ensure!(
            source.steering.target.is_none(),
            "the line has a target of its own; give it only one"
        );
        let tokens = self.tokens.of_target(text);
        // The text is echoed as the translation, so it keeps its entities only if the output has them.
        let text = if self.forms.escaped { text.into() } else { self.tokens.unescaped(text) };
        let text = text.trim().to_owned();
        ensure!(
            words(&tokens).count() <= Target::MAX_WORDS
                && (source.line.is_empty() || source.is_one_piece()),
            "a pair is forced only if its source has at most {MAX_PIECE} words, and its target {}; split it",
            Target::MAX_WORDS
        );
        source.steering.target = Some(ForcedTarget { text, tokens });
        Ok(())
    }

    fn read_lattice(&self, line: &str) -> Result<Source> {
        let (words, arcs): (Vec<_>, _) =
            lattice::parse(line, self.forms.lattice_feature())?.into_iter().unzip();
        let mut source = Source::plain(self.tokens.unescaped(&words.join(" ")).into());
        source.steering.arcs = arcs;
        ensure!(
            source.words().len() == words.len(),
            "a word of the lattice has a space; give each word an arc"
        );
        Ok(source)
    }

    fn read_markup(
        &self,
        line: &str,
        mode: MarkupMode,
        split: impl Fn(&str) -> String,
    ) -> Result<Source> {
        let (mut source, mut length) = (Source::default(), 0);
        for markup::Segment { text, mut choices } in markup::parse(line)? {
            let (tokens, start) = (split(&unescape(text)), length);
            for word in words(&tokens) {
                source.line.extend([if length == 0 { "" } else { " " }, word]);
                length += 1;
            }
            if choices.is_empty() {
                continue;
            }
            choices.iter_mut().for_each(|choice| choice.0 = self.tokens.split_target(&choice.0));
            ensure!(
                (1..=MAX_PIECE).contains(&(length - start))
                    && choices.iter().all(|it| words(&it.0).count() <= MAX_PIECE),
                "a tag is around \"{}\"; put it around 1 to {MAX_PIECE} words, and give it no longer translation",
                excerpt(text)
            );
            source.steering.given.push(Given {
                span: start..length,
                choices,
                is_required: mode == MarkupMode::Exclusive,
            });
        }
        Ok(source)
    }
}
