//! Other decoders' systems, brought in; and compiled grammars.

use crate::decode::parse_n_best;
use crate::harness::{DEMO_TEST, Folder, assert_mentions, in_repository, sorted_lines};

/// The demo's tuned system in `work/`, exported for a peer as `peer.ini` and imported again.
fn round_trip(kind: &str, format: &str) -> Folder {
    let folder = Folder::with_demo("");
    folder.edit("p.toml", "'hiero'", &format!("'{kind}'"));
    folder.run("run p.toml --work work");
    folder.run(&format!(
        "export work/table --format {format} -o rules.gz --config peer.ini --weights work/decoder.toml --lm work/lm0.arpa.gz"
    ));
    folder.run("import peer.ini --out .");
    folder
}

#[test]
fn an_exported_system_comes_back_with_its_translations_and_their_margins() {
    for (kind, format) in
        [("hiero", "moses"), ("ghkm", "moses"), ("hiero", "cdec"), ("hiero", "joshua")]
    {
        let folder = round_trip(kind, format);
        let [ours, imported] = ["work/decoder.toml", "decoder.toml"].map(|config| {
            folder
                .filter(&format!("translate --config {config} --n-best 2"), "le chat noir dort .\n")
        });
        let [ours, imported] =
            [&ours, &imported].map(|it| Vec::from_iter(it.lines().map(parse_n_best)));
        assert_eq!([ours[0].0, ours[1].0], [imported[0].0, imported[1].0], "{kind} in {format}");
        let margins = [ours, imported].map(|list| list[0].2 - list[1].2);
        assert!((margins[0] - margins[1]).abs() < 1e-2, "{kind} in {format}: {margins:?}");
    }
}

#[test]
fn a_pipeline_tunes_an_imported_system_with_no_corpus() {
    let folder = round_trip("hiero", "moses");
    let tune = "[tune]\nsource = 'demo/dev.fr'\nreferences = ['demo/dev.en']";
    folder.write(
        "q.toml",
        format!("system = 'decoder.toml'\n[weights]\nlm0 = -1\n{tune}\n[test]\n{DEMO_TEST}"),
    );
    assert_mentions(&folder.run("run q.toml").stderr, &["iteration 1", "BLEU"]);
    assert_mentions(&folder.read("q.work/decoder.toml"), &["grammar0.compiled"]);
    assert!(!folder.read("q.work/decoder.toml").contains("lm0 = -1.0\n"));
    assert_mentions(&folder.read("q.work/report.html"), &["BLEU"]);
    assert!(!folder.run("run q.toml").stderr.contains("iteration"));
}

const INI: &str = "[search-algorithm]\n3\n[mapping]\n0 T 0\n[max-chart-span]\n7\n[feature]\nWordPenalty\n\
                   PhraseDictionaryMemory name=T num-features=1 path=table table-limit=3\n[weight]\nWordPenalty0= 0.5\nT= 2\n";

fn with_ini(ini: &str) -> Folder {
    let folder = Folder::new();
    folder.write("table", "l&apos; [X] ||| &quot; [X] ||| 0.5 ||| 0-0\n");
    folder.write("moses.ini", ini);
    folder
}

#[test]
fn options_that_would_change_a_translation_are_named() {
    let lm = "SRILM name=L order=1 path=lm.arpa\n[weight]\nL= 1\n";
    let folder =
        with_ini(&INI.replace("limit=3", "limit=3 tuneable=false").replace("[weight]\n", lm));
    let unigrams = "-1\t<unk>\n-99\t<s>\t0\n-1\t</s>\n";
    let sections = format!("\\1-grams:\n{unigrams}\n\\2-grams:\n-1\t<s> </s>\n");
    folder.write("lm.arpa", format!("\\data\\\nngram 1=3\nngram 2=1\n\n{sections}\n\\end\\\n"));
    assert_mentions(&folder.run("import moses.ini --out .").stderr, &["tuneable", "up to order 1"]);
}

