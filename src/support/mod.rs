//! Small helpers that know nothing of translation.

pub mod argmax;
pub mod bytes;
pub mod cache;
pub mod config;
pub mod disk;
pub mod file_kind;
pub mod fingerprint;
pub mod machine;
pub mod number;
pub mod output;
pub mod parallel;
pub mod paths;
pub mod progress;
pub mod resources;
pub mod template;
pub mod watch;
