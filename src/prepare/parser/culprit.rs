//! Finds the sentence that made a parser fail, and says what to do about it.
//!
//! A parser that buffers its output dies with trees unwritten, so the first sentence that has no tree need
//! not be the culprit. It is tried alone, and then the others are halved until one is left. The trees that
//! this gives are kept like any others.

use std::process::ExitStatus;
use std::time::Duration;

use anyhow::{Error, Result, anyhow};

use super::session::Session;
use super::{Keep, ParserCommand, Question};
use crate::syntax::TreeError;

/// How much of a sentence a message shows.
const SHOWN_CHARS: usize = 200;

#[derive(Debug, thiserror::Error)]
pub enum Problem {
    #[error("crashed ({0})")]
    Crashed(ExitStatus),
    #[error("timed out after {} s", .0.as_secs())]
    Silent(Duration),
    #[error("ended without giving a tree")]
    Ended,
    #[error("lost a line, and gave no tree")]
    Skipped,
    #[error("added a line, \"{0}\",")]
    Extra(String),
    #[error("wrote \"{0}\", which is not a whole tree,")]
    NoTree(String, TreeError),
    #[error("changed the words, and gave {0},")]
    OtherWords(String),
    #[error("wrote text that is not UTF-8")]
    NotUtf8,
    #[error("wrote a line of over 1 MiB")]
    EndlessLine,
}

impl Problem {
    fn remedy(&self) -> String {
        const OR_AVOID: &str = "have it write (()) for such a sentence, or take the sentence out";
        match self {
            Self::Crashed(_) | Self::Ended | Self::Skipped => format!("Mend the parser, {OR_AVOID}"),
            Self::Silent(_) => format!("Raise the parser's timeout, {OR_AVOID}"),
            Self::NoTree(text, error) if text.starts_with(['(', '<', '1']) => format!("The tree {error}"),
            Self::Extra(_) | Self::NoTree(..) | Self::EndlessLine => {
                "Have it write one tree for each line, without splitting sentences, and all else to stderr".into()
            }
            Self::OtherWords(_) => {
                "Have it take each line as one sentence, and split that at spaces only".into()
            }
            Self::NotUtf8 => "Have it read and write UTF-8".into(),
        }
    }
}

pub struct Failure {
    pub problem: Problem,
    pub unanswered: Vec<Question>,
    /// How many of those had a marker for a failed parse, which may have been meant for another.
    pub held: usize,
    pub last_answered: Option<Question>,
    pub first_took: Option<Duration>,
    pub stderr: Vec<String>,
}

impl Failure {
    /// The error to show.
    pub fn blame(self, command: &ParserCommand, keep: Keep) -> Error {
        let is_unclear = match self.problem {
            Problem::Crashed(_) | Problem::Silent(_) | Problem::Ended => true,
            _ => self.held > 0,
        };
        let is_alone = self.unanswered.len() == 1 && self.last_answered.is_none();
        if !is_unclear || is_alone || self.unanswered.is_empty() {
            return self.describe(command, "");
        }
        match self.search(command, keep) {
            Ok(Some(alone)) => alone.describe(command, ""),
            Ok(None) => self.describe(
                command,
                "No one sentence makes it fail again, so it may have run short of memory or time. ",
            ),
            Err(error) => error,
        }
    }

    /// The failure on one sentence alone, if any of the unanswered gives one.
    fn search(&self, command: &ParserCommand, keep: Keep) -> Result<Option<Self>> {
        let (mut suspects, mut first_took, mut size) =
            (self.unanswered.clone(), self.first_took, 1);
        while !suspects.is_empty() {
            let rest = suspects.split_off(size);
            let mut session = Session::of_batch(command, suspects)?;
            session.time_to_load = first_took.map_or(session.time_to_load, |time| 2 * time);
            let mut failure = None;
            while failure.is_none() && !session.has_ended() {
                failure = session.step(keep)?;
            }
            first_took = first_took.max(session.first_took);
            suspects = match failure {
                Some(failure) if size == 1 => return Ok(Some(failure)),
                Some(failure) => failure.unanswered,
                None => rest,
            };
            size = suspects.len().div_ceil(2);
        }
        Ok(None)
    }

    fn describe(&self, command: &ParserCommand, doubt: &str) -> Error {
        let (next, last) = (self.unanswered.get(self.held), self.last_answered.as_ref());
        let is_after =
            next.is_none() || (matches!(self.problem, Problem::Extra(_)) && last.is_some());
        let (when, question) = if is_after { ("after", last) } else { ("at", next) };
        let Question { text, place } = question.or(self.unanswered.first()).expect("one was sent");
        let cut = text.chars().nth(SHOWN_CHARS).map(|_| '…');
        let text: String = text.chars().take(SHOWN_CHARS).chain(cut).collect();
        let (colon, problem) = (if place.is_empty() { "" } else { ": " }, &self.problem);
        let mut message = format!(
            "{place}{colon}the parser `{}` {problem} {when} the sentence \"{text}\"\n",
            command.command
        );
        if !self.stderr.is_empty() {
            message += &format!("Its stderr ended with:\n    {}\n", self.stderr.join("\n    "));
        }
        if command.seems_to_need_a_shell() {
            message +=
                "No shell runs the command, so put any pipe, redirection or variable in a script. ";
        }
        anyhow!("{message}{doubt}{}", problem.remedy())
    }
}
