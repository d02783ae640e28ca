use crate::harness::{Folder, assert_mentions, in_repository};

#[test]
fn a_generated_corpus_is_clean_and_keeps_giving_new_rules() {
    let folder = Folder::new();
    folder.copy_from(&in_repository("pipelines/demo"), ".");
    let rules = |words: usize| {
        let seed = "--source-trees train.fr.ptb --target-trees train.en.ptb --align train.align";
        folder.run(&format!("generate {seed} --words {words} --out g"));
        let text =
            zstd::decode_all(std::fs::File::open(folder.path("g.source.zst")).unwrap()).unwrap();
        assert!(
            (words..words + 100)
                .contains(&String::from_utf8(text).unwrap().split_whitespace().count())
        );
        let files = "--source g.source.zst --target g.target.zst --align g.align.zst \
                     --source-trees g.source.ptb.zst --target-trees g.target.ptb.zst";
        let summary =
            folder.run(&format!("extract --grammar fuzzy {files} --max-gaps 0 --out table")).stderr;
        assert_mentions(&summary, &["pairs skipped  0\n"]);
        folder.export("table").lines().count()
    };
    let (small, large) = (rules(5_000), rules(50_000));
    assert!(large > 4 * small, "{small} rules, then {large}");
}
