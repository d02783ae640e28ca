//! Warns of flags that a command takes, because it shares a group of them with others, but does not use.

use clap::ArgMatches;
use clap::parser::ValueSource;

use crate::support::progress;

/// Some flags of one command, by the names of their fields.
struct Unused {
    command: &'static str,
    flags: &'static str,
    /// They do have an effect if one of these is given too.
    unless: &'static str,
    why: &'static str,
}

const ALL: [Unused; 3] = [
    Unused { command: "check", flags: "cluster", unless: "", why: "checking runs on one machine" },
    Unused {
        command: "explain pair",
        flags: "max_bad max_rules max_symbols max_gaps min_gaps min_gap_width max_frontier max_depth \
                max_size max_nodes max_scope normalise binarise max_members max_choices open_class",
        unless: "",
        why: "the page shows one pair's phrase pairs, and no rules",
    },
    Unused {
        command: "explain rule",
        flags: "encoding unescape one_based target_first sure_links xpos drop_function_tags",
        unless: "align pairs",
        why: "no corpus is given",
    },
];

pub fn warn(mut matches: &ArgMatches) {
    let mut command = Vec::new();
    while let Some((name, inner)) = matches.subcommand() {
        command.push(name);
        matches = inner;
    }
    let is_given = |flag: &str| matches.value_source(flag) == Some(ValueSource::CommandLine);
    for unused in ALL.iter().filter(|unused| unused.command == command.join(" ")) {
        if !unused.unless.split_whitespace().any(is_given) {
            for flag in unused.flags.split_whitespace().filter(|flag| is_given(flag)) {
                progress::warn_ignored(format_args!("--{}", flag.replace('_', "-")), unused.why);
            }
        }
    }
}
