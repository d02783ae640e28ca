//! Decides what an update has to do, from the table's folder and the corpus files' contents.

use std::path::Path;

use anyhow::{Result, ensure};

use super::Request;
use crate::corpus::revision::{self, READING_VERSION};
use crate::support::disk::if_intact;
use crate::support::fingerprint::Fingerprint;
use crate::support::watch::changed_while_read;
use crate::table::{CountedCorpus, Manifest, Table, TableFolder};

pub enum Plan {
    /// Start from nothing, for the reason given.
    Build(String),
    /// Start from the checkpoint of an interrupted run.
    Resume(Manifest),
    /// Start from the published table, for the reason given.
    Update(Manifest, String),
    /// The published table is that of these very files.
    Keep(Manifest),
}

/// The fingerprint of each corpus file, unless one is a pipe and can be read only once.
pub fn fingerprints(request: &Request) -> Result<Option<Vec<Fingerprint>>> {
    let mut all = Vec::new();
    for corpus in &request.corpora {
        for (column, path) in corpus.files.paths() {
            let role =
                [vec![corpus.domain.0, column.index() as u8], corpus.files.identity()].concat();
            let Some(fingerprint) = Fingerprint::of(path, &role)? else { return Ok(None) };
            all.push(fingerprint);
        }
    }
    Ok(Some(all))
}

/// Fails unless the corpus files still have the fingerprints that they had `before` they were read.
pub fn check_unchanged(request: &Request, before: Option<&[Fingerprint]>) -> Result<()> {
    let Some(before) = before else { return Ok(()) };
    let now = fingerprints(request)?.unwrap_or_default();
    let changed = before.iter().enumerate().find(|&(index, old)| now.get(index) != Some(old));
    changed.map_or(Ok(()), |(_, old)| Err(changed_while_read(&old.path)))
}

impl Plan {
    pub fn new(request: &Request, files: Option<&[Fingerprint]>) -> Result<Self> {
        let plan = Self::from_folder(request, files)?;
        let (Self::Resume(base) | Self::Update(base, _) | Self::Keep(base)) = &plan else {
            return Ok(plan);
        };
        if base.reading == READING_VERSION {
            return Ok(plan);
        }
        if let Some(why) = why_misread(base, request, files.is_some())? {
            return Ok(Self::Build(why));
        }
        let has_skipped = base.corpus.as_ref().is_some_and(|corpus| corpus.skipped.total() > 0);
        let has_rules = base.generations.iter().any(|generation| generation.rules > 0);
        Ok(match plan {
            Self::Keep(table) if has_skipped || !has_rules => Self::Update(
                table,
                "this release may read the pairs that an earlier one could not use".into(),
            ),
            plan => plan,
        })
    }

    /// The plan if every line means what it did when the table was made.
    fn from_folder(request: &Request, files: Option<&[Fingerprint]>) -> Result<Self> {
        let (folder, settings): (&Path, _) = (&request.table, request.settings());
        let is_rebuild = request.options.rebuild;
        let published = match TableFolder::published(folder) {
            published if is_rebuild => if_intact(published)?.flatten(),
            published => published?,
        };
        ensure!(
            is_rebuild || published.as_ref().is_none_or(|old| old.scored.is_none()),
            "{} is a scored table, which cannot be updated; update the table that it was made from, or replace it with --rebuild",
            folder.display()
        );
        let checkpoint = if_intact(TableFolder::checkpoint(folder))?
            .flatten()
            .filter(|saved| saved.settings == settings);
        if let Some(saved) = &checkpoint
            && is_fresh_start(saved, published.as_ref(), request)?
        {
            return Ok(Self::Resume(saved.clone()));
        }
        if is_rebuild {
            return Ok(Self::Build("that was asked for".into()));
        }
        let changed_settings =
            published.as_ref().and_then(|old| settings.changes_since(&old.settings));
        let corpus = published.as_ref().and_then(|old| old.corpus.as_ref());
        let counted = corpus.and_then(|old| old.files.as_deref());
        let is_tolerated =
            |old: &CountedCorpus| old.skipped.check(old.pairs, request.input.max_bad).is_ok();
        let is_current = changed_settings.is_none()
            && files.is_some()
            && files == counted
            && corpus.is_some_and(is_tolerated);
        let continues_table =
            |saved: &Manifest| published.as_ref().is_some_and(|old| old.lineage == saved.lineage);
        if let Some(checkpoint) = checkpoint.filter(|saved| !is_current && continues_table(saved)) {
            return Ok(Self::Resume(checkpoint));
        }
        let changed_files = changed_files(files, counted);
        Ok(match (published, changed_settings) {
            (None, _) => Self::Build("there is no table yet".into()),
            (Some(_), Some(changes)) => Self::Build(changes),
            (Some(table), None) if is_current => Self::Keep(table),
            (Some(table), None) => Self::Update(table, changed_files),
        })
    }

