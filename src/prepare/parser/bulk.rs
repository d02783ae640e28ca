//! Feeds any number of sentences to a parser, as fast as it reads them.

use std::time::Duration;

use anyhow::Result;

use super::session::Session;
use super::{Keep, ParserCommand, Question};

/// The most that a parser may have read and not answered. If it then waits for more, it is given the end of
/// its input, and started again for the rest. That bounds our memory, and the work that a crash loses.
const MAX_OWED: usize = 10_000;
const MAX_OWED_BYTES: usize = 2 << 20;
const PATIENCE: Duration = Duration::from_millis(500);

/// How much is kept ready to write, which is enough to fill a pipe.
const READY_BYTES: usize = 64 << 10;

pub struct BulkParser {
    command: ParserCommand,
    session: Option<Session>,
}

impl BulkParser {
    pub fn new(command: &ParserCommand) -> Self {
        Self { command: command.clone(), session: None }
    }

    /// Works for a moment, and returns whether there is more to do. With no sentences, nothing is started.
    pub fn step(
        &mut self,
        questions: &mut impl Iterator<Item = Result<Question>>,
        keep: Keep,
    ) -> Result<bool> {
        let session = match &mut self.session {
            Some(session) if !session.has_ended() => session,
            slot => {
                *slot = None;
                let Some(first) = questions.next().transpose()? else { return Ok(false) };
                let session = slot.insert(Session::start(&self.command)?);
                session.send(first);
                session
            }
        };
        let is_full = |it: &Session| it.owed() >= MAX_OWED || it.owed_bytes() >= MAX_OWED_BYTES;
        while session.takes_input() && !is_full(session) && session.unwritten_bytes() < READY_BYTES
        {
            match questions.next().transpose()? {
                Some(question) => session.send(question),
                None => session.end_input(),
            }
        }
        if session.takes_input() && is_full(session) && session.has_stalled_for(PATIENCE) {
            session.end_input();
        }
        session.step_or_blame(keep).map(|()| true)
    }
}
