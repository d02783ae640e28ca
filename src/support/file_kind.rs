//! Recognises the files that people give in place of another, so that a message can name the mistake.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Error, anyhow};

/// How much of a file is looked at.
const START: usize = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FileKind {
    Store,
    Classifier,
    AlignmentModel,
    Truecaser,
    CompiledGrammar,
    Arpa,
    KenlmBinary,
    SrilmBinary,
    IrstlmBinary,
    /// IRSTLM's text forms, which look like ARPA but hold other numbers.
    IrstlmText,
    MosesIni,
    /// The configuration of the named decoder.
    PeerConfig(&'static str),
}

impl FileKind {
    /// The kind of a binary file that starts with these bytes.
    pub fn of_binary(start: &[u8]) -> Option<Self> {
        // IRSTLM's mark is short enough to be a word, so its order must follow.
        let is_irstlm = |mark: &[u8]| {
            let rest = start.strip_prefix(mark).map(|rest| rest.strip_prefix(b"I").unwrap_or(rest));
            matches!(rest, Some([b' ', b'0'..=b'9', ..]))
        };
        let marks: [(&[u8], _); 7] = [
            (b"TREEGRLM", Self::Store),
            (b"TREEGRCL", Self::Classifier),
            (b"TREEGRAL", Self::AlignmentModel),
            (b"TREEGRTC", Self::Truecaser),
            (b"TREEGRGR", Self::CompiledGrammar),
            (b"mmap lm http://kheafield.com/code", Self::KenlmBinary),
            (b"SRILM_BINARY_NGRAM", Self::SrilmBinary),
        ];
        let marked = marks.into_iter().find(|(mark, _)| start.starts_with(mark));
        let irstlm = (is_irstlm(b"blmt") || is_irstlm(b"Qblmt")).then_some(Self::IrstlmBinary);
        marked.map(|(_, kind)| kind).or(irstlm)
    }

    /// The kind of text file that has this line near its start.
    pub fn of_line(line: &str) -> Option<Self> {
        Some(match line.trim() {
            "\\data\\" => Self::Arpa,
            line if line.starts_with("iARPA") || line.starts_with("qARPA") => Self::IrstlmText,
            "[input-factors]" | "[mapping]" | "[ttable-file]" | "[search-algorithm]"
            | "UnknownWordPenalty" => Self::MosesIni,
            "[tm_file]" => Self::PeerConfig("Travatar"),
            line => match line.split_once('=')?.0.trim() {
                "formalism" => Self::PeerConfig("cdec"),
                "tm" => Self::PeerConfig("Joshua"),
                _ => return None,
            },
        })
    }

    /// The kind of the file at `path`. A pipe has none, since looking would use it up.
    pub fn at(path: &Path) -> Option<Self> {
        let (file, mut start) = (path.is_file().then(|| File::open(path))?.ok()?, vec![0; START]);
        let len = file.read_at(&mut start, 0).ok()?;
        start.truncate(len);
        let by_line = || String::from_utf8_lossy(&start).lines().find_map(Self::of_line);
        Self::of_binary(&start).or_else(by_line)
    }

    pub fn is_binary(self) -> bool {
        !matches!(self, Self::Arpa | Self::IrstlmText | Self::MosesIni | Self::PeerConfig(_))
    }

    /// The error for a file of this kind, where something else was `wanted`.
    pub fn instead_of(self, wanted: &str, path: &Path) -> Error {
        const AS_LM: &str = "it belongs under [[lm]] in a decoder.toml";
        const COMPILE_LM: &str = "convert it to ARPA with IRSTLM's `compile-lm --text=yes`";
        const REWRITE: &str = "name its grammars, language models and weights in a decoder.toml";
        let import = format!(
            "`treegraft import {} --out FOLDER` makes a decoder.toml of it",
            path.display()
        );
        let peer;
        let (name, remedy) = match self {
            Self::Store => (
                "a treegraft language-model store",
                "it belongs, uncompressed, under [[lm]] in a decoder.toml",
            ),
            Self::Classifier => (
                "a treegraft classifier",
                "it belongs under [selection] or [reordering] in a decoder.toml",
            ),
            Self::Truecaser => {
                ("a treegraft truecaser", "give it to `treegraft tokenise --truecaser`")
            }
            Self::CompiledGrammar => {
                ("a compiled grammar", "it belongs under [[grammar]], with format = \"compiled\"")
            }
            Self::AlignmentModel => {
                ("a treegraft alignment model", "it is for `treegraft align --model`")
            }
            Self::Arpa => ("an ARPA language model", AS_LM),
            Self::KenlmBinary => (
                "a KenLM binary",
                "treegraft cannot read one, and needs the ARPA file that it was built from",
            ),
            Self::SrilmBinary => {
                ("an SRILM binary", "convert it to ARPA with SRILM's `ngram -write-lm`")
            }
            Self::IrstlmBinary => ("an IRSTLM binary", COMPILE_LM),
            Self::IrstlmText => ("in IRSTLM's iARPA or qARPA form", COMPILE_LM),
            Self::MosesIni => ("a moses.ini", import.as_str()),
            Self::PeerConfig(decoder) => {
                peer = format!("a configuration for {decoder}");
                (peer.as_str(), if decoder == "Travatar" { REWRITE } else { import.as_str() })
            }
        };
        anyhow!("{} is {name}, not {wanted}; {remedy}", path.display())
    }
}

/// Improves the `error` from reading a file, if it is of a known kind and not what was `wanted`.
pub fn explain(path: &Path, wanted: &str, error: Error) -> Error {
    FileKind::at(path).map_or(error, |kind| kind.instead_of(wanted, path))
}
