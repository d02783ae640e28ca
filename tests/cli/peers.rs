//! Exports for other decoders, held to what their loaders demand.

use std::collections::BTreeSet;

use crate::decode::parse_n_best;
use crate::harness::{Folder, TEXT, TREES, assert_mentions, gunzip, sorted_lines};
use crate::random::{large_corpus, write_corpus};
use crate::tree_grammars::demo_system;

const ODD_WORDS: &str =
    "||| | [x] [X,1] [X][X] <s> </s> <unk> NULL #X ( \" &amp; 1 &#60;s> @ x0:X (((";

/// `[X,1] de` is `'s [X,1]` or `of [X,1]`, so that no score is 1.
fn two_translations() -> Folder {
    let folder =
        Folder::with_corpus("a de\na de\nb du\n", "'s x\nof x\n's y\n", &"0-1 1-0\n".repeat(3));
    folder.write("f.ptb", "(S (, a) (P de))\n(S (, a) (P de))\n(S (, b) (P du))\n");
    folder.write("e.ptb", "(Q (P 's) (A/B x))\n(Q (P of) (A/B x))\n(Q (P 's) (A/B y))\n");
    folder.run(&format!("extract --grammar fuzzy {TREES} --out table"));
    folder
}

#[test]
fn each_decoder_gets_its_own_scores_labels_and_glue() {
    let folder = two_translations();
    for (format, rule, glue) in [
        (
            "cdec",
            "[S:Q] ||| [COMMA:A/B,1] de ||| 's [COMMA:A/B,1] ||| FgivenE=0.30103 LexFgivenE=0.30103 EgivenF=0.30103 LexEgivenF=0.30103 PhrasePenalty=1 ||| 1-0\n",
            "[QQ] ||| [QQ,1] [S:Q,2] ||| [1] [2] ||| Glue=1\n",
        ),
        (
            "cdec --labels none",
            "[X] ||| [X,1] de ||| 's [X,1] ||| FgivenE=0.30103 ",
            "[S] ||| [X,1] ||| [1] ||| Glue=1\n[S] ||| [S,1] [X,2] ||| [1] [2] ||| Glue=1\n",
        ),
        (
            "joshua --labels target",
            "[Q] ||| [A/B,1] de ||| 's [A/B,1] ||| 0.693147 0.693147 0.693147 0.693147 1 ||| 1-0\n",
            "[QQ] ||| <s> ||| <s> ||| 0\n[QQ] ||| [QQ,1] </s> ||| [QQ,1] </s> ||| 0\n[QQ] ||| [QQ,1] [A/B,2] ||| [QQ,1] [A/B,2] ||| -1\n",
        ),
        (
            "travatar --labels source",
            "x0:COMMA \"de\" @ S ||| \"'s\" x0:X @ X ||| fgep=-0.693147 fgel=-0.693147 egfp=-0.693147 egfl=-0.693147 p=1 w=1 ||| 0.333333 0.666667 0.666667 ||| 1-0\n",
            "x0:S x1:Q @ Q ||| x0:X x1:Q @ Q ||| glue=1\n",
        ),
    ] {
        folder.run(&format!("export table --format {format} -o rules"));
        assert_mentions(&folder.read("rules"), &[rule]);
        assert_mentions(&folder.read("rules.glue"), &[glue]);
    }
}

#[test]
fn a_cdec_export_under_its_converted_weights_scores_as_the_table_does() {
    let folder = demo_system(
        "hiero",
        "[weights]\ncount_bin1 = 0.4\nrules = -0.3\n[[export]]\nformat = 'cdec'\nconfig = 'cdec.ini'",
    );
    let scores = || {
        let output = folder.decode("--n-best 1", folder.read("dev.fr")).unwrap().stdout;
        output.lines().map(|line| parse_n_best(line).2).collect::<Vec<_>>()
    };
    let (expected, weights) = (scores(), folder.read("cdec.ini.weights"));
    assert_mentions(
        &folder.read("cdec.ini"),
        &["goal=S\n", "/rules.cdec\n", "/rules.cdec.glue\n", "/cdec.ini.lm0.arpa\n"],
    );
    assert_mentions(
        &weights,
        &["LanguageModel0 1.15129", "WordPenalty -1.84206", "PassThrough -3.3"],
    );
    let ours = "[[grammar]]\npath = 'rules.cdec'\nformat = 'cdec'\n[[lm]]\npath = 'cdec.ini.lm0.arpa'\n[weights]\nlm0 = 0.5\nwords = 0.8\nunknown = -3.3\n";
    folder.write("decoder.toml", ours.to_owned() + &weights.replace(' ', " = "));
    assert!(
        expected.iter().zip(scores()).all(|(a, b)| (a - b).abs() < 1e-3),
        "{expected:?} {:?}",
        scores()
    );
}

