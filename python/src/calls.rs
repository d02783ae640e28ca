//! Calls the library without holding up Python's other threads, or its signals.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use pyo3::prelude::*;
use treegraft::{Error, Failure, FailureKind};

pyo3::import_exception!(treegraft._errors, FileError);
pyo3::import_exception!(treegraft._errors, InputError);

/// The longest that Ctrl-C goes unnoticed.
const SIGNAL_DELAY: Duration = Duration::from_millis(50);

/// Runs `work` on a thread of its own. After Ctrl-C it is left to finish there, and its result is dropped.
pub fn call<T: Send + 'static>(
    py: Python,
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> PyResult<T> {
    let (sender, mut receiver) = channel();
    std::thread::Builder::new().spawn(move || drop(sender.send(work())))?;
    loop {
        let waiting = &mut receiver;
        match py.detach(move || waiting.recv_timeout(SIGNAL_DELAY)) {
            Ok(result) => return result.map_err(exception),
            Err(RecvTimeoutError::Timeout) => py.check_signals()?,
            Err(RecvTimeoutError::Disconnected) => panic!("treegraft has panicked, as shown above"),
        }
    }
}

fn exception(error: Error) -> PyErr {
    match error.downcast_ref::<Failure>().map(Failure::kind) {
        Some(FailureKind::Input) => InputError::new_err(error.to_string()),
        _ => FileError::new_err(error.to_string()),
    }
}
