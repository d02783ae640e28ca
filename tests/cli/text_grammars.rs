//! Grammars in other decoders' formats, as those decoders read them.

use crate::decode::parse_n_best;
use crate::harness::{Finished, Folder, TEXT, TREES, assert_mentions, is_close};
use crate::random::{large_corpus, write_corpus};

const FORMATS: [&str; 4] = ["moses", "cdec", "joshua", "travatar"];

/// Copying a word is the last resort. `rest` goes on from the weights.
#[track_caller]
fn decode(folder: &Folder, format: &str, files: &[&str], rest: &str, input: &str) -> Finished {
    let grammars =
        files.iter().map(|file| format!("[[grammar]]\npath = '{file}'\nformat = '{format}'\n"));
    folder
        .write("decoder.toml", grammars.collect::<String>() + "[weights]\nunknown = -99\n" + rest);
    folder.decode("--n-best 1", input).unwrap()
}

#[track_caller]
fn with_rules(format: &str, rules: &str, rest: &str, input: &str) -> Finished {
    let folder = Folder::new();
    folder.write("rules", rules);
    decode(&folder, format, &["rules"], rest, input)
}

#[test]
fn any_word_comes_back_from_every_export() {
    let words = "a|||b |||c d||| ||| | [x] [1] [0] [X,1] [a,b] [] [[x]] <s> </s> x0:X @ \" \"\" a=1 &#91; &amp; ;";
    let lines = words.replace(' ', "\n") + "\n";
    let folder = Folder::with_corpus(&lines, &lines, &"0-0\n".repeat(lines.lines().count()));
    folder.run(&format!("extract --grammar hiero {TEXT} --out table"));
    for format in FORMATS {
        folder.run(&format!("export table --format {format} -o rules"));
        let output = decode(&folder, format, &["rules"], "", words);
        assert_mentions(&output.stdout, &[" unknown= 0 "]);
        assert!(!output.stderr.contains("rules:"), "{}", output.stderr);
        assert_eq!(folder.decode("", words).unwrap().stdout.trim_end(), words, "{format}");
    }
}

#[test]
fn every_export_scores_as_its_table_with_or_without_its_glue() {
    let (folder, pairs) = (Folder::new(), large_corpus(12));
    write_corpus(&folder, "", &pairs);
    let input: String =
        pairs.iter().map(|pair| pair.sides[0].words[..4].join(" ") + "\n").collect();
    folder.write("input", &input);
    let weights = [
        "p_e_given_f = 1\nlex_f_given_e = 0.5",
        "EgivenF = -2.302585\nLexFgivenE = -1.1512925",
        "p_e_given_f = 1\nlex_f_given_e = 0.5",
        "egfp = 1\nfgel = 0.5",
    ];
    for grammar in ["hiero", "fuzzy"] {
        folder.run(&format!("extract --grammar {grammar} {TREES} --out table"));
        let run = |format, files: &[&str], weights| {
            let rest = format!(
                "{weights}\nglue = -0.3\n[decoder]\nrule_limit = 9999\nmust_match = 'none'"
            );
            let Finished { stdout, stderr } = decode(&folder, format, files, &rest, &input);
            (stdout.lines().map(|line| parse_n_best(line).2).collect::<Vec<_>>(), stderr)
        };
        let expected = run("table", &["table"], weights[0]).0;
        for (format, weights) in FORMATS.into_iter().zip(weights) {
            folder.run(&format!("export table --format {format} --filter input -o rules"));
            folder.write("both", folder.read("rules") + &folder.read("rules.glue"));
            for files in [&["rules"][..], &["rules", "rules.glue"], &["both"]] {
                let (scores, warnings) = run(format, files, weights);
                assert_eq!(scores.len(), pairs.len());
                assert!(
                    scores.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-3),
                    "{format} {files:?}"
                );
                assert_eq!(
                    warnings.contains("another decoder's glue"),
                    files != ["rules"],
                    "{warnings}"
                );
            }
        }
    }
}

#[test]
fn a_rule_that_only_looks_like_glue_is_kept() {
    let rules = "[X] ||| a ||| A\n[S] ||| [S,1] [X,2] ||| [1] [2] ||| join=1\n";
    let output = with_rules("cdec", rules, "join = 1", "a a");
    assert_mentions(&output.stdout, &[" join= 1 "]);
    assert!(!output.stderr.contains("glue"), "{}", output.stderr);
}