#[test]
fn odd_words_are_spelled_alike_in_rules_input_and_model_and_come_back() {
    let lines = ODD_WORDS.replace(' ', "\n") + "\n";
    let folder = Folder::with_corpus(&lines, &lines, &"0-0\n".repeat(lines.lines().count()));
    folder.run(&format!("extract --grammar hiero {TEXT} --out table"));
    folder.run("lm train --order 2 e -o model");
    for (format, field) in [("moses", 0), ("cdec", 1), ("joshua", 1), ("travatar", 0)] {
        let escaped = folder.filter(&format!("escape --format {format}"), &lines);
        assert_eq!(folder.filter(&format!("escape --format {format} --undo"), &escaped), lines);
        folder.run(&format!("export table --format {format} -o rules --config config --lm model"));
        let (rules, model) = (folder.read("rules"), folder.read("config.lm0.arpa"));
        let word = |line| str::split(line, " ||| ").nth(field).unwrap().split(' ').next().unwrap();
        let quoted =
            |word: &str| if format == "travatar" { format!("\"{word}\"") } else { word.into() };
        assert_eq!(
            BTreeSet::from_iter(rules.lines().map(word).map(String::from)),
            escaped.lines().map(quoted).collect()
        );
        for word in escaped.lines() {
            assert!(
                model.contains(&format!("\t<s> {word}\n"))
                    && !["<s>", "</s>", "<unk>"].contains(&word),
                "{format}: {word}"
            );
            let is_syntax =
                word == "|||" || (word.len() > 2 && word.starts_with('[') && word.ends_with(']'));
            assert!(format == "travatar" || !is_syntax, "{format}: {word}");
        }
    }
}

#[test]
fn joshua_is_sorted_for_its_packer_and_cdec_gets_a_grammar_for_each_sentence() {
    let folder = Folder::new();
    write_corpus(&folder, "", &large_corpus(30));
    folder.run(&format!("extract --grammar fuzzy {TREES} --out table"));
    let [sorted, plain] = ["--sorted", ""]
        .map(|flag| folder.run(&format!("export table --format joshua {flag}")).stdout);
    assert!(
        sorted.lines().is_sorted_by_key(|line| line.split_once(' ').unwrap().1)
            && !sorted.lines().is_sorted()
    );
    assert_eq!(sorted_lines(&sorted), sorted_lines(&plain));

    let sentences = ["w0 w1 w2 w0", "", "[x] w1 w1", "none"];
    folder.write("text", sentences.join("\n"));
    let input = folder
        .run("export table --format cdec --filter text --per-sentence grammars --memory 1MiB")
        .stdout;
    assert_mentions(
        input.lines().nth(2).unwrap(),
        &["<seg grammar=\"/", "/grammars/grammar.2.gz\" id=\"2\"> &#91;x] w1 w1 </seg>"],
    );
    assert_eq!(input.lines().count(), 4);
    for (id, sentence) in sentences.iter().enumerate() {
        folder.write("one", format!("{sentence}\n"));
        let expected = folder.run("export table --format cdec --filter one").stdout;
        assert_eq!(
            sorted_lines(&gunzip(&folder.path(&format!("grammars/grammar.{id}.gz")))),
            sorted_lines(&expected)
        );
    }
}

