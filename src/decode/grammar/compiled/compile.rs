//! Compiles a text grammar of any size: its rules go through the external sort, by source side.

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};

use super::file::{CompiledFile, Header, MAGIC, VERSION};
use super::packed::Packer;
use crate::counts::image::{Image, Sealer};
use crate::counts::{Records, Sorter, Workspace};
use crate::decode::config::{GrammarFile, GrammarFormat};
use crate::decode::grammar::text::{GlueLabels, TextLine, Warnings, for_each_line};
use crate::decode::grammar::{Line, Unnamed};
use crate::decode::name::Name;
use crate::support::output::{CHUNK, Output};
use crate::support::resources::Resources;
use crate::syntax::entities;

/// The index has one source side in so many. A look-up reads on from there.
const INDEX_STEP: u64 = 32;

/// What was learnt of a grammar's text.
pub struct Compilation {
    pub rules: u64,
    /// The lines that were left out as glue.
    pub glue: String,
    /// Whether more of its lines have Moses' entities than have the quotes that those stand for.
    pub is_escaped: bool,
}

/// What becomes of a grammar's glue, which is never compiled.
#[derive(Clone, Copy, PartialEq)]
pub enum GlueUse {
    /// It is left out, with a warning.
    Warn,
    /// It is given to the caller. A grammar that has only gaps and sentence markers is then all glue.
    Return,
}

/// Compiles a grammar into a file.
pub fn compile(
    text: (&Path, GrammarFormat),
    unnamed: &Unnamed,
    mut output: Output,
    glue: GlueUse,
    resources: &Resources,
) -> Result<Compilation> {
    let (mut sealer, takes_glue) = (Sealer::default(), glue == GlueUse::Return);
    let mut write = |bytes: &[u8]| {
        sealer.add(bytes);
        output.write_packed(bytes)
    };
    let mut compiler = Compiler::new(&mut write, resources);
    (compiler.text, compiler.takes_glue) = (Some(zstd::Encoder::new(Vec::new(), 1)?), takes_glue);
    compiler.glue_labels.needs_marker = takes_glue;
    let compilation = compiler.run(text, unnamed, resources.threads())?;
    output.write_packed(&sealer.finish())?;
    output.finish().map(|()| compilation)
}

impl CompiledFile {
    /// Opens a grammar that is not a table, and compiles it if it is text.
    pub fn of(file: &GrammarFile, has_own_glue: bool) -> Result<Self> {
        match file.format {
            GrammarFormat::Compiled => Self::open(&file.path),
            format => Self::of_text(
                (&file.path, format),
                &Unnamed::of(file)?,
                has_own_glue,
                &Resources::default(),
            ),
        }
    }

    /// Compiles a grammar in memory.
    pub(super) fn of_text(
        text: (&Path, GrammarFormat),
        unnamed: &Unnamed,
        has_own_glue: bool,
        resources: &Resources,
    ) -> Result<Self> {
        let mut body = Vec::new();
        let mut write = |bytes: &[u8]| Ok(body.write_all(bytes)?);
        let mut compiler = Compiler::new(&mut write, resources);
        compiler.glue_labels.needs_marker = has_own_glue;
        compiler.run(text, unnamed, resources.threads())?;
        let mut file = Self::new(text.0, Image::in_memory(&body)?)?;
        file.header.name = text.0.display().to_string();
        Ok(file)
    }
}

/// The body, as it is written.
struct Body<'a> {
    write: &'a mut dyn FnMut(&[u8]) -> Result<()>,
    waiting: Vec<u8>,
    len: usize,
}

impl Body<'_> {
    fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.len += bytes.len();
        self.waiting.extend_from_slice(bytes);
        if self.waiting.len() >= CHUNK { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        (self.write)(&self.waiting).map(|()| self.waiting.clear())
    }

    fn append_side(&mut self, key: &[u8], rules: &[u8], header: &mut Header) -> Result<()> {
        if header.sides.is_multiple_of(INDEX_STEP) {
            header.index.push((key.into(), self.len));
        }
        header.sides += 1;
        for part in [key, rules] {
            let len = u32::try_from(part.len()).context("a source side has over 4 GiB of rules")?;
            self.append(&len.to_le_bytes())?;
        }
        self.append(key).and_then(|()| self.append(rules))
    }
}

struct Compiler<'a> {
    body: Body<'a>,
    /// Present if the text is kept.
    text: Option<zstd::Encoder<'static, Vec<u8>>>,
    takes_glue: bool,
    header: Header,
    packer: Packer,
    /// It has a slot for each first byte of a key.
    sorter: Sorter,
    records: Records,
    warnings: Warnings,
    glue_labels: GlueLabels,
    /// The rules that may be glue, which is known only at the end.
    wordless: Vec<(u64, String, Line)>,
    labels: LabelSurvey,
    /// The lines with an entity, less those with a quote.
    escaped_lead: i64,
}

impl<'a> Compiler<'a> {
    fn new(write: &'a mut dyn FnMut(&[u8]) -> Result<()>, resources: &Resources) -> Self {
        let (header, packer, records, warnings, glue_labels, wordless) = Default::default();
        Self {
            body: Body { write, waiting: Vec::new(), len: 0 },
            text: None,
            takes_glue: false,
            // The lines that are being parsed, and the vocabulary, need some of the budget too.
            sorter: Sorter::new(256, resources.memory() / 4 * 3, &resources.scratch_or_temporary()),
            header,
            packer,
            records,
            warnings,
            glue_labels,
            wordless,
            labels: LabelSurvey::default(),
            escaped_lead: 0,
        }
    }

