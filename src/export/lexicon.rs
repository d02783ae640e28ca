//! Writes a table's word translation probabilities, for data tools or as a shortlist for Marian.

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::Result;

use crate::corpus::{NameKind, Side, WordId};
use crate::support::number::Number;
use crate::support::output::{CHUNK, Output};
use crate::table::Table;
use crate::table::lexicon::{Lexicon, NULL};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum LexiconFormat {
    /// Source, target, w(e|f) and w(f|e), between tabs and under a header. An unaligned word's partner is empty
    Tsv,
    /// Target, source and w(e|f), as Marian's --shortlist reads them
    Marian,
}

#[derive(clap::Args)]
pub struct LexiconOptions {
    /// The table's folder
    table: PathBuf,
    /// The format to write
    #[arg(long, default_value = "tsv")]
    format: LexiconFormat,
    /// Keep only the N likeliest translations of each source word
    #[arg(long, value_name = "N")]
    top: Option<NonZeroUsize>,
    /// The file to write, compressed if it ends in .gz, .zst, .xz or .bz2 [default: stdout]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl LexiconOptions {
    pub fn run(&self) -> Result<()> {
        let (table, mut output) =
            (Table::open(&self.table)?, Output::create(self.output.as_deref())?);
        let (vocabulary, is_tsv) = (table.vocabulary()?, self.format == LexiconFormat::Tsv);
        let text_of = |side, word: WordId| match word {
            NULL => "".into(),
            _ => String::from_utf8_lossy(vocabulary[NameKind::Word(side)].get(word.index())),
        };
        let mut pairs = Vec::from_iter(Lexicon::load(&table, &vocabulary)?.pairs());
        pairs.retain(|(words, _)| is_tsv || !words.contains(&NULL));
        let mut text =
            Vec::from(if is_tsv { "source\ttarget\tlex_e_given_f\tlex_f_given_e\n" } else { "" });
        for of_word in pairs.chunk_by_mut(|a, b| a.0[0] == b.0[0]) {
            let target = |pair: &([WordId; 2], _)| text_of(Side::Target, pair.0[1]);
            of_word
                .sort_by(|a, b| b.1[1].total_cmp(&a.1[1]).then_with(|| target(a).cmp(&target(b))));
            for pair in of_word.iter().take(self.top.map_or(usize::MAX, usize::from)) {
                let (source, target) = (text_of(Side::Source, pair.0[0]), target(pair));
                let [backward, forward] = pair.1.map(|it| Number(it.into()));
                match self.format {
                    LexiconFormat::Tsv => {
                        writeln!(text, "{source}\t{target}\t{forward}\t{backward}")?
                    }
                    LexiconFormat::Marian => writeln!(text, "{target} {source} {forward}")?,
                }
            }
            if text.len() >= CHUNK {
                output.write(&mut text)?;
            }
        }
        output.write(&mut text).and_then(|()| output.finish())
    }
}
