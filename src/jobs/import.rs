//! Brings another decoder's system in: compiles its grammars and models, and writes a `decoder.toml` for them.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use indicatif::HumanCount;

use super::ProfileOption;
use super::lm::StoreTarget;
use crate::corpus::{LineReader, MAX_PIECE, TextOptions};
use crate::decode::{
    self, CONFIG, Compilation, Config, Decoder, GlueUse, GrammarFile, GrammarFormat, LmFile,
};
use crate::import::{PeerGrammar, PeerLm, PeerSystem};
use crate::lm::arpa::order_of;
use crate::support::file_kind::FileKind;
use crate::support::output::{Output, check_spares};
use crate::support::paths::check_outside_tables;
use crate::support::progress;
use crate::support::resources::Resources;
use crate::support::temporary::TemporaryFolder;

/// Marks a configuration as one that importing again may replace.
const HEADER: &str = "# Made by `treegraft import`, which rewrites this file.\n";

#[derive(clap::Args)]
pub struct ImportOptions {
    /// A moses.ini, a cdec.ini or a joshua.config
    config: PathBuf,
    /// The folder to write the system in
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// For cdec or Joshua: the weights, if the configuration does not name them
    #[arg(long, value_name = "FILE")]
    weights: Option<PathBuf>,
    /// The ARPA file to read in place of the next language model that is a binary. Can be repeated
    #[arg(long, value_name = "FILE")]
    lm: Vec<PathBuf>,
    #[command(flatten)]
    pub resources: Resources,
}

pub fn run(options: &ImportOptions) -> Result<()> {
    let mut system = PeerSystem::read(&options.config, options.weights.as_deref())?;
    options.replace_binaries(&mut system)?;
    options.make_folder()?;
    let inputs =
        system.grammars.iter().map(|it| &it.path).chain(system.lms.iter().map(|it| &it.path));
    let inputs = inputs.chain([&options.config]).chain(&options.weights).cloned().collect();
    let mut import = Import {
        options,
        draft: TemporaryFolder::create(&options.out)?,
        inputs,
        config: system.config.clone(),
        format: system.format,
        spans: Vec::new(),
        losses: std::mem::take(&mut system.losses),
    };
    for (index, grammar) in system.grammars.iter().enumerate() {
        import.add_grammar(index, grammar)?;
    }
    if let Some((rules, scores)) = system.built_in_glue {
        import.add_glue("glue.txt".into(), rules, scores, None)?;
    }
    for (index, lm) in system.lms.iter().enumerate() {
        import.add_lm(index, lm)?;
    }
    import.set_span_limit();
    import.finish()
}

impl ImportOptions {
    fn replace_binaries(&self, system: &mut PeerSystem) -> Result<()> {
        let mut replacements = self.lm.iter();
        for lm in &mut system.lms {
            if let Some(kind) = FileKind::at(&lm.path).filter(|kind| kind.is_binary()) {
                let error = || {
                    format!("{}. Give that as --lm FILE", kind.instead_of("an ARPA file", &lm.path))
                };
                lm.path = replacements.next().with_context(error)?.clone();
            }
        }
        ensure!(
            replacements.len() == 0,
            "there are more --lm than the system has binary models; drop some"
        );
        Ok(())
    }

    fn make_folder(&self) -> Result<()> {
        let (folder, config) = (self.out.display(), self.out.join(CONFIG));
        check_outside_tables(&config)?;
        let is_foreign =
            std::fs::read(&config).is_ok_and(|text| !text.starts_with(HEADER.as_bytes()));
        ensure!(
            !is_foreign,
            "{folder} already has a system that was not imported; name another --out"
        );
        std::fs::create_dir_all(&self.out).with_context(|| format!("cannot make {folder}"))
    }
}

struct Import<'a> {
    options: &'a ImportOptions,
    /// Holds the new files until all are made, so that a failure leaves any earlier import whole.
    draft: TemporaryFolder,
    /// The peer's files, which no output may replace.
    inputs: Vec<PathBuf>,
    config: Config,
    format: GrammarFormat,
    /// The span limit of each grammar but the glue.
    spans: Vec<Option<std::num::NonZeroUsize>>,
    losses: Vec<String>,
}