#[test]
fn options_that_do_not_go_together_and_lost_weights_are_named() {
    let folder = two_translations();
    for (flags, message) in [
        ("csv -o r --config c", "for a decoder's format"),
        ("moses --config c", "give -o"),
        ("moses -o r --lm f", "give --config"),
        ("cdec --per-sentence d", "give --filter"),
        ("moses --filter f --per-sentence d", "for --format cdec"),
    ] {
        assert_mentions(&folder.fail(&format!("export table --format {flags}")), &[message]);
    }
    folder.write(
        "decoder.toml",
        "[[grammar]]\npath = 'table'\n[weights]\nsource_match = 1\nwords = 2\ncount_bin2 = 3",
    );
    let run = folder.run("export table --format moses -o r --config c --weights decoder.toml");
    assert_mentions(&run.stderr, &["leaves out the weights of source_match"]);
    assert_mentions(
        &[folder.read("c"), folder.read("c.weights"), folder.read("r")].concat(),
        &["WordPenalty0= -2\n", "TranslationModel0_count_bin2 3\n", "||| count_bin2 1 |||\n"],
    );
    assert_mentions(&folder.read("c"), &["[weight-file]"]);
    folder.run("export table --format moses -o r --config c");
    assert!(!folder.read("c").contains("[weight-file]"), "Moses2 would refuse it");
}

#[test]
fn a_configuration_spares_its_inputs_and_refuses_a_model_in_a_pipe() {
    let folder = two_translations();
    folder.write("c.weights", "[[grammar]]\npath = 'table'");
    let fail = |flags| folder.fail(&format!("export table --format cdec -o r --config c {flags}"));
    assert_mentions(&fail("--weights c.weights"), &["c.weights is an input too"]);
    assert_mentions(&fail("--lm /dev/stdin"), &["cannot be read twice"]);
}

#[test]
fn an_export_that_holds_paths_follows_them() {
    let folder = two_translations();
    let start = "[[corpus]]\nsource = 'f'\ntarget = 'e'\nalign = 'a'\n[grammar]\nkind = 'hiero'\n\
                 [[export]]\nformat = 'cdec'\nfilter = 'f'\n";
    for (key, count) in [("", 0), ("per_sentence = 'each'", 1), ("config = 'c'", 1)] {
        folder.write("p.toml", format!("{start}{key}"));
        folder.run("run p.toml --work old");
        assert_eq!(folder.list("old").iter().filter(|name| *name == "each").count(), count);
    }
    std::fs::rename(folder.path("old"), folder.path("new")).unwrap();
    folder.run("run p.toml --work new");
    assert_mentions(&folder.read("new/c"), &["/new/rules.cdec\n"]);
}

#[test]
fn exported_odd_words_read_back_and_lost_grammars_are_named() {
    let lines = ODD_WORDS.replace(' ', "\n") + "\n";
    let folder = Folder::with_corpus(&lines, &lines, &"0-0\n".repeat(lines.lines().count()));
    folder.run(&format!("extract --grammar hiero {TEXT} --out table"));
    for format in ["moses", "cdec"] {
        folder.run(&format!("export table --format {format} -o rules"));
        folder.write("decoder.toml", format!("[[grammar]]\npath = 'rules'\nformat = '{format}'"));
        assert_eq!(folder.decode("", ODD_WORDS).unwrap().stdout.trim_end(), ODD_WORDS);
        assert_mentions(&folder.decode("--n-best 1", ODD_WORDS).unwrap().stdout, &[" unknown= 0 "]);
    }
    folder.write(
        "both.toml",
        format!("[[grammar]]\npath = 'table'\n{}", folder.read("decoder.toml")),
    );
    let run = folder.run("export table --format cdec -o r --config c --weights both.toml");
    assert_mentions(&run.stderr, &["leaves out the rules of"]);
}

#[test]
fn more_labels_than_moses_holds_get_a_warning() {
    for (labels, is_warned) in [(9_990, false), (10_000, true)] {
        let [source, target, links] = ["a\n", "x\n", "0-0\n"].map(|line| line.repeat(labels));
        let folder = Folder::with_corpus(&source, &target, &links);
        folder
            .write("e.ptb", (0..labels).map(|label| format!("(L{label} x)\n")).collect::<String>());
        folder.run(&format!("extract --grammar ghkm {TEXT} --target-trees e.ptb --out t"));
        let run = folder.run("export t --format moses --labels target -o rules --glue glue");
        assert_eq!(run.stderr.contains("Moses holds 10000"), is_warned, "{}", run.stderr);
    }
}

