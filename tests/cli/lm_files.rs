//! Other toolkits' language models, their texts, and files that are given in place of another.

use std::io::Write;

use crate::decode::parse_n_best;
use crate::harness::{Folder, TEXT, assert_mentions, is_close};
use crate::lm::perplexity;

const MODEL: &str = "\\data\\\nngram 1=5\nngram 2=2\n\n\\1-grams:\n-2\t<unk>\t-0.5\n-99\t<s>\t-0.25\n\
                     -1\t</s>\n-0.5\ttea\t-0.125\n-3\t's\n\n\\2-grams:\n-0.25\t<unk> tea\n-0.5\ttea 's\n\n\\end\\\n";

fn with_model(model: &str, text: &str) -> Folder {
    let folder = Folder::new();
    folder.write("model", model);
    folder.write("text", text);
    folder
}

/// Checks the sum of the base-10 log probabilities of `text`.
#[track_caller]
fn assert_total(folder: &Folder, model: &str, expected: f64) {
    let result = perplexity(folder, &format!("{model} text"));
    let [perplexity, tokens] = ["perplexity", "tokens"].map(|key| result[key].as_f64().unwrap());
    assert!(is_close(-perplexity.log10() * tokens, expected, 1e-6), "{result}");
}

#[test]
fn the_unknown_word_may_be_in_capitals() {
    for model in [
        MODEL.replace("<unk>", "<UNK>"),
        MODEL.replace("<unk> tea", "<UNK> tea"),
        MODEL.replacen("<unk>", "<UNK>", 1),
    ] {
        let folder = with_model(&model, "more tea\n");
        assert_eq!(folder.run("-q lm compile model -o store").stderr, "");
        ["model", "store"].iter().for_each(|it| assert_total(&folder, it, -2.25 - 0.25 - 1.125));
    }
    // Beside <unk>, it is a word of the training text.
    let folder = with_model(&MODEL.replace("'s", "<UNK>"), "tea <UNK>\n");
    assert_total(&folder, "model", -0.75 - 0.5 - 1.0);

    let folder = Folder::with_corpus("a\n", "tea\n", "0-0\n");
    folder.write("model", MODEL.replace("<unk>", "<UNK>"));
    folder.run(&format!("extract --grammar hiero {TEXT} --out table"));
    folder.run("export table --format moses -o rules --config c --lm model");
    assert_mentions(&folder.read("c.lm0.arpa"), &["-2\t<unk>\t-0.5\n", "\t<unk> tea\n"]);
}

#[test]
fn what_kenlm_refuses_is_refused() {
    for (old, new, pieces) in [
        ("-3\t's", "0.5\t's", &["model:10:", "0.5 is positive"][..]),
        ("-0.125", "-inf", &["model:9:", "backoff -inf is not finite"]),
        ("tea 's", "tea 's\t-1", &["model:14:", "highest order cannot have a backoff"]),
        ("\t</s>", "\tend", &["no 1-gram for </s>"]),
        ("\t<s>", "\t<S>", &["no 1-gram for <s>"]),
        ("-3\t's", "-3\ttea", &["model:10:", "\"tea\" is listed twice"]),
        ("-3\t's", "-3\t</s>", &["model:10:", "\"</s>\" is listed twice"]),
        ("tea 's", "<unk> tea", &["model:14:", "\"<unk> tea\" is listed twice"]),
        ("\\end\\\n", "\\end\\\n\n\\data\\\n", &["model:18:", "follows \\end\\"]),
        ("\\data", "iARPA\n\n\\data", &["iARPA", "compile-lm"]),
        ("\\data", "qARPA 2 256 256\n\\data", &["qARPA", "compile-lm"]),
    ] {
        let folder = with_model(&MODEL.replace(old, new), "tea\n");
        assert_mentions(&folder.fail("lm perplexity model text"), pieces);
        assert_mentions(&folder.fail("lm compile model -o store"), pieces);
    }
    let harmless = MODEL.replace("tea 's", "tea 's\t0").replace('\n', "\r\n");
    assert_total(&with_model(&format!("# made here\n{harmless}\n"), "tea 's\n"), "model", -2.25);
}

#[test]
fn a_missing_unknown_word_or_context_gets_a_warning() {
    let folder = with_model(&MODEL.replace("<unk>", "more"), "tea\n");
    assert_mentions(&folder.run("lm perplexity model text").stderr, &["has no <unk>", "-100"]);
    assert_mentions(&folder.run("lm compile model -o store").stderr, &["has no <unk>", "-100"]);
    let longer = MODEL
        .replace("2=2\n", "2=2\nngram 3=1\n")
        .replace("\\end", "\\3-grams:\n-0.125\t<s> tea 's\n\\end");
    let folder = with_model(&longer, "tea 's\n");
    assert_mentions(&folder.run("lm perplexity model text").stderr, &["contexts of 1 n-gram"]);
    assert_total(&folder, "model", -0.75 - 0.125 - 1.0);
}

#[test]
fn sentence_markers_around_a_line_are_dropped() {
    let folder = with_model(MODEL, "<s> tea 's </s>\n");
    assert_total(&folder, "model", -2.25);
    folder.write("plain", "tea please\n\nmore tea\n");
    folder.write("marked", "<s> tea please </s>\n<s> </s>\nmore tea\n");
    let [plain, marked] =
        ["plain", "marked"].map(|it| folder.run(&format!("-q lm train --order 3 {it}")));
    assert_eq!((&plain.stdout, &plain.stderr[..]), (&marked.stdout, ""));
    assert_mentions(&marked.stderr, &["2 line(s)", "markers are dropped"]);
    folder.write("ended", "tea </s>\n<unk> tea </s>\n");
    assert_mentions(&folder.run("-q lm train ended").stderr, &["3 time(s)", "ordinary words"]);
}

