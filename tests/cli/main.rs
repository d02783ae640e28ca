//! Tests of the `treegraft` binary, as users run it. One crate, so that it is linked once.

mod bleu;
mod census;
mod cluster;
mod decode;
mod export;
mod extract;
mod faults;
mod generate;
mod harness;
mod input;
mod lm;
mod naive;
mod pipeline;
mod random;
mod shared_data;
mod stored;
mod tune;
mod update;
