//! The user's command: its words, its program, and what tells it from another parser.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use crate::support::fingerprint::Fingerprint;

const DEFAULT_TIMEOUT: u64 = 120;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ParserCommand {
    /// It is split into words as a shell would split it, but no shell runs it.
    pub command: String,
    /// Where it runs. An empty path is the current folder.
    pub folder: PathBuf,
    /// How many seconds it may go without giving a tree. The first tree may take five times as long.
    pub timeout: Option<u64>,
}

impl ParserCommand {
    /// Fails if the command is malformed, or names no program on this machine. Nothing is run.
    pub fn check(&self) -> Result<()> {
        ensure!(self.timeout != Some(0), "the parser's timeout is 0; give at least 1 second");
        self.to_process().map(drop)
    }

    /// A hash, in hexadecimal, of the command's words and of the files that they name, such as its script.
    /// It leaves out the folder and the timeout, and a program that is found on the `PATH`.
    pub fn identity(&self) -> Result<String> {
        self.identity_without(|_| false)
    }

    /// The same, as if some of the names were not those of files.
    pub fn identity_without(&self, is_left_out: impl Fn(&str) -> bool) -> Result<String> {
        let mut parts = Vec::new();
        for (position, word) in self.words()?.iter().enumerate() {
            parts.push(word.clone());
            for name in
                names_in(position, word).filter(|it| !is_left_out(it) && self.has_contents(it))
            {
                parts.extend(Fingerprint::of(&self.folder.join(name), &[])?.map(|it| it.hash));
            }
        }
        Ok(format!("{:032x}", xxh3_128(parts.join("\0").as_bytes())))
    }

    /// The command's words that could be the names of files, and now name none, or an empty one.
    pub fn names_without_contents(&self) -> Result<Vec<String>> {
        let words = self.words()?;
        let names = words.iter().enumerate().flat_map(|(position, word)| names_in(position, word));
        Ok(names.filter(|name| !self.has_contents(name)).map(String::from).collect())
    }

    fn has_contents(&self, name: &str) -> bool {
        self.folder.join(name).metadata().is_ok_and(|found| found.len() > 0)
    }

    pub(super) fn timeout(&self) -> Duration {
        // The limit keeps sums of timeouts from overflowing.
        Duration::from_secs(self.timeout.unwrap_or(DEFAULT_TIMEOUT).min(u32::MAX.into()))
    }

    /// Whether a word would have meant something else to a shell.
    pub(super) fn seems_to_need_a_shell(&self) -> bool {
        let is_special = |word: &String| {
            ["|", "&&", ";", "<"].contains(&word.as_str())
                || ["2>", ">", "$", "~/"].iter().any(|start| word.starts_with(start))
        };
        self.words().is_ok_and(|words| words.iter().any(is_special))
    }

    pub(super) fn to_process(&self) -> Result<Command> {
        let (words, folder) =
            (self.words()?, std::path::absolute(Path::new(".").join(&self.folder))?);
        ensure!(
            folder.is_dir(),
            "the parser is to run in {}, which is no folder",
            folder.display()
        );
        let mut command = Command::new(self.find_program(&words[0], &folder)?);
        // Python otherwise holds back what it writes to a pipe.
        command.args(&words[1..]).current_dir(folder).env("PYTHONUNBUFFERED", "1");
        Ok(command)
    }

    fn words(&self) -> Result<Vec<String>> {
        let words = shlex::split(&self.command).with_context(|| {
            format!("the parser `{}` has an unclosed quote or ends in a backslash", self.command)
        })?;
        ensure!(!words.is_empty(), "the parser's command is empty; name a program");
        Ok(words)
    }

    fn find_program(&self, name: &str, folder: &Path) -> Result<PathBuf> {
        let can_run = |path: &PathBuf| {
            path.metadata().is_ok_and(|it| it.is_file() && it.permissions().mode() & 0o111 != 0)
        };
        let (here, is_path) = (folder.join(name), name.contains('/'));
        let found = if is_path {
            Some(here.clone()).filter(can_run)
        } else {
            let search = std::env::var_os("PATH").unwrap_or_default();
            std::env::split_paths(&search).map(|it| folder.join(it).join(name)).find(can_run)
        };
        found.with_context(|| {
            let problem = match (is_path, here.is_file()) {
                _ if name.contains('=') => {
                    "no shell runs it; start it with `env` to set a variable".into()
                }
                (true, true) => {
                    format!("{name} is not executable; use chmod +x, or put its interpreter first")
                }
                (true, false) => format!("there is no file {}; check the path", here.display()),
                (false, true) => format!("{name} is not on the PATH; write ./{name}"),
                (false, false) => {
                    format!("{name} is not on the PATH; install it, or give its path")
                }
            };
            format!("cannot run the parser `{}`: {problem}", self.command)
        })
    }
}

/// The files that the word at this position of a command may name, as `--model=FILE` does.
fn names_in(position: usize, word: &str) -> impl Iterator<Item = &str> {
    let (value, is_on_path) =
        (word.split_once('=').map(|it| it.1), position == 0 && !word.contains('/'));
    value.into_iter().chain((!is_on_path).then_some(word))
}
