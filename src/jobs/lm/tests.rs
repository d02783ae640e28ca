use std::path::Path;

use super::{StoreTarget, compile};
use crate::corpus::TextOptions;
use crate::jobs::ProfileOption;
use crate::lm::Model;
use crate::support::resources::Resources;

/// A model of 2,000 words with a bigram each, and a sentence that reads some of its blocks.
fn write_model(path: &Path) -> Vec<String> {
    // Falling probabilities keep the words in this order in a store.
    let unigrams = (0..2000).map(|n| format!("-1.{n:04} w{n} -0.25\n"));
    let bigrams = (0..2000).map(|n| format!("-0.{n} w{n} w{}\n", (n + 1) % 2000));
    let text = format!(
        "\\data\\\nngram 1=2003\nngram 2=2000\n\\1-grams:\n-9 <unk>\n0 <s>\n-1 </s>\n{}\\2-grams:\n{}\\end\\\n",
        unigrams.collect::<String>(),
        bigrams.collect::<String>()
    );
    std::fs::write(path, text).unwrap();
    [5, 6, 7, 1500, 1501].map(|n| format!("w{n}")).into()
}

fn make_store(arpa: &Path, path: &Path, error_rate: Option<f64>) {
    let (resources, profile) = (Resources::default(), ProfileOption::default());
    compile(arpa, TextOptions::default(), StoreTarget { path, error_rate }, &resources, &profile)
        .unwrap();
}

#[test]
fn a_randomised_store_takes_an_unseen_ngram_for_a_seen_one_at_most_at_its_rate() {
    let folder = tempfile::tempdir().unwrap();
    let [arpa, path] = ["arpa", "store"].map(|name| folder.path().join(name));
    write_model(&arpa);
    let exact = Model::open(&arpa, false).unwrap();
    let score = |model: &Model, (first, second): (usize, usize)| {
        let words = [first, second].map(|n| model.word(&format!("w{n}")));
        model.score_sentence(words.into_iter()).nth(1).unwrap().1
    };
    let unseen = || (0..200).flat_map(|first| (300..500).map(move |second| (first, second)));
    for rate in [0.5, 0.01] {
        make_store(&arpa, &path, Some(rate));
        let model = Model::open(&path, false).unwrap();
        let wrong = unseen().filter(|&pair| score(&model, pair) != score(&exact, pair)).count();
        // A false match is also caught if its value has a code that is not in use.
        assert!((rate / 8.0..=rate).contains(&(wrong as f64 / 40_000.0)), "{wrong} at {rate}");
    }
}

#[test]
fn a_store_that_is_checked_by_block_gives_the_right_scores_or_an_error() {
    let folder = tempfile::tempdir().unwrap();
    let [arpa, path] = ["arpa", "store"].map(|name| folder.path().join(name));
    let words = write_model(&arpa);
    let scores = |max_checked| {
        let model = Model::open_store(&path, max_checked)?;
        let scores = Vec::from_iter(model.score_sentence(words.iter().map(|it| model.word(it))));
        model.check().map(|()| scores)
    };
    for error_rate in [None, Some(1e-6)] {
        make_store(&arpa, &path, error_rate);
        let (whole, expected) = (std::fs::read(&path).unwrap(), scores(usize::MAX).unwrap());
        let (mut found, mut unread) = (0, 0);
        for at in (8..whole.len()).step_by(499).chain(whole.len() - 20..whole.len()) {
            let mut damaged = whole.clone();
            damaged[at] ^= 1 << (at % 8);
            std::fs::write(&path, damaged).unwrap();
            assert!(scores(usize::MAX).is_err(), "byte {at}");
            match scores(0) {
                Ok(scores) => {
                    assert_eq!(scores, expected, "byte {at}");
                    unread += 1;
                }
                Err(error) => {
                    assert!(format!("{error:#}").contains("damaged"), "{error:#}");
                    found += 1;
                }
            }
        }
        assert!(found > 20 && unread > 20, "{found} found, and {unread} not read");
        std::fs::write(&path, &whole[..whole.len() - 4104]).unwrap();
        assert!(Model::open_store(&path, 0).is_err());
    }
}