#[test]
fn an_escaped_model_is_unescaped_or_gets_a_warning() {
    let folder = with_model(&MODEL.replace("'s", "&apos;s"), "tea 's\n");
    let warning = ["\"&apos;s\" where", "has \"'s\"", "unescape"];
    assert_mentions(&folder.run("lm perplexity model text").stderr, &warning);
    folder.run("lm compile model -o store --unescape");
    assert_total(&folder, "store", -2.25);

    folder.write("rules", "[X] ||| a ||| tea 's\n");
    let decode = |lm: &str| {
        let config = format!(
            "[[grammar]]\npath = 'rules'\nformat = 'cdec'\n[[lm]]\n{lm}\n[weights]\nunknown = -99"
        );
        folder.write("decoder.toml", config);
        folder.decode("--n-best 1", "a")
    };
    assert_mentions(&decode("path = 'model'").unwrap().stderr, &warning);
    let unescaped = decode("path = 'model'\nunescape = true").unwrap();
    assert!(is_close(parse_n_best(unescaped.stdout.trim()).1["lm0"], -2.25 * 10f64.ln(), 1e-5));
    assert_eq!(unescaped.stderr, "");
    assert_mentions(&decode("path = 'store'\nunescape = true").err().unwrap(), &["lm compile"]);
    folder.write("rules", "[X] ||| a ||| tea &apos;s\n");
    assert_mentions(
        &decode("path = 'store'").unwrap().stderr,
        &["\"'s\" where", "not Moses-escaped"],
    );

    // An escaped marker is a word, and stays one.
    let folder = with_model(&MODEL.replace("'s", "&lt;s&gt;"), "tea <s>\n");
    folder.run("lm compile model -o store --unescape");
    assert_total(&folder, "store", -2.25);
}

#[test]
fn a_pipeline_unescapes_its_given_model_and_escapes_it_once_for_export() {
    let folder = Folder::with_corpus("a b\n", "tea 's\n", "0-0 1-1\n");
    folder.write("model", MODEL.replace("'s", "&apos;s"));
    let run = |lm: &str| {
        let start =
            "[[corpus]]\nsource = 'f'\ntarget = 'e'\nalign = 'a'\n[grammar]\nkind = 'hiero'";
        folder.write(
            "p.toml",
            format!("{start}\n[[lm]]\n{lm}\n[[export]]\nformat = 'moses'\nconfig = 'c'"),
        );
        folder.attempt("-q run p.toml --work .")
    };
    assert_mentions(
        &run("arpa = 'model'").unwrap().stderr,
        &["lm0.store has \"&apos;s\"", "model has \"&apos;s\""],
    );
    assert!(!run("arpa = 'model'\nunescape = true").unwrap().stderr.contains("Moses-escaped"));
    assert_mentions(&folder.read("c.lm0.arpa"), &["\ttea &apos;s\n"]);
    folder.write("text", "tea 's\n");
    assert_total(&folder, "lm0.store", -2.25);
    let warned = run("unescape = true").unwrap().stderr;
    assert_mentions(&warned, &["has no effect", "in the [[corpus]]"]);
}

#[test]
fn a_file_of_the_wrong_kind_is_named() {
    let kenlm = b"mmap lm http://kheafield.com/code format version 5\n\0\0\0\x80\xbf\xff";
    let folder = with_model(MODEL, "tea\n");
    let files: [(&[u8], _); 6] = [
        (kenlm, "is a KenLM binary"),
        (b"blmt 3 5 2 1\n\xff", "is an IRSTLM binary"),
        (b"SRILM_BINARY_NGRAM_002\nmaxorder 3\n", "is an SRILM binary"),
        (b"# Moses\n[input-factors]\n0\n\n[mapping]\n0 T 0\n", "is a moses.ini"),
        (b"formalism=scfg\ngrammar=g.gz\n", "is a configuration for cdec"),
        (b"tm = thrax -owner pt -path g.gz\n", "is a configuration for Joshua"),
    ];
    for (bytes, name) in files {
        ["wrong", "decoder.toml"].iter().for_each(|file| folder.write(file, bytes));
        let mut messages = vec![folder.decode("", "").err().unwrap()];
        messages.extend(
            ["lm perplexity wrong text", "run wrong", "verify wrong"].map(|it| folder.fail(it)),
        );
        for format in ["table", "moses"] {
            folder
                .write("decoder.toml", format!("[[grammar]]\npath = 'wrong'\nformat = '{format}'"));
            messages.push(folder.decode("", "").err().unwrap());
        }
        assert!(
            messages.iter().all(|it| it.contains(name) && !it.contains("--encoding")),
            "{messages:?}"
        );
    }
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    packed.write_all(kenlm).unwrap();
    folder.write("wrong", packed.finish().unwrap());
    assert_mentions(&folder.fail("lm compile wrong -o store"), &["KenLM binary", "ARPA file"]);
    folder.run("lm compile model -o store");
    assert_mentions(
        &folder.fail("lm train store"),
        &["is a treegraft language-model store, not text"],
    );
    assert_mentions(&folder.fail("run model"), &["is an ARPA language model"]);
}
