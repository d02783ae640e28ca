//! The `treegraft tokenise` command.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::corpus::{LineReader, TextOptions, check_readable};
use crate::prepare::{self, Case, CaseCounts, Language, Tokeniser, Truecaser};
use crate::support::output::{Output, check_spares};

/// Unless someone may be waiting for each line, this much is gathered for a write.
const CHUNK: usize = 1 << 20;

#[derive(clap::Args)]
pub struct TokeniseOptions {
    /// The text's language, such as en, fr, zh or pt-BR
    #[arg(short, long, value_name = "CODE")]
    language: Language,
    /// The files to read, one after another [default: stdin]
    files: Vec<PathBuf>,
    /// Where to write, compressed if the name says so [default: stdout]
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Turn tokens back into text
    #[arg(long)]
    undo: bool,
    /// Leave no marks of unusual spacing, for text that will not be undone
    #[arg(long, conflicts_with = "undo")]
    no_marks: bool,
    /// What to do with capitals. With --undo, true and lower start each sentence with one
    /// [default: true with --truecaser, or else keep]
    #[arg(long)]
    case: Option<Case>,
    /// The truecaser to apply
    #[arg(long, value_name = "FILE")]
    truecaser: Option<PathBuf>,
    /// Learn a truecaser from the text, and write that instead of the tokens
    #[arg(long, requires = "out", conflicts_with_all = ["undo", "case", "truecaser"])]
    learn_case: bool,
    #[command(flatten)]
    text: TextOptions,
}

impl TokeniseOptions {
    pub fn run(mut self) -> Result<()> {
        if self.files.is_empty() {
            self.files.push("-".into());
        }
        let named = || self.files.iter().filter(|path| *path != "-");
        named().try_for_each(|path| check_readable(path))?;
        if let Some(out) = &self.out {
            check_spares(out, named().chain(&self.truecaser).map(PathBuf::as_path))?;
        }
        let tokeniser = Tokeniser::new(&self.language);
        let tokeniser = if self.no_marks { tokeniser.without_marks() } else { tokeniser };
        if self.learn_case { self.learn(&tokeniser) } else { self.convert(&tokeniser) }
    }

    fn learn(&self, tokeniser: &Tokeniser) -> Result<()> {
        let mut output = Output::create(self.out.as_deref())?;
        let (mut counts, mut tokens) = (CaseCounts::default(), String::new());
        self.for_each_line(|line, _| {
            tokens.clear();
            tokeniser.tokenise(line, &mut tokens);
            counts.add(&tokens);
            Ok(())
        })?;
        output.write_packed(&counts.finish().to_bytes())?;
        output.finish()
    }

    fn convert(&self, tokeniser: &Tokeniser) -> Result<()> {
        let (case, truecaser) = self.casing()?;
        let mut output = Output::create(self.out.as_deref())?;
        let is_watched = !self.out.as_deref().is_some_and(Output::is_file);
        let (mut tokens, mut text) = (String::new(), String::new());
        self.for_each_line(|line, is_live| {
            tokens.clear();
            match (self.undo, case) {
                (false, Case::Keep) => tokeniser.tokenise(line, &mut text),
                (true, Case::Keep) => tokeniser.undo(line, &mut text),
                (false, _) => {
                    tokeniser.tokenise(line, &mut tokens);
                    match &truecaser {
                        Some(truecaser) => truecaser.apply(&tokens, &mut text),
                        None => prepare::lower_case(&tokens, &mut text),
                    }
                }
                (true, _) => {
                    prepare::restore_case(line, &mut tokens);
                    tokeniser.undo(&tokens, &mut text);
                }
            }
            text.push('\n');
            if is_live && is_watched || text.len() >= CHUNK {
                output.write(&mut std::mem::take(&mut text).into_bytes())?;
            }
            Ok(())
        })?;
        output.write(&mut text.into_bytes())?;
        output.finish()
    }

    fn casing(&self) -> Result<(Case, Option<Truecaser>)> {
        let Some(path) = &self.truecaser else {
            ensure!(
                self.undo || self.case != Some(Case::True),
                "--case true needs --truecaser FILE; make one with --learn-case"
            );
            return Ok((self.case.unwrap_or(Case::Keep), None));
        };
        ensure!(
            self.case.is_none_or(|case| case == Case::True),
            "--truecaser goes only with --case true; leave one of them out"
        );
        Ok((Case::True, Some(Truecaser::read(path)?)))
    }

    /// Visits each line, and says whether its writer may be waiting for the answer.
    fn for_each_line(&self, mut visit: impl FnMut(&str, bool) -> Result<()>) -> Result<()> {
        for path in &self.files {
            let (mut reader, path) = match path == "-" {
                true => (LineReader::stdin(self.text)?, Path::new("/dev/stdin")),
                false => (LineReader::open_live(path, self.text)?, path.as_path()),
            };
            let is_live = !path.is_file();
            while let Some(line) = reader.next_line()? {
                visit(&line, is_live)?;
            }
        }
        Ok(())
    }
}