impl Import<'_> {
    /// Where to write the draft of a file.
    fn output(&self, name: &str) -> Result<PathBuf> {
        let path = self.options.out.join(name);
        check_spares(&path, self.inputs.iter().map(PathBuf::as_path))
            .map(|()| self.draft.path.join(name))
    }

    /// A grammar's glue goes into a file of its own, which stays text.
    fn add_grammar(&mut self, index: usize, grammar: &PeerGrammar) -> Result<()> {
        let PeerGrammar { path, unnamed, counter, .. } = grammar;
        let ordinary = self.spans.len();
        let glue = match grammar.is_glue {
            true => read_text(path)?,
            false => self.compile(format!("grammar{index}.compiled"), grammar)?,
        };
        let is_all_glue = self.spans.len() == ordinary && !glue.is_empty();
        if let Some(span) = grammar.max_span.filter(|it| is_all_glue && it.get() < MAX_PIECE) {
            let path = path.display();
            self.losses.push(format!("{path}: glue covers any span, and not just {span} words"));
        }
        // A line has no more scores than words.
        let most = glue.lines().map(|line| line.split_whitespace().count()).max().unwrap_or(0);
        let scores = (0..most).map_while(|it| unnamed.feature(it).ok()).map(|it| it.to_string());
        match glue.is_empty() {
            true => Ok(()),
            false => self.add_glue(
                format!("glue{index}.txt"),
                glue.clone(),
                scores.collect(),
                counter.clone(),
            ),
        }
    }

    /// Returns the lines of the grammar's glue.
    fn compile(&mut self, name: String, grammar: &PeerGrammar) -> Result<String> {
        let (output, text) = (self.output(&name)?, (&*grammar.path, self.format));
        let into = Output::create(Some(&output))?;
        let Compilation { rules, glue, is_escaped } = decode::compile(
            text,
            &grammar.unnamed,
            into,
            GlueUse::Return,
            &self.options.resources,
        )?;
        if rules == 0 {
            return Ok(glue);
        }
        progress::note(format_args!(
            "compiled {} rules of {}",
            HumanCount(rules),
            grammar.path.display()
        ));
        self.config.input.escaped |= is_escaped && self.format == GrammarFormat::Moses;
        self.spans.push(grammar.max_span);
        let (format, feature) = (GrammarFormat::Compiled, grammar.counter.clone());
        self.config.grammar.push(GrammarFile {
            path: name.into(),
            format,
            feature,
            ..GrammarFile::default()
        });
        Ok(glue)
    }

    fn add_glue(
        &mut self,
        name: String,
        rules: String,
        scores: Vec<String>,
        feature: Option<String>,
    ) -> Result<()> {
        Output::save(Some(&self.output(&name)?), rules)?;
        let mut file = GrammarFile {
            path: name.into(),
            format: self.format,
            scores: Some(scores),
            feature,
            glue: true,
            prefix: None,
        };
        let lines = decode::read_lines(&GrammarFile {
            path: self.draft.path.join(&file.path),
            ..file.clone()
        })?;
        let is_used = |name: &String| {
            lines.iter().flat_map(|it| &it.1.features).any(|it| it.0.to_string() == *name)
        };
        file.scores.iter_mut().for_each(|scores| scores.retain(is_used));
        // Moses names no goal. Its sentences end with the rule for `</s>`.
        let ending =
            lines.iter().find(|(_, line)| line.source.last().is_some_and(|it| it == "</s>"));
        let goal = &mut self.config.decoder.goal;
        *goal = goal.take().or(ending.map(|(_, line)| line.labels[0][1].text()));
        self.config.grammar.push(file);
        Ok(())
    }

    fn add_lm(&mut self, index: usize, lm: &PeerLm) -> Result<()> {
        let (arpa, oov_feature) = (&lm.path, lm.has_oov_feature);
        let name = format!("lm{index}.store");
        let (path, options) = (
            self.output(&name)?,
            TextOptions { unescape: self.config.input.escaped, encoding: None },
        );
        let store = StoreTarget { path: &path, error_rate: None };
        super::lm::compile(
            arpa,
            options,
            store,
            &self.options.resources,
            &ProfileOption::default(),
        )?;
        let has_higher = |&order: &usize| order_of(arpa).is_ok_and(|highest| highest > order);
        if let Some(order) = lm.order.filter(has_higher) {
            let arpa = arpa.display();
            self.losses.push(format!(
                "{arpa}: all its n-grams are used, and not just those up to order {order}"
            ));
        }
        self.config.lm.push(LmFile { path: name.into(), oov_feature, ..LmFile::default() });
        Ok(())
    }

    /// Takes the widest of the grammars' limits, and says so if they differ.
    fn set_span_limit(&mut self) {
        let whole = std::num::NonZeroUsize::new(MAX_PIECE).expect("not zero");
        let spans = Vec::from_iter(self.spans.iter().map(|span| span.unwrap_or(whole)));
        let Some(&widest) = spans.iter().max() else { return };
        self.config.decoder.distortion_limit = widest;
        let path = self.options.config.display();
        self.losses.extend(spans.iter().any(|&it| it != widest).then(|| {
            format!("{path}: the grammars' span limits differ, and all get the widest, {widest}")
        }));
    }

    /// Puts the system in place, once it is known to open.
    fn finish(self) -> Result<()> {
        let (draft, out) = (&self.draft.path, &self.options.out);
        Decoder::load(&self.config.clone().relative_to(draft), 0)?;
        let mut text = HEADER.to_owned();
        for loss in &self.losses {
            progress::warn(format_args!("not carried over: {loss}"));
            text += &format!("# Not carried over: {}\n", loss.replace(char::is_control, " "));
        }
        Output::save(Some(&self.output(CONFIG)?), text + "\n" + &toml::to_string(&self.config)?)?;
        // While the files are of two systems, there must be no configuration to run them with.
        let (path, Config { grammar, lm, .. }) = (out.join(CONFIG), &self.config);
        let cannot_write = || format!("cannot write in {}", out.display());
        if path.exists() {
            std::fs::remove_file(&path).with_context(cannot_write)?;
        }
        let models = grammar.iter().map(|it| &*it.path).chain(lm.iter().map(|it| &*it.path));
        for name in models.chain([Path::new(CONFIG)]) {
            std::fs::rename(draft.join(name), out.join(name)).with_context(cannot_write)?;
        }
        progress::note(format_args!(
            "translate with `treegraft-decode --config {}`",
            path.display()
        ));
        Ok(())
    }
}

fn read_text(path: &Path) -> Result<String> {
    let (mut lines, mut text) = (LineReader::open(path, TextOptions::default())?, String::new());
    while let Some(line) = lines.next_line()? {
        text.extend([&line, "\n"]);
    }
    Ok(text)
}
