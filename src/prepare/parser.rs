//! Runs the user's parser: a command that reads tokenised lines and writes a tree for each.
//!
//! A [`ParserCommand`] starts a `process`, whose output `answers` matches with the sentences. A `session`
//! joins the two, and keeps the time. [`Parser`] uses sessions to answer a few sentences at a time, and
//! [`BulkParser`] to work through a corpus. After a failure, `culprit` finds the sentence that caused it.
//!
//! A tree is returned on one line, as [`crate::syntax::TreeParser`] takes it, and a failed parse as an empty
//! string. Its leaves keep the case that the parser saw. The corpus layer takes a sentence's words from its
//! text, and compares them with the leaves in any case, so the tree also fits a truecased or lower-cased
//! line. [`crate::corpus::Source::set_tree`] gives it to a line that is to be translated.

mod answers;
mod bulk;
mod command;
mod culprit;
mod process;
mod session;
#[cfg(test)]
mod tests;

use std::time::Duration;

use anyhow::Result;

pub use bulk::BulkParser;
pub use command::ParserCommand;

use crate::corpus::words;
use session::Session;

/// A longer sentence is not sent, and counts as a failed parse. Most parsers would take hours over it.
const MAX_WORDS: usize = 1000;

/// A sentence as the parser gets it.
#[derive(Clone)]
pub struct Question {
    pub text: String,
    /// Its file and line, for messages. It may be empty.
    pub place: String,
}

/// Takes the sentences that have just been parsed, in order, with their trees. It is called at least every
/// few moments, even if there are none.
pub type Keep<'a> = &'a mut dyn FnMut(Vec<(Question, String)>) -> Result<()>;

/// Puts into `text` what the parser gets for a line, and returns whether that is to be sent at all. Some
/// programs would end the line at a control character, so each is replaced.
pub fn text_to_parse(line: &str, text: &mut String) -> bool {
    let is_control = |it: char| it.is_control() || matches!(it, '\u{2028}' | '\u{2029}');
    let mut count = 0;
    text.clear();
    for word in words(line) {
        text.extend((count > 0).then_some(' '));
        text.push_str(word);
        count += 1;
    }
    if text.contains(is_control) {
        *text = text.replace(is_control, "\u{fffd}");
    }
    (1..=MAX_WORDS).contains(&count)
}

/// Parses a few sentences at a time, for a caller that needs their trees before it can go on.
///
/// A parser that flushes its output is started once. One that answers only at the end of its input must be
/// started for each call, but its silence looks like that of a slow one. So when a parser has read its
/// input and stays silent, a second process gets the same sentences and the end of the input. Whichever
/// answers first tells the kind.
pub struct Parser {
    command: ParserCommand,
    session: Option<Session>,
    needs_end_of_input: bool,
    /// The silence after which a second process is tried.
    patience: Duration,
}

impl Parser {
    /// The patience with a parser that has yet to answer a whole call, and with one that has.
    const PATIENCE: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(20)];

    /// The process starts when it is first needed, and ends when this is dropped.
    pub fn new(command: &ParserCommand) -> Self {
        let patience = Self::PATIENCE[0];
        Self { command: command.clone(), session: None, needs_end_of_input: false, patience }
    }

    /// A tree for each tokenised sentence. It is empty for a blank one, or if the parse failed.
    pub fn parse(&mut self, sentences: &[&str]) -> Result<Vec<String>> {
        let (mut questions, mut positions, mut text) = (Vec::new(), Vec::new(), String::new());
        for (position, sentence) in sentences.iter().enumerate() {
            if text_to_parse(sentence, &mut text) {
                questions.push(Question { text: text.clone(), place: String::new() });
                positions.push(position);
            }
        }
        let (mut trees, mut positions) = (vec![String::new(); sentences.len()], positions.iter());
        if !questions.is_empty() {
            self.ask(questions, &mut |answers| {
                answers.into_iter().zip(&mut positions).for_each(|(it, &at)| trees[at] = it.1);
                Ok(())
            })?;
        }
        Ok(trees)
    }

    fn ask(&mut self, questions: Vec<Question>, keep: Keep) -> Result<()> {
        if self.needs_end_of_input {
            let mut session = Session::of_batch(&self.command, questions)?;
            while !session.has_ended() {
                session.step_or_blame(keep)?;
            }
            return Ok(());
        }
        let mut session = self.session.take().map_or_else(|| Session::start(&self.command), Ok)?;
        questions.into_iter().for_each(|question| session.send(question));
        while session.owed() > 0 {
            session.step_or_blame(keep)?;
            if session.has_stalled_for(self.patience) && self.race(&mut session, keep)? {
                return Ok(());
            }
        }
        self.patience = self.patience.max(Self::PATIENCE[1]);
        self.session = Some(session).filter(|session| !session.has_ended());
        Ok(())
    }

    /// Returns whether a second process answered all that `first` owes, before that answered any.
    fn race(&mut self, first: &mut Session, keep: Keep) -> Result<bool> {
        let mut second = Session::of_batch(&self.command, first.unanswered())?;
        let (owed, mut answers) = (first.owed(), Vec::new());
        while !second.has_ended() {
            second.step_or_blame(&mut |more| {
                answers.extend(more);
                Ok(())
            })?;
            first.restart_clock();
            first.step_or_blame(keep)?;
            if first.owed() < owed {
                self.patience *= 2;
                return Ok(false);
            }
        }
        self.needs_end_of_input = !first.may_have_answered();
        keep(answers).map(|()| true)
    }
}