#[test]
fn an_import_that_fails_leaves_the_last_one_whole() {
    let folder = with_ini(INI);
    folder.run("import moses.ini --out .");
    folder.write("table", "l&apos; [X] ||| other [X] ||| 0.5 ||| 0-0\n");
    folder.edit("moses.ini", "[weight]\n", "KENLM name=L path=table\n[weight]\nL= 1\n");
    assert!(folder.attempt("import moses.ini --out .").is_err());
    assert_eq!(folder.decode("", "l&apos;").unwrap().stdout, "&quot;\n");
}

#[test]
fn escaped_text_is_noticed_in_a_filter_and_opens_no_tag() {
    let folder = with_ini(INI);
    folder.run("import moses.ini --out .");
    folder.write("text", "l&apos;\n");
    let export = "export grammar0.compiled --format moses --filter text";
    assert_mentions(&folder.run(export).stderr, &["--unescape"]);
    assert_eq!(folder.decode("--markup --unescape", "&lt;b&gt;").unwrap().stdout, "<b>\n");
}

#[test]
fn the_form_of_a_line_is_read_before_its_words_are_unescaped() {
    let folder = with_ini(INI);
    folder.run("import moses.ini --out .");
    folder.edit("decoder.toml", "[input]\n", "[input]\ntargets = true\n");
    let translation = |flags, line| folder.decode(flags, line).unwrap().stdout;
    assert_eq!(translation("--markup --unescape", "&lt;b&gt; ||| &lt;b&gt;"), "<b>\n");
    assert_eq!(translation("--markup --unescape", "&amp;lt;"), "&lt;\n");
    assert_eq!(translation("--lattices --unescape", "((('l&apos;',0,1),),)"), "\"\n");
}

#[test]
fn limits_and_escaping_are_carried_over_and_the_rest_is_named() {
    let folder =
        with_ini(&(INI.replace("WordPenalty\n", "WordPenalty\nSpanLength\n") + "[mbr-size]\n9\n"));
    let log = folder.run("import moses.ini --out .").stderr;
    assert_mentions(
        &log,
        &["not carried over: moses.ini:9: \"SpanLength\"", "moses.ini:14: \"[mbr-size]\""],
    );
    assert_mentions(
        &folder.read("decoder.toml"),
        &["rule_limit = 3", "distortion_limit = 7", "words = -0.5", "# Not carried over"],
    );
    assert_eq!(folder.decode("", "l&apos;").unwrap().stdout, "&quot;\n");
    assert_eq!(folder.decode("--unescape", "l'").unwrap().stdout, "\"\n");
}

#[test]
fn a_span_limit_on_glue_is_named_since_it_is_lifted() {
    let (folder, loss) = (round_trip("hiero", "joshua"), "glue covers any span");
    assert!(!folder.read("decoder.toml").contains(loss));
    folder.edit("peer.ini", "-maxspan -1", "-maxspan 5");
    assert_mentions(&folder.run("import peer.ini --out other").stderr, &[loss, "just 5 words"]);
}

#[test]
fn a_configuration_that_cannot_be_imported_gets_its_line_and_a_remedy() {
    for (old, new, message) in [
        ("\n3\n", "\n0\n", "moses.ini:2: \"0\": this is a phrase-based system"),
        ("T= 2", "T= 2 3", "moses.ini:12: \"T= 2 3\": T has 1 scores"),
        ("T= 2", "T= high", "\"high\" is no number"),
        ("path=table", "path=gone", "there is no gone"),
        ("path=table", "path=table input-factor=1", "no factors"),
        ("Memory", "OnDisk", "name the text"),
    ] {
        assert_mentions(
            &with_ini(&INI.replace(old, new)).fail("import moses.ini --out new"),
            &[message],
        );
    }
    let folder = with_ini(INI);
    folder.write("decoder.toml", "# mine");
    assert_mentions(&folder.fail("import moses.ini --out ."), &["another --out"]);
    assert_eq!(folder.read("decoder.toml"), "# mine");
}

