//! The program that this process is, as a cluster's hosts must be started and told apart.
//!
//! In the Python package the process is Python's, so its launcher says what the system cannot.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::OnceLock;

/// A program that runs inside another.
pub struct Embedded {
    /// The script that starts it.
    pub script: PathBuf,
    /// The library that has its code.
    pub library: PathBuf,
    /// Those after the script's name.
    pub arguments: Vec<OsString>,
}

static EMBEDDED: OnceLock<Embedded> = OnceLock::new();

impl Embedded {
    /// Only the first call counts.
    pub fn declare(self) {
        let _ = EMBEDDED.set(self);
    }
}

/// What to run to start it again.
pub fn path() -> io::Result<PathBuf> {
    EMBEDDED.get().map_or_else(std::env::current_exe, |it| Ok(it.script.clone()))
}

/// Its name, and then its arguments.
pub fn command_line() -> Vec<OsString> {
    match EMBEDDED.get() {
        Some(it) => [&[it.script.clone().into()], &it.arguments[..]].concat(),
        None => std::env::args_os().collect(),
    }
}

/// The file of its code.
pub fn open_code() -> io::Result<File> {
    match EMBEDDED.get() {
        Some(it) => File::open(&it.library),
        // On Linux this is the running image, even if the file has since been replaced.
        None => File::open("/proc/self/exe").or_else(|_| File::open(path()?)),
    }
}
