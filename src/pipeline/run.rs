//! One pipeline's stages in one work folder: checks them, says which are stale, and runs those.

use std::collections::HashSet;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use super::sharing::Shared;
use super::stage::Stage;
use super::stamps::{self, Stamps};
use super::{LOCK, PipelineOptions, Places, report};
use crate::engine::Placement;
use crate::support::lock::Locked;
use crate::support::output::check_spares;
use crate::support::paths::{check_outside_tables, resolve};

pub struct Run<'a> {
    pub options: &'a PipelineOptions,
    pub stages: Vec<Box<dyn Stage + 'a>>,
    pub places: &'a Places,
}

impl Run<'_> {
    /// Finds what would otherwise go wrong hours in.
    pub fn check(&self) -> Result<()> {
        Placement::new(&self.places.resources)?.check_launchers()?;
        check_outside_tables(&self.places.work)?;
        self.check_files()
    }

    /// Fails on a missing input, or a stage that would overwrite an input or another stage's result.
    fn check_files(&self) -> Result<()> {
        let own = [stamps::FILE, report::TIMES, LOCK];
        let mut written = HashSet::from(own.map(|name| self.places.work.join(name)));
        // A corpus of a thousand files has several times as many prepared ones, so each is resolved once.
        let mut resolved: HashSet<_> = written.iter().map(|path| resolve(path)).collect();
        let mut given = vec![self.options.pipeline.clone()];
        given.extend(self.places.system.iter().map(|system| system.path.clone()));
        for stage in &self.stages {
            let reads = stage.reads().into_iter().map(|read| read.1);
            given.extend(reads.filter(|path| !written.contains(path) && !path.is_dir()));
            for path in stage.writes() {
                let real = resolve(&path);
                ensure!(
                    !real.ancestors().any(|above| resolved.contains(above)),
                    "two stages would both write {}; give an export another `output` or `glue`",
                    path.display()
                );
                resolved.insert(real);
                written.insert(path);
            }
            stage.check_places()?;
        }
        given.iter().try_for_each(|path| crate::corpus::check_readable(path))?;
        let given: HashSet<_> = given.iter().map(|path| resolve(path)).collect();
        let mut written = Vec::from_iter(written);
        written.sort();
        written
            .iter()
            .try_for_each(|path| check_spares(path, given.get(&resolve(path)).map(|it| &**it)))
    }

    pub fn forecast(&self) -> Result<String> {
        let line = |stage: &str, why: &Option<String>| match why {
            Some(why) => format!("{stage}: would run: {why}\n"),
            None => format!("{stage}: up to date\n"),
        };
        let stamps = Stamps::read(&self.places.work)?;
        // The files that will be written, each with its stage.
        let (mut text, mut pending) = (String::new(), Vec::<(PathBuf, String)>::new());
        for stage in &self.stages {
            let reads: HashSet<_> = stage.reads().into_iter().map(|read| read.1).collect();
            let why = match pending.iter().find(|(path, _)| reads.contains(path)) {
                Some((_, earlier)) => Some(format!("it depends on {earlier}")),
                None if stage.name() == report::NAME && !pending.is_empty() => {
                    Some("it depends on the stages before it".into())
                }
                None => stage.why_stale(&stamps, self.options.forces(&stage.name()))?,
            };
            text += &line(&stage.name(), &why);
            pending
                .extend(why.iter().flat_map(|_| stage.writes()).map(|path| (path, stage.name())));
        }
        Ok(text)
    }

    /// `shared` is present in an experiment.
    pub fn run(&self, mut shared: Option<&mut Shared>) -> Result<()> {
        let work = &self.places.work;
        std::fs::create_dir_all(work).with_context(|| format!("cannot make {}", work.display()))?;
        // The stamps are read under the lock, since another run may be changing them until then.
        let _lock = Locked::folder(work, LOCK)?;
        let mut stamps = Stamps::read(work)?;
        for stage in &self.stages {
            let name = stage.name();
            let is_forced = self.options.forces(&name);
            let seconds = match shared.as_mut().filter(|_| name != report::NAME) {
                Some(shared) => shared.update(&**stage, work, &mut stamps, is_forced)?,
                None => stage.update(&mut stamps, is_forced)?,
            };
            if let Some(seconds) = seconds {
                report::record_time(work, &name, seconds)?;
            }
        }
        Ok(())
    }
}