#[test]
fn rules_that_only_look_like_glue_stay_ordinary_rules() {
    let folder = Folder::new();
    folder.write("rules", "[X] ||| [L,1] ||| [1] ||| Top=1\n[L] ||| [W,1] ||| [1]\n[L] ||| [L,1] [W,2] ||| [1] [2] ||| More=1\n[W] ||| a ||| b\n");
    folder.write("weights", "Glue -1\nMore 1\nTop 0.5\n");
    for (key, line) in [("grammar=rules", "a a a"), ("", "<seg grammar='rules'>a a a</seg>")] {
        folder.write("cdec.ini", format!("formalism=scfg\n{key}"));
        folder.run("import cdec.ini --out .");
        let output = folder.decode("--n-best 1", line).unwrap();
        let (words, _, score) = parse_n_best(output.stdout.trim_end());
        assert_eq!((words, score, &*output.stderr), ("b b b", 2.5, ""));
    }
}

fn with_fixture() -> Folder {
    let folder = Folder::new();
    folder.copy_from(&in_repository("tests/fixtures/grammar-v1"), ".");
    folder
}

#[test]
fn a_version_1_grammar_translates_and_is_listed_and_filtered_as_its_text_is() {
    let folder = with_fixture();
    let [compiled, text] = ["'rules.compiled'\nformat = 'compiled'", "'rules'\nformat = 'cdec'"].map(|grammar| {
        folder.write("decoder.toml", format!("[[grammar]]\npath = {grammar}\n[decoder]\nmust_match = 'target'\n[weights]\nF = 1"));
        folder.decode("--n-best 9 --alignment --tree", "le chat noir de Marie").unwrap().stdout
    });
    assert!(compiled == text && text.lines().count() > 3);
    assert_eq!(folder.run("export rules.compiled --format cdec").stdout, folder.read("rules"));
    assert_mentions(&folder.run("inspect rules.compiled chat").stdout, &["cat", "tomcat"]);
    folder.write("text", "chat\n");
    let filtered = folder.run("export rules.compiled --format cdec --filter text").stdout;
    assert!(filtered.contains("tomcat") && !filtered.contains("noir"));
    folder.run("verify rules.compiled");
}

#[test]
fn a_damaged_grammar_is_refused() {
    let folder = with_fixture();
    let whole = std::fs::read(folder.path("rules.compiled")).unwrap();
    folder.write("decoder.toml", "[[grammar]]\npath = 'rules.compiled'\nformat = 'compiled'");
    for at in (12..whole.len()).step_by(37) {
        let mut flipped = whole.clone();
        flipped[at] ^= 4;
        for bytes in [&flipped, &whole[..at]] {
            folder.write("rules.compiled", bytes);
            assert_mentions(
                &folder.decode("", "le chat").err().unwrap(),
                &["rules.compiled", "damaged"],
            );
        }
    }
}

#[test]
fn compiling_out_of_core_gives_the_same_file() {
    let folder = Folder::new();
    crate::random::write_corpus(&folder, "", &crate::random::large_corpus(400));
    folder.run(&format!("extract --grammar hiero {} --out table", crate::harness::TEXT));
    folder.run("export table --format moses -o rules");
    let [small, large] = ["--memory 2MiB --threads 1", "--threads 3"].map(|flags| {
        folder.run(&format!("compile rules --format moses -o rules.compiled {flags}"));
        std::fs::read(folder.path("rules.compiled")).unwrap()
    });
    assert!(small == large && small.len() > 2 << 20);
    let [ours, theirs] = ["table", "rules.compiled"].map(|grammar| {
        folder.write("text", folder.read("f").lines().next().unwrap());
        folder.run(&format!("export {grammar} --format moses --filter text")).stdout
    });
    assert_eq!(sorted_lines(&ours), sorted_lines(&theirs));
}
