//! Reads grammars in other decoders' formats, a line at a time.

mod cdec;
mod file;
mod line;
mod moses;
mod peer_glue;
mod travatar;
mod warnings;

pub use file::{TextLine, for_each_line, read_lines};
pub use line::{Line, Unnamed};
pub use peer_glue::GlueLabels;
pub use warnings::Warnings;
