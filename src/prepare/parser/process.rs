//! A running parser. One thread serves its three pipes and blocks on none, so they cannot deadlock.

use std::io::{ErrorKind, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command, ExitStatus, Stdio};

use anyhow::{Context, Result};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{ioctl_fionbio, ioctl_fionread};
use rustix::process::{Pid, Signal, kill_process_group};

use super::ParserCommand;

/// The longest that one exchange waits.
const WAIT: Timespec = Timespec { tv_sec: 0, tv_nsec: 50_000_000 };

/// How much of the end of stderr is kept, and how much of that is shown.
const STDERR_BYTES: usize = 4 << 10;
const STDERR_LINES: usize = 10;

/// A process group that ends when this is dropped, or when our process dies, even by SIGKILL.
///
/// Its leader only waits for the end of a pipe that we hold, and then kills the group. Linux's signal for a
/// parent's death would miss the children of a wrapper script.
struct Group(Child);

impl Group {
    fn start() -> Result<Self> {
        let mut leader = Command::new("/bin/sh");
        leader.args(["-c", "trap '' HUP INT TERM; read -r line; kill -s KILL 0"]).process_group(0);
        let leader =
            leader.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        leader
            .map(Self)
            .context("cannot start /bin/sh, which ends the parser if treegraft is killed")
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.0), Signal::KILL);
        let _ = self.0.wait();
    }
}

pub struct Process {
    child: Child,
    group: Group,
    /// Each is gone once it has been closed, by either end.
    stdin: Option<ChildStdin>,
    stdout: Option<ChildStdout>,
    stderr: Option<ChildStderr>,
    /// What is yet to be written to it, and what it has written that has not been taken.
    pub input: Vec<u8>,
    pub output: Vec<u8>,
    /// Whether its stdin is to be closed after `input`.
    pub is_input_complete: bool,
    errors: Vec<u8>,
}

impl Process {
    pub fn start(parser: &ParserCommand) -> Result<Self> {
        let (mut command, group) = (parser.to_process()?, Group::start()?);
        command.process_group(group.0.id() as i32);
        let child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut child =
            child.with_context(|| format!("cannot run the parser `{}`", parser.command))?;
        let (stdin, stdout, stderr) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take());
        let (input, output, errors, is_input_complete) = Default::default();
        let process =
            Self { child, group, stdin, stdout, stderr, input, output, is_input_complete, errors };
        process.stdin.iter().try_for_each(|pipe| ioctl_fionbio(pipe, true))?;
        process.stdout.iter().try_for_each(|pipe| ioctl_fionbio(pipe, true))?;
        process.stderr.iter().try_for_each(|pipe| ioctl_fionbio(pipe, true))?;
        Ok(process)
    }

    /// Writes and reads what it can, after a short wait at most. Returns how the process ended, once it has
    /// and all of its output has been read.
    pub fn exchange(&mut self) -> Result<Option<ExitStatus>> {
        self.write();
        let status = self.child.try_wait()?;
        if status.is_none() {
            self.wait();
        }
        let has_read =
            read(&mut self.stdout, &mut self.output) | read(&mut self.stderr, &mut self.errors);
        self.errors.drain(..self.errors.len().saturating_sub(STDERR_BYTES));
        Ok(status.filter(|_| !has_read))
    }

    fn write(&mut self) {
        if let Some(stdin) = self.stdin.as_mut().filter(|_| !self.input.is_empty()) {
            match stdin.write(&self.input) {
                Ok(written) => _ = self.input.drain(..written),
                Err(error) if is_temporary(&error) => {}
                // It has stopped reading, and its output or its exit will tell why.
                Err(_) => self.stdin = None,
            }
        }
        self.stdin.take_if(|_| self.is_input_complete && self.input.is_empty());
    }

    fn wait(&self) {
        let stdin = self.stdin.as_ref().filter(|_| !self.input.is_empty());
        let pipes = [
            stdin.map(|pipe| (pipe.as_fd(), PollFlags::OUT)),
            self.stdout.as_ref().map(|pipe| (pipe.as_fd(), PollFlags::IN)),
            self.stderr.as_ref().map(|pipe| (pipe.as_fd(), PollFlags::IN)),
        ];
        let watch = |(pipe, event)| PollFd::from_borrowed_fd(pipe, event);
        let mut pipes: Vec<_> = pipes.into_iter().flatten().map(watch).collect();
        // With no pipe left, the process is most likely about to end.
        let wait = if pipes.is_empty() { Timespec { tv_nsec: 2_000_000, ..WAIT } } else { WAIT };
        let _ = poll(&mut pipes, Some(&wait));
    }

    /// Whether it has read all that it was sent, and may be waiting for more.
    pub fn wants_input(&self) -> bool {
        self.input.is_empty()
            && self.stdin.as_ref().is_some_and(|it| ioctl_fionread(it).unwrap_or(0) == 0)
    }

    /// The last lines of its stderr.
    pub fn last_errors(&self) -> Vec<String> {
        let text = String::from_utf8_lossy(&self.errors);
        let lines: Vec<_> = text.split(['\n', '\r']).filter(|it| !it.trim().is_empty()).collect();
        let last = &lines[lines.len().saturating_sub(STDERR_LINES)..];
        last.iter().map(|line| line.replace(char::is_control, " ")).collect()
    }

    /// Ends it, and whatever it started.
    pub fn kill(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.group.0), Signal::KILL);
        // It may have left the group.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

fn is_temporary(error: &std::io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

/// Appends what a pipe holds now, and returns whether there was anything.
fn read(pipe: &mut Option<impl Read>, bytes: &mut Vec<u8>) -> bool {
    let mut buffer = [0; 64 << 10];
    match pipe.as_mut().map(|pipe| pipe.read(&mut buffer)) {
        Some(Ok(len @ 1..)) => {
            bytes.extend_from_slice(&buffer[..len]);
            return true;
        }
        Some(Err(error)) if is_temporary(&error) => {}
        _ => *pipe = None,
    }
    false
}
