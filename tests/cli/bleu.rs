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
