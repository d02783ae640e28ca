//! Files that are mapped into memory, and what happens if someone overwrites one meanwhile.
//!
//! treegraft replaces a file only by renaming another over it, which leaves a mapping alone. But `cp`
//! writes in place. The mapped bytes then change, which [`Mapped::check`] finds. While the file is
//! shorter than the mapping, reading past its end raises SIGBUS, which `bus_error` turns into a message.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use memmap2::Mmap;

use super::Store;

pub struct Mapped {
    bytes: Mmap,
    store: Arc<Store>,
    /// When the file was last modified, as of the last time that its contents were known to be right.
    modified: Mutex<SystemTime>,
}

fn overwritten(path: &Path) -> String {
    format!(
        "{} was overwritten or became unreadable while it was in use; start again, and replace such a file with mv, not cp",
        path.display()
    )
}

impl Mapped {
    pub fn new(store: Arc<Store>) -> Result<Self> {
        let Store { file, path } = &*store;
        let cannot_map = || format!("cannot map {}", path.display());
        let modified = file.metadata().and_then(|it| it.modified()).with_context(cannot_map)?;
        // SAFETY: the bytes must not change while they are mapped, and treegraft never changes them.
        // Against another program that does, readers check the bounds of every index that they take
        // from these bytes, and call `check` before they trust a result.
        let bytes = unsafe { Mmap::map(file) }.with_context(cannot_map)?;
        bus_error::watch(&bytes, format!("error: {}\n", overwritten(path)));
        Ok(Self { bytes, store, modified: modified.into() })
    }

    /// Fails if the file has been written to. That takes one system call, unless its time stamp has
    /// changed. It may only have been touched, so `is_intact` then decides by its contents.
    pub fn check(&self, is_intact: impl FnOnce() -> bool) -> Result<()> {
        let now = self.store.file.metadata().with_context(|| overwritten(&self.store.path))?;
        let (modified, mut known) = (now.modified()?, self.modified.lock().expect("not poisoned"));
        ensure!(
            now.len() == self.bytes.len() as u64 && (modified == *known || is_intact()),
            overwritten(&self.store.path)
        );
        *known = modified;
        Ok(())
    }
}

impl std::ops::Deref for Mapped {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Mapped {
    fn drop(&mut self) {
        bus_error::forget(&self.bytes);
    }
}

/// Ends the process with a message when a watched mapping raises SIGBUS.
mod bus_error {
    use std::ops::Range;
    use std::sync::{Mutex, OnceLock};

    /// The addresses of each mapping, with its message. No mapping is read while this is locked.
    static WATCHED: Mutex<Vec<(Range<usize>, String)>> = Mutex::new(Vec::new());

    /// The action that ours replaced.
    static PREVIOUS: OnceLock<libc::sigaction> = OnceLock::new();

    fn addresses(bytes: &[u8]) -> Range<usize> {
        bytes.as_ptr().addr()..bytes.as_ptr().addr() + bytes.len()
    }

    pub fn watch(bytes: &[u8], message: String) {
        PREVIOUS.get_or_init(install);
        WATCHED.lock().expect("not poisoned").push((addresses(bytes), message));
    }

    pub fn forget(bytes: &[u8]) {
        WATCHED.lock().expect("not poisoned").retain(|(range, _)| *range != addresses(bytes));
    }

    fn install() -> libc::sigaction {
        // SAFETY: all zeros is a valid `sigaction`, and `handle` has the signature for SA_SIGINFO.
        unsafe {
            let (mut ours, mut previous): (libc::sigaction, _) = std::mem::zeroed();
            ours.sa_sigaction = handle as *const () as usize;
            ours.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
            libc::sigaction(libc::SIGBUS, &ours, &mut previous);
            previous
        }
    }

    /// It allocates nothing. The lock cannot be held by the thread that faulted, and is kept until the
    /// exit, so that only one thread writes the message.
    extern "C" fn handle(_: libc::c_int, info: *mut libc::siginfo_t, _: *mut libc::c_void) {
        // SAFETY: with SA_SIGINFO, the kernel passes a valid `info`.
        let address = unsafe { (*info).si_addr() }.addr();
        let watched = WATCHED.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        if let Some((_, message)) = watched.iter().find(|(range, _)| range.contains(&address)) {
            // SAFETY: both calls are allowed in a signal handler, and the pointer is a live string's.
            unsafe {
                libc::write(libc::STDERR_FILENO, message.as_ptr().cast(), message.len());
                libc::_exit(1);
            }
        }
        // The fault is not ours. On return it happens again, and goes to the previous action.
        if let Some(previous) = PREVIOUS.get() {
            // SAFETY: the kernel gave us this action, and the call is allowed in a signal handler.
            unsafe { libc::sigaction(libc::SIGBUS, previous, std::ptr::null_mut()) };
        }
    }
}
