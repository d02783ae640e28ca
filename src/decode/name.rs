//! Words and labels as numbers that all grammars and models share.

use std::sync::{LazyLock, RwLock};

use serde::{Deserialize, Serialize};

use crate::corpus::Interner;

static NAMES: LazyLock<RwLock<Interner>> = LazyLock::new(RwLock::default);

/// A word, a label or a feature's name, interned for the life of the process.
///
/// The numbers depend on which thread comes first, so nothing may be ordered by them, and another process
/// is sent the text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub struct Name(pub(super) u32);

/// A source label and a target label.
pub type Labels = [Name; 2];

impl Name {
    pub fn of(text: impl AsRef<[u8]>) -> Self {
        let known = NAMES.read().expect("not poisoned").find(text.as_ref());
        Self(known.unwrap_or_else(|| NAMES.write().expect("not poisoned").intern(text.as_ref())))
    }

    /// A number that tells pairs of names apart.
    pub(super) fn bits([first, second]: [Self; 2]) -> u64 {
        u64::from(first.0) << 32 | u64::from(second.0)
    }

    pub fn text(self) -> String {
        String::from_utf8_lossy(NAMES.read().expect("not poisoned").names.get(self.0 as usize))
            .into()
    }
}

impl From<String> for Name {
    fn from(text: String) -> Self {
        Self::of(text)
    }
}

impl From<Name> for String {
    fn from(name: Name) -> Self {
        name.text()
    }
}