#[test]
fn cdec_rules_are_cut_into_tokens_as_cdec_cuts_them() {
    for (rule, input, expected) in [
        ("[X]|||a ||| b|||c ||| F=1|||0-0", "a", &["||| b&#124;&#124;&#124;c |||", " F= 1 "][..]),
        ("[X]|||a|||b|||F=1", "a", &["||| b |||", " F= 1 "]),
        (
            "[X]\t|||\t[a,b] [,] [[c]] ||| [2010] [0] [x] [01]",
            "[a,b] [,] [[c]]",
            &["||| [2010] [0] [x] [01] |||"],
        ),
        (
            "[X] ||| a [X] ||| [1] b ||| RT:a|||b=2;F=-inf",
            "a c",
            &["||| c b |||", " RT%3Aa%7C%7C%7Cb= 2 ", " F= -1"],
        ),
        (
            "[X] ||| a ||| b ||| 1 2 3 4 5. +6",
            "a",
            &[" lex_e_given_f= 4 PhraseModel_4= 5 PhraseModel_5= 6 "],
        ),
        ("[X] ||| a ||| b ||| F=1 ||| 0-0 ||| (X a)", "a", &[" F= 1 "]),
    ] {
        let output = with_rules("cdec", rule, "", input);
        assert_mentions(&output.stdout, expected);
        assert_eq!(output.stderr, "");
    }
    let output = with_rules("cdec", "[X] ||| ||| c\n[X] ||| a ||| b ||| ||| 0-0 3-1", "", "a");
    assert_mentions(&output.stdout, &["||| b |||"]);
    assert_mentions(
        &output.stderr,
        &["rules:1: 1 rule(s)", "no source side", "rules:2:", "links outside"],
    );
}

#[test]
fn all_the_fields_of_a_moses_rule_are_read() {
    let rules = " ||| c ||| 1\na [X] ||| b [X] ||| 1e12 1e-60 ||| 0-0 ||| 1 1 1 ||| dom_a 2 pp:a=b -1 ||| {{Counts 1 1 1}}\n";
    let output = with_rules("moses", rules, "dom_a = 3\n'pp%3Aa%3Db' = 1", "a");
    let (words, features, score) = parse_n_best(output.stdout.trim());
    assert_eq!((words, features["lex_f_given_e"], score), ("b", -100.0, 5.0));
    assert!(is_close(features["p_f_given_e"], 1e12f64.ln(), 1e-5));
    assert_mentions(&output.stderr, &["rules:1:", "no source side"]);

    // A gap's target label is the one on the target side.
    let rules = "a [X] ||| A [N] ||| 1\n[X][V] c [X] ||| C [X][N] [S] ||| 2 ||| 0-1";
    let output = with_rules("moses", rules, "[decoder]\nmust_match = 'target'", "a c");
    assert_mentions(&output.stdout, &["||| C A |||"]);
    assert_mentions(&with_rules("moses", "a|D ||| b ||| 1", "", "a").stderr, &["have factors"]);
    assert_mentions(
        &with_rules("moses", "<s> a ||| <s> b ||| 1", "", "a").stderr,
        &["not the ends"],
    );
}

#[test]
fn labels_that_are_ignored_get_a_warning() {
    let rules = "[N] ||| a ||| A\n[S] ||| [V,1] c ||| C [V,1]\n";
    for (setting, words, is_warned) in [
        ("", "C A", true),
        ("must_match = 'none'", "C A", false),
        ("syntax_features = true", "C A", false),
        ("must_match = 'target'", "A c", false),
    ] {
        let output = with_rules("cdec", rules, &format!("[decoder]\n{setting}"), "a c");
        assert_eq!(parse_n_best(output.stdout.trim()).0, words);
        assert_eq!(output.stderr.contains("set must_match = \"target\""), is_warned);
    }
    assert_eq!(with_rules("cdec", "[X] ||| [X,1] c ||| [1]", "", "c").stderr, "");
    let by_source = with_rules("moses", "[V][X] c [S] ||| [V][X] [X] ||| 1 ||| 0-0", "", "c");
    assert_mentions(&by_source.stderr, &["must_match = \"both\""]);
}

#[test]
fn a_grammar_in_another_format_is_told_which() {
    let folder = Folder::new();
    for (given, rule, name) in [
        ("moses", "[X] ||| a ||| b ||| F=1", "\"cdec\""),
        ("cdec", "a [X] ||| b [X] ||| 1", "\"moses\""),
        ("moses", "\"a\" @ X ||| \"b\" @ X ||| F=1", "\"travatar\""),
    ] {
        folder.write("rules", rule);
        folder.write("decoder.toml", format!("[[grammar]]\npath = 'rules'\nformat = '{given}'"));
        assert_mentions(
            &folder.decode("", "").err().unwrap(),
            &["rules:1:", &format!("format = {name}")],
        );
    }
}
