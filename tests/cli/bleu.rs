use serde_json::Value;

use crate::harness::{Folder, assert_mentions};

pub fn bleu(folder: &Folder, arguments: &str) -> Value {
    serde_json::from_str(&folder.run(&format!("bleu {arguments} --json")).stdout).unwrap()
}

/// The expected scores are sacreBLEU's, with `-tok none`.
#[test]
fn scores_are_sacrebleus() {
    let folder = Folder::new();
    folder.write("r1", "the cat sat on the mat .\na dog barks at night\n");
    folder.write("r2", "there is a cat on the mat\nat night a dog is barking loudly\n");
    for (translations, references, expected) in [
        ("the cat is on the mat .\na dog barks at night loudly\n", "-r r1", 61.8691766),
        ("the cat is on the mat .\na dog barks at night loudly\n", "-r r1 -r r2", 64.5077661),
        ("the the the cat\n\n", "-r r1 -r r2", 4.7848248),
        ("the\u{a0}cat sat on\ndog\n", "-r r1", 24.6596964),
        ("x y z w\nx\n", "-r r1", 0.0),
        ("the cat\na dog\n", "-r r1", 0.0),
    ] {
        folder.write("t", translations);
        let found = bleu(&folder, &format!("t {references}"))["bleu"].as_f64().unwrap();
        assert!((found - expected).abs() < 1e-6, "{translations}: {found}");
    }
    folder.write("t", "one line\n");
    assert_mentions(&folder.fail("bleu t -r r1"), &["t has 1 lines but r1 has 2"]);
}

#[test]
fn the_bootstrap_finds_the_chance_of_an_upset() {
    let folder = Folder::new();
    let lines = |wrong: usize| "a b x d e\n".repeat(wrong) + &"a b c d e\n".repeat(100 - wrong);
    folder.write("r", lines(0));
    // A system that is worse on k sentences ties only if none of them is drawn.
    for (wrong, expected) in [(0, 1.0), (1, 0.99f64.powi(100)), (2, 0.98f64.powi(100)), (30, 0.0)] {
        folder.write("t", lines(wrong));
        for systems in ["r --baseline t", "t --baseline r"] {
            let found = bleu(&folder, &format!("{systems} -r r --samples 5000"))["p_value"]
                .as_f64()
                .unwrap();
            assert!(found > 0.0 && (found - expected).abs() < 0.02, "{wrong} wrong: {found}");
        }
    }
}

/// The lines are model-written, and the scores are those that sacreBLEU 2.6.0 gave.
#[test]
fn raw_text_gets_sacrebleus_three_scores() {
    let folder = Folder::new();
    folder.write("t", "Yesterday the Council paid 1,500.50 € (net) to R&amp;D.\n\n他说：“我们在2019-2020年见过。”\n«Well,» she said\u{a0}quietly; it's OK.\nNo\n");
    folder.write("r1", "The council paid 1,500.50€ (net) to R&D yesterday.\nThank you.\n他说：“我们2019-2020年见过面。”\nshe said quietly, «Well, it's ok.»\n\n");
    folder.write("r2", "Yesterday, the Council gave R&D 1,500.50 € net.\n\n他说我们见过。\n\"Well,\" she said quietly; it is OK.\nNo.\n");
    for (options, expected) in [
        ("--tokenise none", [9.0995, 67.3903, 76.4706]),
        ("--tokenise 13a", [33.9395, 67.3903, 76.4706]),
        ("--tokenise intl", [43.2149, 67.3903, 76.4706]),
        ("--tokenise zh", [52.8441, 67.3903, 76.4706]),
        ("--tokenise char", [72.0424, 67.3903, 76.4706]),
        ("--tokenise 13a -r r2", [46.4548, 69.0318, 58.8235]),
        ("--tokenise intl -r r2 --lowercase", [64.9774, 75.0362, 58.8235]),
    ] {
        let found = bleu(&folder, &format!("t -r r1 {options}"));
        for (key, expected) in ["bleu", "chrf", "ter"].into_iter().zip(expected) {
            assert!((found[key].as_f64().unwrap() - expected).abs() < 1e-4, "{options}: {found}");
        }
    }
    assert_eq!(bleu(&folder, "t -r r1"), bleu(&folder, "t -r r1 --tokenise none"));
    let version = env!("CARGO_PKG_VERSION");
    assert_eq!(
        bleu(&folder, "t -r r1 -r r2 --tokenise 13a --lowercase")["signature"],
        format!("nrefs:2|case:lc|eff:no|tok:13a|smooth:exp|version:treegraft-{version}")
    );
    assert_mentions(&folder.fail("bleu t -r r1 --tokenise moses"), &["moses", "13a, intl, zh"]);
}

#[test]
fn an_interval_is_that_of_the_binomial() {
    let folder = Folder::new();
    folder.write("r", "a b c d\n".repeat(100));
    folder.write("t", "a b c d\nw x y z\n".repeat(50));
    // Each score is the number of heads in 100 tosses, which is from 40 to 60 in 95% of trials.
    let found = bleu(&folder, "t -r r --samples 4000");
    for key in ["bleu", "chrf", "ter"] {
        for (end, expected) in [40.0, 60.0].into_iter().enumerate() {
            let end = found["intervals"][key][end].as_f64().unwrap();
            assert!((end - expected).abs() < 1.01, "{found}");
        }
    }
    assert_mentions(&folder.fail("bleu t -r r --samples 0"), &["--samples is 0"]);
}

#[test]
fn each_metric_is_compared_with_the_baselines() {
    let folder = Folder::new();
    folder.write("r", "a b c d\n".repeat(20));
    folder.write("t", "A B C D\n".repeat(20));
    let text = folder.run("bleu r -r r --baseline t").stdout;
    let lines: Vec<_> = text.lines().collect();
    let first = "BLEU 100.00 (100.0/100.0/100.0/100.0, brevity penalty 1.000, 80 words for 80)";
    assert_eq!([lines[0], lines[2]], [first, "difference +100.00, p = 0.001"]);
    assert_eq!(lines[3..6], ["chrF 100.00", "baseline chrF 0.00", lines[2]]);
    assert_eq!(lines[6..9], ["TER 0.00", "baseline TER 0.00", "difference +0.00, p = 1.000"]);
}

#[test]
fn a_line_of_ten_thousand_words_is_scored() {
    let folder = Folder::new();
    let mut words: Vec<_> = (0..10_000).map(|number| format!("w{number}")).collect();
    folder.write("r", words.join(" "));
    // Each of these takes one shift to undo.
    words.chunks_mut(2000).for_each(|chunk| chunk[..20].rotate_left(3));
    folder.write("t", words.join(" "));
    assert_eq!(bleu(&folder, "t -r r")["ter"], 0.05);
}
