//! Small helpers that know nothing of translation.

pub mod argmax;
pub mod budget;
pub mod bytes;
pub mod cache;
pub mod config;
pub mod disk;
pub mod file_kind;
pub mod fingerprint;
pub mod lease;
pub mod lock;
pub mod machine;
pub mod memo;
pub mod number;
pub mod output;
pub mod parallel;
pub mod paths;
pub mod program;
pub mod progress;
pub mod resources;
pub mod slot;
pub mod template;
pub mod temporary;
pub mod watch;