    fn run(
        mut self,
        text @ (path, format): (&Path, GrammarFormat),
        unnamed: &Unnamed,
        threads: usize,
    ) -> Result<Compilation> {
        self.body.append(&[&MAGIC[..], &VERSION.to_le_bytes()].concat())?;
        let start = self.body.len;
        for_each_line(text, unnamed, threads, |line| self.read(line))?;
        if let Some(encoder) = self.text.take() {
            self.body.append(&encoder.finish()?)?;
        }
        self.header.text = start..self.body.len;
        let glue = self.settle_wordless()?;
        self.warnings.show(path, format);
        self.write_sides()?;
        (self.header.name, self.header.format) =
            (path.file_name().unwrap_or_default().display().to_string(), format);
        self.write_header()?;
        Ok(Compilation { rules: self.header.rules, glue, is_escaped: self.escaped_lead > 0 })
    }

    fn read(&mut self, TextLine { number, text, rule }: TextLine) -> Result<()> {
        if let Some(encoder) = &mut self.text {
            writeln!(encoder, "{text}")?;
            self.body.append(encoder.get_ref())?;
            encoder.get_mut().clear();
            let has_quote = memchr::memchr2(b'\'', b'"', text.as_bytes()).is_some();
            self.escaped_lead +=
                i64::from(entities::first_in(&text).is_some()) - i64::from(has_quote);
        }
        let Some(rule) = rule else { return Ok(()) };
        self.glue_labels.note(&rule);
        self.warnings.sourceless.note(number, rule.source.is_empty());
        match rule.source.is_empty() {
            true => {}
            false if rule.is_wordless() => self.wordless.push((number, text, rule)),
            false => self.keep(number, &rule)?,
        }
        Ok(())
    }

    /// Keeps the rules that turn out not to be glue, and returns the others.
    fn settle_wordless(&mut self) -> Result<String> {
        let has_markers = self.wordless.iter().any(|(_, _, rule)| rule.markers > 0);
        let is_all_glue = self.takes_glue && self.header.rules == 0 && has_markers;
        let mut glue = String::new();
        for (number, text, rule) in std::mem::take(&mut self.wordless) {
            if is_all_glue || self.glue_labels.is_glue(&rule) {
                self.warnings.glue.note(number, !self.takes_glue);
                glue.extend([&text, "\n"]);
            } else {
                self.keep(number, &rule)?;
            }
        }
        Ok(glue)
    }

    fn keep(&mut self, number: u64, rule: &Line) -> Result<()> {
        self.header.rules += 1;
        self.warnings.note(number, rule);
        self.labels.note(rule);
        if rule.is_unary() {
            self.packer.put_rule(number, rule, &mut self.header.unary);
            return Ok(());
        }
        // The final 0 keeps one key from starting another, as the sorter requires. The big-endian line
        // number keeps a side's rules in the file's order.
        let (mut key, mut detail) = (Vec::new(), number.to_be_bytes().to_vec());
        self.packer.put_key(rule, &mut key);
        key.push(0);
        self.packer.put_rule(number, rule, &mut detail);
        self.records.clear();
        self.records.push(&key, &detail, 1);
        self.records.iter().try_for_each(|record| self.sorter.push(key[0].into(), record))
    }

    fn write_sides(&mut self) -> Result<()> {
        let Self { body, header, sorter, .. } = self;
        let (mut workspace, mut key, mut rules) = (Workspace::default(), Vec::new(), Vec::new());
        for slot in 0..256 {
            sorter.take(slot, &mut workspace)?.for_each(|count| {
                if count.opens_key {
                    if !rules.is_empty() {
                        body.append_side(&key, &rules, header)?;
                    }
                    rules.clear();
                    count.key[..count.key.len() - 1].clone_into(&mut key);
                }
                rules.extend_from_slice(&count.detail[size_of::<u64>()..]);
                Ok(())
            })?;
        }
        if !rules.is_empty() {
            body.append_side(&key, &rules, header)?;
        }
        header.sides_end = body.len;
        Ok(())
    }

    fn write_header(&mut self) -> Result<()> {
        let Self { body, header, packer, labels, .. } = self;
        let words = packer.source_words.names.iter();
        header.source_words = words.map(|word| String::from_utf8_lossy(word).into()).collect();
        header.target_words = packer.target_words.items.iter().map(|it| it.text()).collect();
        header.labels = packer.labels.items.iter().map(|it| it.text()).collect();
        header.features = packer.features.items.iter().map(ToString::to_string).collect();
        header.labelled_sides = labels.sides();
        let bytes = postcard::to_stdvec(header)?;
        body.append(&bytes)?;
        body.append(&(bytes.len() as u64).to_le_bytes())?;
        body.flush()
    }
}

/// What a grammar's rules have in the way of labels.
struct LabelSurvey {
    x: Name,
    /// On each side, whether any label is other than `X`.
    has_labels: [bool; 2],
    have_sides_that_differ: bool,
    /// Unary rules do not count, since their labels always match.
    has_gaps: bool,
}

impl Default for LabelSurvey {
    fn default() -> Self {
        Self {
            x: Name::of("X"),
            has_labels: [false; 2],
            have_sides_that_differ: false,
            has_gaps: false,
        }
    }
}

impl LabelSurvey {
    fn note(&mut self, rule: &Line) {
        self.has_gaps |= rule.gaps() > 0 && !rule.is_unary();
        for labels in &rule.labels {
            (0..2).for_each(|side| self.has_labels[side] |= labels[side] != self.x);
            self.have_sides_that_differ |= labels[0] != labels[1];
        }
    }

    /// Source labels that only repeat the target's add nothing, and so do not count.
    fn sides(&self) -> [bool; 2] {
        [self.has_labels[0] && self.have_sides_that_differ, self.has_labels[1]]
            .map(|it| it && self.has_gaps)
    }
}
