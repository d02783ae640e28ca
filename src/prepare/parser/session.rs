//! One run of a parser, from its start to its end or its first problem.

use std::process::ExitStatus;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::answers::Answers;
use super::culprit::{Failure, Problem};
use super::process::Process;
use super::{Keep, ParserCommand, Question};

/// Loading a model may take this many timeouts, on top of the one for the first tree.
const TIMEOUTS_TO_LOAD: u32 = 4;

/// How long a parser that has answered everything has to end, before it is killed.
const TIME_TO_EXIT: Duration = Duration::from_secs(2);

/// A longer gap between two steps means that we were suspended or busy, which is not the parser's fault.
const LONGEST_STEP: Duration = Duration::from_millis(500);

const MAX_LINE: usize = 1 << 20;

pub struct Session {
    command: ParserCommand,
    process: Process,
    answers: Answers,
    has_ended: bool,
    /// What the first tree may take beyond the timeout, and what it did take.
    pub time_to_load: Duration,
    pub first_took: Option<Duration>,
    last_step: Instant,
    /// The time since its last answer, and the part of that in which it has had nothing to read.
    silence: Duration,
    stall: Duration,
}

impl Session {
    pub fn start(command: &ParserCommand) -> Result<Self> {
        Ok(Self {
            command: command.clone(),
            process: Process::start(command)?,
            answers: Answers::default(),
            has_ended: false,
            time_to_load: TIMEOUTS_TO_LOAD * command.timeout(),
            first_took: None,
            last_step: Instant::now(),
            silence: Duration::ZERO,
            stall: Duration::ZERO,
        })
    }

    /// A session that gets these sentences, and then the end of its input.
    pub fn of_batch(command: &ParserCommand, questions: Vec<Question>) -> Result<Self> {
        let mut session = Self::start(command)?;
        questions.into_iter().for_each(|question| session.send(question));
        session.end_input();
        Ok(session)
    }

    pub fn send(&mut self, question: Question) {
        if self.owed() == 0 {
            self.last_step = Instant::now();
        }
        self.process.input.extend(question.text.bytes().chain([b'\n']));
        self.answers.expect(question);
    }

    pub fn end_input(&mut self) {
        self.process.is_input_complete = true;
        self.restart_clock();
    }

    pub fn restart_clock(&mut self) {
        (self.silence, self.stall) = Default::default();
    }

    pub fn takes_input(&self) -> bool {
        !self.process.is_input_complete
    }

    /// How much has been sent that has yet to go down the pipe.
    pub fn unwritten_bytes(&self) -> usize {
        self.process.input.len()
    }

    /// How many sentences have no answer yet.
    pub fn owed(&self) -> usize {
        self.answers.waiting.len()
    }

    pub fn owed_bytes(&self) -> usize {
        self.answers.waiting_bytes
    }

    pub fn unanswered(&self) -> Vec<Question> {
        self.answers.waiting.iter().cloned().collect()
    }

    /// Whether it has written as many blank lines as it owes trees, and may mean them as failed parses.
    pub fn may_have_answered(&self) -> bool {
        self.answers.held + self.answers.open_blanks >= self.owed()
    }

    /// Whether it has read all its input and then been silent for so long, as if it were waiting for more.
    pub fn has_stalled_for(&self, time: Duration) -> bool {
        self.stall >= time.min(self.command.timeout() / 2)
    }

    /// Whether it has ended, with every sentence answered.
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// As [`Self::step`], but a failure becomes an error that names the sentence at fault.
    pub fn step_or_blame(&mut self, keep: Keep) -> Result<()> {
        self.step(keep)?.map_or(Ok(()), |failure| Err(failure.blame(&self.command, keep)))
    }

    /// Serves the parser for a moment. After a failure, it has been killed.
    pub fn step(&mut self, keep: Keep) -> Result<Option<Failure>> {
        let (status, count) = (self.process.exchange()?, self.answers.count);
        let read = self.read_lines().and_then(|()| status.map_or(Ok(()), |it| self.finish(it)));
        let result = read.and(self.keep_time(self.answers.count > count));
        keep(std::mem::take(&mut self.answers.accepted))?;
        Ok(result.err().map(|problem| {
            self.process.kill();
            Failure {
                problem,
                unanswered: self.unanswered(),
                held: self.answers.held,
                last_answered: self.answers.last_accepted.take(),
                first_took: self.first_took,
                stderr: self.process.last_errors(),
            }
        }))
    }

    fn read_lines(&mut self) -> Result<(), Problem> {
        let output = &mut self.process.output;
        let end = memchr::memrchr(b'\n', output).map_or(0, |last| last + 1);
        for line in output[..end].split_inclusive(|&byte| byte == b'\n') {
            let line =
                std::str::from_utf8(&line[..line.len() - 1]).map_err(|_| Problem::NotUtf8)?;
            self.answers.take_line(line)?;
        }
        output.drain(..end);
        if output.len() > MAX_LINE { Err(Problem::EndlessLine) } else { Ok(()) }
    }

    fn finish(&mut self, status: ExitStatus) -> Result<(), Problem> {
        if !status.success() {
            return Err(Problem::Crashed(status));
        }
        if !self.process.output.is_empty() {
            self.process.output.push(b'\n');
            self.read_lines()?;
        }
        self.answers.finish().map(|()| self.has_ended = true)
    }

    fn keep_time(&mut self, has_answered: bool) -> Result<(), Problem> {
        let gap =
            std::mem::replace(&mut self.last_step, Instant::now()).elapsed().min(LONGEST_STEP);
        self.silence += gap;
        self.stall = if self.process.wants_input() { self.stall + gap } else { Duration::ZERO };
        if has_answered {
            self.first_took.get_or_insert(self.silence);
            self.restart_clock();
        }
        let to_load = if self.first_took.is_none() { self.time_to_load } else { Duration::ZERO };
        let limit = self.command.timeout() + to_load;
        if self.owed() == 0 {
            self.has_ended |= self.silence > TIME_TO_EXIT;
        } else if self.silence > limit {
            return Err(Problem::Silent(limit));
        }
        Ok(())
    }
}