#[test]
fn moses_weighs_an_unknown_word_by_its_label_if_it_has_one() {
    let folder = Folder::with_corpus("a\n", "x\n", "0-0\n");
    folder.write("e.ptb", "(N x)\n");
    folder.write(
        "ours.toml",
        "[[grammar]]\npath = 't'\n[weights]\np_e_given_f = 0.25\nunknown = -50",
    );
    folder.run(&format!("extract --grammar ghkm {TEXT} --target-trees e.ptb --out t"));
    for (labels, weight) in [("target", 0.25), ("none", 0.5)] {
        folder.run(&format!(
            "export t --format moses --labels {labels} -o r --config m.ini --weights ours.toml"
        ));
        assert_mentions(&folder.read("m.ini"), &[&format!("UnknownWordPenalty0= {weight}\n")]);
    }
}

#[test]
fn joshua_prints_only_its_words_and_labels_an_unknown_one() {
    let folder = Folder::with_corpus("a\nb\nc\nd\n", "w\nx\ny\nz\n", &"0-0\n".repeat(4));
    folder.write("e.ptb", "(N w)\n(N x)\n(N y)\n(, z)\n");
    folder.run(&format!("extract --grammar ghkm {TEXT} --target-trees e.ptb --out t"));
    folder.run("export t --format joshua -o r --config c");
    assert_eq!(sorted_lines(&folder.read("r.unknown")), ["COMMA 0.250000", "N 0.750000"]);
    assert_mentions(
        &folder.read("c"),
        &[
            "\noutput-format = %s\n",
            "\noov-list = /",
            "/r.unknown\n",
            "\nOOVPenalty 0.2\nPhrasePenalty -3\n",
        ],
    );
    folder.run("export t --format joshua --labels none -o r --config c");
    assert_mentions(&folder.read("c"), &["\noutput-format = %s\n", "\nOOVPenalty 0.03\n"]);
    assert!(!folder.read("c").contains("oov-list"));
}

#[test]
fn a_configuration_whose_files_its_decoder_cannot_open_is_refused() {
    let folder = two_translations();
    folder.run("lm train e -o model");
    std::fs::create_dir(folder.path("my files")).unwrap();
    let from_spaces = |flags: &str| {
        let mut command = folder.command(&format!("export ../table --format {flags}"));
        let output = command.current_dir(folder.path("my files")).output().unwrap();
        (!output.status.success()).then(|| String::from_utf8(output.stderr).unwrap())
    };
    for format in ["moses", "cdec", "joshua", "travatar"] {
        let export = format!("export table --format {format}");
        for (flags, file) in
            [("-o r.zst", "r.zst"), ("-o r.xz", "r.xz"), ("-o r --glue g.bz2", "g.bz2")]
        {
            let message = folder.fail(&format!("{export} {flags} --config c"));
            assert_mentions(&message, &[&format!("{format} could not open {file}"), "gzip"]);
            folder.run(&format!("{export} {flags}"));
        }
        folder.run(&format!("{export} -o r.gz --config c"));
        let message = from_spaces(&format!("{format} -o r --config c --lm ../model")).unwrap();
        assert_mentions(&message, &["my files/", "splits a path at a space"]);
        assert!(folder.list("my files").is_empty());
    }
    assert!(from_spaces("joshua -o r --config c").is_some());
    assert_eq!(from_spaces("cdec -o r --config c"), None);
}

#[test]
fn the_manual_defines_every_exported_feature() {
    let folder = demo_system("ghkm", "[weights]\ncount_bin2 = 1");
    let manual = std::fs::read_to_string(crate::harness::in_repository("docs/exports.md")).unwrap();
    let weights = |format: &str, file: &str, heading: &str| {
        let flags = "-o r --config c --weights decoder.toml --lm lm0.arpa.gz";
        folder.run(&format!("export table --format {format} {flags}"));
        let text = folder.read(file);
        let lines =
            text.split_once(heading).unwrap().1.lines().filter(|line| !line.contains(" = "));
        let names =
            lines.filter_map(|line| line.split([' ', '=']).next()).filter(|it| !it.is_empty());
        names.map(String::from).collect::<Vec<_>>()
    };
    for names in [
        weights("moses", "c", "[weight]"),
        weights("cdec", "c.weights", ""),
        weights("joshua", "c", ""),
        weights("travatar", "c", "[weight_vals]"),
    ] {
        assert!(names.len() > 5, "{names:?}");
        names.iter().for_each(|name| assert!(manual.contains(&format!("`{name}`")), "{name}"));
    }
}
