//! Where results go: stdout, or a file that is compressed by its extension and appears whole.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::disk::{self, Writeback};
use super::lock::{Locked, check_none_lost};
use super::paths::check_outside_tables;

/// Text is compressed and handed on once it is this long.
pub const CHUNK: usize = 256 << 10;

/// A larger file is not synced if it is new and on a local disk, since waiting for the disk can take
/// longer than making the file did.
const ALWAYS_SYNCED: u64 = 4 << 20;

/// Each of these formats lets streams be joined end to end, so chunks are compressed in parallel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Compression {
    None,
    Gzip,
    Zstd,
    Xz,
    Bzip2,
}

impl Compression {
    pub fn of(path: &Path) -> Self {
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("gz") => Self::Gzip,
            Some("zst" | "zstd") => Self::Zstd,
            Some("xz") => Self::Xz,
            Some("bz2") => Self::Bzip2,
            _ => Self::None,
        }
    }

    /// Replaces `chunk` with one complete stream that holds it.
    pub fn apply(self, chunk: &mut Vec<u8>) -> io::Result<()> {
        use io::Read;
        let mut packed = Vec::new();
        let text = chunk.as_slice();
        match self {
            Self::None => return Ok(()),
            Self::Gzip => flate2::bufread::GzEncoder::new(text, flate2::Compression::new(3))
                .read_to_end(&mut packed),
            Self::Zstd => zstd::bulk::compress(text, 3).and_then(|frame| packed.write(&frame)),
            Self::Xz => liblzma::bufread::XzEncoder::new(text, 0).read_to_end(&mut packed),
            Self::Bzip2 => bzip2::bufread::BzEncoder::new(text, bzip2::Compression::new(3))
                .read_to_end(&mut packed),
        }?;
        chunk.clone_from(&packed);
        Ok(())
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the program that was reading the output has closed it")]
pub struct ReaderLeft;

/// A result that is being written. Unless it is finished, any old file stays as it was.
pub struct Output {
    file: File,
    name: String,
    /// Absent for stdout, a pipe or a device.
    draft: Option<Draft>,
    /// Present if the file is to be synced whatever its size.
    writeback: Option<Writeback>,
    pub compression: Compression,
    pub bytes: u64,
}

/// A file that is written under another name until it is whole.
struct Draft {
    path: PathBuf,
    destination: PathBuf,
    is_renamed: bool,
    lock: Locked,
}

impl Draft {
    fn create(destination: &Path) -> io::Result<Self> {
        let destination = destination.canonicalize().unwrap_or_else(|_| destination.into());
        let path = Output::draft_of(&destination);
        let lock = Locked::draft(&path)?.ok_or_else(|| {
            io::Error::other("it is already being written; give each output its own file")
        })?;
        Ok(Self { path, destination, is_renamed: false, lock })
    }
}

impl Output {
    /// Opens `path`, or stdout for none or `-`. A path inside a table's folder is refused.
    pub fn create(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path.filter(|&path| path != "-") else {
            // Rust's own stdout looks for line ends in everything that it writes.
            let file = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned()?.into();
            return Ok(Self::new(file, "the output".into(), None, Compression::None));
        };
        check_outside_tables(path)?;
        Self::create_anywhere(path)
    }

    /// Opens a file that may be one of a table's own.
    pub fn create_anywhere(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let open = || match Self::is_file(path) {
            true => Draft::create(path).and_then(|it| Ok((it.lock.file.try_clone()?, Some(it)))),
            false => File::create(path).map(|file| (file, None)),
        };
        let (file, draft) = open().with_context(|| format!("cannot write {name}"))?;
        Ok(Self::new(file, name, draft, Compression::of(path)))
    }

    fn new(file: File, name: String, draft: Option<Draft>, compression: Compression) -> Self {
        // A power cut must not lose both an old file and its replacement, and a network file system may
        // report a full quota to nothing but a sync.
        let is_at_risk = |draft: &Draft| draft.destination.exists() || !disk::is_local(&file);
        let writeback = draft.as_ref().is_some_and(is_at_risk).then(Writeback::default);
        Self { file, name, draft, writeback, compression, bytes: 0 }
    }

    /// Where a file is written until it is whole.
    pub fn draft_of(path: &Path) -> PathBuf {
        with_suffix(path, ".partial")
    }

    /// Whether `path` is, or will be, an ordinary file: not stdout, a pipe or a device.
    pub fn is_file(path: &Path) -> bool {
        path != "-" && !is_descriptor(path) && path.metadata().map_or(true, |found| found.is_file())
    }

    /// Writes bytes that [`Self::compression`] has already been applied to.
    pub fn write_packed(&mut self, bytes: &[u8]) -> Result<()> {
        self.bytes += bytes.len() as u64;
        match self.file.write_all(bytes) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                return Err(ReaderLeft.into());
            }
            other => other.with_context(|| self.cannot_write())?,
        }
        if let Some(writeback) = &mut self.writeback {
            writeback.advance(&self.file, self.bytes);
        }
        Ok(())
    }

    /// Compresses and writes `text`, and empties it.
    pub fn write(&mut self, text: &mut Vec<u8>) -> Result<()> {
        self.compression.apply(text)?;
        self.write_packed(text)?;
        text.clear();
        Ok(())
    }

    /// Fails unless all that was written has arrived.
    pub fn sync(&self) -> Result<()> {
        let is_due = self.writeback.is_some() || self.bytes < ALWAYS_SYNCED;
        let check = if self.draft.is_some() && is_due { disk::sync } else { disk::check_close };
        check(&self.file).with_context(|| self.cannot_write())
    }

    /// Syncs the result, and puts it in the place of any old one.
    pub fn finish(mut self) -> Result<()> {
        if self.bytes == 0 {
            // An empty file is not a valid compressed stream.
            self.write(&mut Vec::new())?;
        }
        self.sync()?;
        let Some(mut draft) = self.draft.take() else { return Ok(()) };
        check_none_lost()?;
        fs::rename(&draft.path, &draft.destination).with_context(|| self.cannot_write())?;
        draft.is_renamed = true;
        Ok(())
    }

    fn cannot_write(&self) -> String {
        format!("cannot write {}", self.name)
    }

    /// Writes a small result in one go.
    pub fn save(path: Option<&Path>, text: impl Into<Vec<u8>>) -> Result<()> {
        let mut output = Self::create(path)?;
        output.write(&mut text.into())?;
        output.finish()
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.is_renamed && !self.lock.is_lost() {
            let _ = fs::remove_file(&self.path);
        }
    }
}

pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Whether the path stands for one of this process's open files.
pub fn is_descriptor(path: &Path) -> bool {
    ["/dev/fd", "/dev/stdin", "/dev/stdout", "/proc/self"]
        .iter()
        .any(|start| path.starts_with(start))
}

/// Fails if writing `output` would destroy one of `inputs`.
pub fn check_spares<'a>(output: &Path, inputs: impl IntoIterator<Item = &'a Path>) -> Result<()> {
    let real = |path: &Path| path.canonicalize().ok().filter(|path| path.is_file());
    let is_input = real(output)
        .is_some_and(|output| inputs.into_iter().filter_map(real).any(|input| input == output));
    anyhow::ensure!(
        !is_input,
        "{} is an input too, and would be overwritten; name another output",
        output.display()
    );
    Ok(())
}