    /// What will be done and why, or `None` if nothing will.
    pub fn reason(&self) -> Option<String> {
        match self {
            Self::Build(why) => Some(format!("building the table, since {why}")),
            Self::Resume(_) => Some("resuming from the checkpoint of an interrupted run".into()),
            Self::Update(_, why) => Some(format!("updating the table, since {why}")),
            Self::Keep(_) => None,
        }
    }

    pub fn base(self) -> Option<Manifest> {
        match self {
            Self::Build(_) => None,
            Self::Resume(base) | Self::Update(base, _) | Self::Keep(base) => Some(base),
        }
    }
}

/// Whether planning reads the corpus, if an earlier release made the table.
pub fn has_checked_trees(request: &Request) -> bool {
    request.corpora.iter().any(|corpus| revision::may_be_affected(&corpus.files))
}

/// Why a table that another release made may hold a wrong reading of the corpus, if it may.
fn why_misread(table: &Manifest, request: &Request, can_reread: bool) -> Result<Option<String>> {
    if table.reading > READING_VERSION {
        return Ok(Some(
            "a later release made it, and may have read the corpus differently".into(),
        ));
    }
    for corpus in request.corpora.iter().filter(|it| revision::may_be_affected(&it.files)) {
        if !can_reread {
            return Ok(Some("an earlier release read some trees differently, and a pipe cannot be checked for them".into()));
        }
        if let Some(place) = revision::first_affected(&corpus.files, request.grammar.tree_uses())? {
            return Ok(Some(format!(
                "an earlier release read some trees differently, such as the one at {place}"
            )));
        }
    }
    Ok(None)
}

/// Whether a checkpoint is that of a build from nothing. Rebuilding is the cure for damage, so such
/// a one must also be whole.
fn is_fresh_start(
    checkpoint: &Manifest,
    published: Option<&Manifest>,
    request: &Request,
) -> Result<bool> {
    let verify = |table: Table| table.verify(request.options.resources.threads());
    Ok(published.is_none_or(|old| old.lineage != checkpoint.lineage)
        && if_intact(Table::open_as(&request.table, checkpoint).and_then(verify))?.is_some())
}

fn changed_files(now: Option<&[Fingerprint]>, counted: Option<&[Fingerprint]>) -> String {
    match now.zip(counted) {
        None => "the corpus may have changed".into(),
        Some((now, counted)) if now == counted => "max_bad changed".into(),
        Some((now, counted)) if now.len() != counted.len() => "the list of files changed".into(),
        Some((now, counted)) => {
            let changed = now.iter().zip(counted).filter(|(now, old)| now != old);
            changed.map(|(now, _)| now.path.as_str()).collect::<Vec<_>>().join(", ") + " changed"
        }
    }
}

/// Why [`super::update`] would change the table, if it would. Nothing is written.
pub fn why_stale(request: &Request) -> Result<Option<String>> {
    request.check()?;
    let plan = Plan::new(request, fingerprints(request)?.as_deref())?;
    let reason = plan.reason();
    // The update would open these segments first, and stop at one that is missing or cut short.
    plan.base().map(|base| Table::open_as(&request.table, &base)).transpose()?;
    Ok(reason)
}
