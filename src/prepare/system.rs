//! How a system that was trained on prepared text reads raw text, and writes it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Case, Language, Parser, ParserCommand, TOKENISER_VERSION, Tokeniser, Truecaser, lower_case,
    restore_case,
};
use crate::corpus::{Side, Source};
use crate::support::progress;
use crate::syntax::{LabelStyle, Shape, TreeParser};

/// Makes the decoder take raw text, and give cased, detokenised text.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TextSettings {
    pub source_language: Language,
    pub target_language: Language,
    /// As the corpus was cased [default: "true"]
    #[serde(default)]
    pub case: Case,
    /// The source side's truecaser, for case = "true".
    pub truecaser: Option<PathBuf>,
    /// A command that parses the input, for dependency grammars and rule selection.
    pub source_parser: Option<String>,
    /// Where the parser runs. If there is no such folder, it runs in the one above this file's
    /// [default: this file's folder]
    pub parser_folder: Option<PathBuf>,
    /// How many seconds the parser may go without giving a tree.
    pub parser_timeout: Option<u64>,
    /// The version of the tokeniser that prepared the corpus. Any other gets a warning.
    pub tokeniser_version: Option<u32>,
}

impl TextSettings {
    /// Takes its paths from `folder`.
    pub fn resolve(&mut self, folder: &Path) {
        self.truecaser.iter_mut().for_each(|path| *path = folder.join(&path));
        // A work folder is usually beside its pipeline, and the two may have moved together.
        let given = folder.join(self.parser_folder.take().unwrap_or_default());
        let exists = Path::new(".").join(&given).is_dir();
        self.parser_folder = Some(if exists { given } else { folder.join("..") });
    }

    /// The commands that prepare its input and finish its output, for use with another decoder.
    pub fn commands(&self) -> [String; 2] {
        let case = match self.case {
            Case::True => "true",
            Case::Lower => "lower",
            Case::Keep => "keep",
        };
        let casing = match &self.truecaser {
            Some(path) => format!("--truecaser {}", path.display()),
            None => format!("--case {case}"),
        };
        [
            format!("treegraft tokenise -l {} --no-marks {casing}", self.source_language),
            format!("treegraft tokenise -l {} --undo --case {case}", self.target_language),
        ]
    }

    pub fn parser(&self) -> Option<ParserCommand> {
        Some(ParserCommand {
            command: self.source_parser.clone()?,
            folder: self.parser_folder.clone().unwrap_or_default(),
            timeout: self.parser_timeout,
        })
    }
}

/// A system's tokeniser for one side. The source is never detokenised, and so needs no marks of spacing.
pub fn tokeniser_for(side: Side, language: &Language) -> Tokeniser {
    match side {
        Side::Source => Tokeniser::new(language).without_marks(),
        Side::Target => Tokeniser::new(language),
    }
}

/// A [`Case`], with the truecaser that it may need.
pub enum Caser {
    True(Truecaser),
    Lower,
    Keep,
}

impl Caser {
    pub fn open(case: Case, truecaser: Option<&Path>) -> Result<Self> {
        Ok(match case {
            Case::True => Self::True(Truecaser::read(truecaser.context(
                "[prepare] has case = \"true\"; give it a `truecaser`, or another `case`",
            )?)?),
            Case::Lower => Self::Lower,
            Case::Keep => Self::Keep,
        })
    }

    /// Appends the tokens, cased.
    pub fn apply(&self, tokens: &str, out: &mut String) {
        match self {
            Self::True(truecaser) => truecaser.apply(tokens, out),
            Self::Lower => lower_case(tokens, out),
            Self::Keep => out.push_str(tokens),
        }
    }
}

/// Prepares one side's sentences, one at a time.
pub struct Preparer {
    pub tokeniser: Tokeniser,
    pub caser: Caser,
}

impl Preparer {
    pub fn for_input(settings: &TextSettings) -> Result<Self> {
        let TextSettings { source_language, case, truecaser, tokeniser_version, .. } = settings;
        ensure!(
            truecaser.is_none() || *case == Case::True,
            "a `truecaser` goes only with case = \"true\"; drop one of them from [prepare]"
        );
        if let Some(version) = tokeniser_version.filter(|&it| it != TOKENISER_VERSION) {
            progress::warn(format_args!(
                "the corpus was prepared by version {version} of the tokeniser, and this is version {TOKENISER_VERSION}; run the pipeline again"
            ));
        }
        let caser = Caser::open(*case, truecaser.as_deref())?;
        Ok(Self { tokeniser: tokeniser_for(Side::Source, source_language), caser })
    }

    /// The tokens in their own case, as a parser should see them.
    pub fn tokens(&self, raw: &str) -> String {
        let mut tokens = String::new();
        self.tokeniser.tokenise(raw, &mut tokens);
        tokens
    }

    pub fn cased(&self, tokens: &str) -> String {
        let mut cased = String::new();
        self.caser.apply(tokens, &mut cased);
        cased
    }

    pub fn prepare(&self, raw: &str) -> String {
        self.cased(&self.tokens(raw))
    }
}

/// Gives raw sentences the trees that a system reads.
pub struct InputParser {
    parser: Parser,
    trees: TreeParser,
    shape: Shape,
}

impl InputParser {
    /// Gives `None` if the settings name no parser.
    pub fn new(settings: &TextSettings, shape: Shape, style: LabelStyle) -> Result<Option<Self>> {
        let Some(command) = settings.parser() else { return Ok(None) };
        command.check()?;
        Ok(Some(Self { parser: Parser::new(&command), trees: TreeParser::new(style), shape }))
    }

    /// Their tokens must be in their own case. A sentence whose parse failed gets no tree.
    pub fn parse(&mut self, sources: &mut [Source]) -> Result<()> {
        let trees =
            self.parser.parse(&Vec::from_iter(sources.iter().map(|it| it.line.as_str())))?;
        sources.iter_mut().zip(trees).try_for_each(|(source, tree)| {
            let set = source.set_tree(&mut self.trees, &tree, self.shape);
            set.map_err(|problem| anyhow!("the parser's tree {problem}"))
        })
    }
}

/// Turns a translation's tokens into text as people write it.
pub struct Finisher {
    tokeniser: Tokeniser,
    case: Case,
}

impl Finisher {
    pub fn new(settings: &TextSettings) -> Self {
        let tokeniser = tokeniser_for(Side::Target, &settings.target_language);
        Self { tokeniser, case: settings.case }
    }

    pub fn finish(&self, tokens: &str) -> String {
        let (mut cased, mut text) = (String::new(), String::new());
        match self.case {
            Case::Keep => cased.push_str(tokens),
            Case::True | Case::Lower => restore_case(tokens, &mut cased),
        }
        self.tokeniser.undo(&cased, &mut text);
        text
    }
}
