//! The library's errors.

/// What went wrong, with the file, the line and the remedy where there are any. It holds a [`Failure`].
pub type Error = Box<dyn std::error::Error + Send + Sync>;

/// The error that an [`Error`] of this library can be downcast to.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Failure {
    kind: FailureKind,
    message: String,
}

/// What was at fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FailureKind {
    /// A table, a system or one of its files is missing, malformed or damaged.
    File,
    /// A sentence, a phrase or another argument is not usable.
    Input,
    /// A command that [`run`](crate::run) was given.
    Command,
}

impl Failure {
    /// What was at fault.
    pub fn kind(&self) -> FailureKind {
        self.kind
    }
}

impl FailureKind {
    /// Turns a result's error into a failure of this kind, with all its context in the message.
    pub(super) fn of<T>(self, result: anyhow::Result<T>) -> Result<T, Error> {
        result.map_err(|error| {
            let kind = if error.is::<crate::counts::Damaged>() { Self::File } else { self };
            Failure { kind, message: format!("{error:#}") }.into()
        })
    }
}
