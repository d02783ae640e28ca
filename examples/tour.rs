//! Extracts from one pair, reads a table, translates a sentence and scores that.
//!
//! Run `treegraft demo` first, and then `cargo run --example tour treegraft-demo/demo.work`.

use std::path::PathBuf;

use treegraft::{Error, Pair, Table, Translator};

fn main() -> Result<(), Error> {
    let work = PathBuf::from(std::env::args_os().nth(1).ok_or("name a pipeline's work folder")?);

    let pair = Pair::new("le chat noir", "the black cat", "0-0 1-2 2-1")
        .target_tree("(NP (DT the) (JJ black) (NN cat))");
    for rule in pair.extract("kind = 'ghkm'")? {
        println!("{rule}");
    }

    for rule in Table::open(work.join("table"))?.rules_for("le [X]", 3)? {
        println!("{:.2} {rule}", rule.p_e_given_f);
    }

    let translator = Translator::open(work.join("decoder.toml"))?;
    let translation = translator.translate("le chien noir dort .", None)?;
    println!("{translation}");
    for other in translator.n_best("le chien noir dort .", None, 3)? {
        println!("{:.2} {} {:?}", other.score, other.text, other.links);
    }

    let scores =
        treegraft::score(&[translation], &[vec!["the black dog sleeps .".into()]], "none")?;
    println!("BLEU {:.1}", scores.bleu);

    treegraft::run(["inspect".into(), work.join("table")])
}
