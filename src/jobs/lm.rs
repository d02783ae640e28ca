//! Trains language models, and compiles them into stores. [`crate::lm`] has the mathematics, and tells
//! how n-grams are sharded.
//!
//! ```text
//! text ─▶ number words ─▶ n-grams ═▶ adjust counts ═▶ interpolate ═╦═▶ write ARPA
//!                                                                  ╚═▶ build tables
//! ARPA ─▶ cut ═▶ parse ═▶ complete ══════════════════════════════════▶ build tables
//! ```

mod arpa_file;
mod arpa_input;
mod arpa_lines;
mod classes;
mod compile;
mod estimate;
mod store_file;
mod tables;
mod text;
mod train;

pub use classes::{ClassesJob, check_class_count, learn_classes};
pub use compile::{CompileJob, compile};
pub use store_file::StoreTarget;
pub use train::{TrainJob, Training, train};

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::support::output::Output;

/// What workers tell the launcher. One that comes again replaces the first.
#[derive(Serialize, Deserialize)]
pub enum Event {
    Arpa(arpa_file::Written),
    Store(store_file::Stored),
}

/// The folder that a cluster's hosts write their parts of an output in.
fn shared_folder(output: Option<&Path>) -> PathBuf {
    let folder = output.filter(|path| Output::is_file(path)).and_then(Path::parent);
    Path::new(".").join(folder.unwrap_or(Path::new("")))
}

#[cfg(test)]
mod tests;
