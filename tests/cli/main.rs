//! Tests of the `treegraft` binary, as users run it. One crate, so that it is linked once.

mod bleu;
mod census;
mod cluster;
mod decode;
mod dependency;
mod explore;
mod export;
mod extract;
mod faults;
mod forms;
mod generate;
mod harness;
mod input;
mod lm;
mod manual;
mod naive;
mod peers;
mod pipeline;
mod random;
mod selection;
mod shared_data;
mod stored;
mod tree_grammars;
mod tune;
mod update;
