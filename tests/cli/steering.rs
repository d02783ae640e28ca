//! Glossaries, markup, lattices, forcing and JSON, as users drive them and get them wrong.

use serde_json::{Value, json};

use crate::decode::with_rules;
use crate::dependency::adjectives;
use crate::harness::{Folder, TEXT, assert_mentions};
use crate::random::{large_corpus, write_corpus};

const RULES: &str =
    "[X] ||| chat ||| cat ||| ||| 0-0\n[X] ||| [X,1] noir ||| black [1] ||| ||| 1-0\n";

fn cats(more: &str) -> Folder {
    let folder = with_rules("cdec", RULES);
    folder.write("decoder.toml", format!("{}\n{more}", folder.read("decoder.toml")));
    folder
}

#[track_caller]
fn translate(folder: &Folder, flags: &str, line: &str) -> String {
    folder.decode(flags, line).unwrap().stdout.trim_end_matches('\n').into()
}

#[test]
fn markup_is_plain_text_unless_it_is_asked_for() {
    let (folder, line) = (cats(""), "<n translation=\"A &amp; B\"> chat </n> noir");
    assert_mentions(&translate(&folder, "", line), &["<n", "cat"]);
    assert_eq!(translate(&folder, "--markup --alignment", line), "black A & B ||| 1-0 0-1 0-2 0-3");
}

#[test]
fn a_probability_that_no_weight_reads_gets_a_warning() {
    let line = "<n translation='a||b' prob='0.2||0.8'>chat</n>";
    let [unweighted, weighted] =
        ["", "p_e_given_f = 1"].map(|weight| cats(weight).decode("--markup", line).unwrap());
    assert_mentions(&unweighted.stderr, &["prob counts for nothing", "p_e_given_f"]);
    assert!(!weighted.stderr.contains("counts for nothing"), "{}", weighted.stderr);
    assert_eq!(weighted.stdout, "b\n");
}

#[test]
fn a_glossary_is_obeyed_in_every_sentence() {
    let (folder, pairs) = (Folder::new(), large_corpus(150));
    write_corpus(&folder, "", &pairs);
    folder.run(&format!("extract --grammar hiero {TEXT} --out table"));
    // The weights would rather have no word at all.
    folder.write(
        "decoder.toml",
        "[[grammar]]\npath = 'table'\n[decoder]\npop_limit = 5\n[weights]\nwords = -9",
    );
    folder.write("terms", "w1\tone\nw1 w2\tone-two\n\nw0\tnought zero\n");
    let lines = folder.read("f") + &"w5 w1 w2 ".repeat(200) + "\n";
    let output = folder.decode("--glossary terms", &lines).unwrap().stdout;
    assert_eq!(output.lines().count(), pairs.len() + 1);
    for (source, translation) in lines.lines().zip(output.lines()) {
        let count = |text: &str, term: &str| {
            let [text, term] = [text, term].map(|it| Vec::from_iter(it.split(' ')));
            text.windows(term.len()).filter(|it| *it == term).count()
        };
        let both = count(source, "w1 w2");
        assert_eq!(
            ["one-two", "one", "nought zero"].map(|term| count(translation, term)),
            [both, count(source, "w1") - both, count(source, "w0")]
        );
    }
}

#[test]
fn a_glossary_holds_in_a_dependency_system() {
    let folder = adjectives();
    folder.write("terms", "n1\tfirst noun\nn2 a2\tpair\n");
    let tree = |noun, adjective| {
        format!(
            "1\t{noun}\t_\tNOUN\t_\t_\t0\troot\t_\t_\n2\t{adjective}\t_\tADJ\t_\t_\t1\tamod\t_\t_\n\n"
        )
    };
    folder.write("trees", tree("n1", "a1") + &tree("n2", "a2"));
    let output = translate(&folder, "--glossary terms --source-trees trees", "n1 a1\nn2 a2");
    assert_eq!(output, "a1 first noun\npair");
    // A term stands for its highest word, which here is not its first.
    folder.write("terms", "a1 v\tterm\n");
    let subject = tree("n1", "a1").replace("0\troot", "3\tnsubj");
    folder.write("trees", format!("{}\n3\tv\t_\tVERB\t_\t_\t0\troot\t_\t_\n\n", subject.trim()));
    let output = translate(&folder, "--glossary terms --source-trees trees --alignment", "n1 a1 v");
    assert!(output.contains(" 2-") && !output.contains(" 1-"), "{output}");
}

#[test]
fn a_raw_system_finds_terms_in_any_case_and_forces_raw_targets() {
    let folder = Folder::new();
    folder.run("demo .");
    folder.run("init --source demo/train.raw.fr --target demo/train.raw.en");
    folder.run("run pipeline.toml --work .");
    folder.write("terms", "Chat noir\tMr. Whiskers\n");
    assert_eq!(
        translate(&folder, "--glossary terms", "Le chat noir dort."),
        "The Mr. Whiskers sleeps."
    );
    folder.write("targets", "The black cat sleeps.\nThe moon sleeps.\n");
    let output = folder.decode("--force targets", "Le chat noir dort.\n".repeat(2)).unwrap().stdout;
    assert_eq!(output, "The black cat sleeps.\n\n");
}

#[test]
fn unknown_words_are_copied_marked_or_dropped() {
    for (settings, expected) in [
        ("", "cat zèbre"),
        ("unknown_words = 'drop'", "cat"),
        ("unknown_words = 'mark'", "cat UNKzèbre"),
        ("unknown_words = 'mark'\nunknown_mark = '<{}>'", "cat <zèbre>"),
    ] {
        assert_eq!(translate(&cats(&format!("[decoder]\n{settings}")), "", "chat zèbre"), expected);
    }
}

#[test]
fn a_sentence_can_have_its_own_grammar() {
    let folder = cats("Own = 5\n[input]\ngrammars = true");
    folder.write("own", "[X] ||| chat ||| tomcat ||| Own=1\n");
    let output = translate(&folder, "", "<seg id=\"0\" grammar=\"own\">chat noir</seg>\nchat noir");
    assert_eq!(output, "black tomcat\nblack cat");
    assert_mentions(
        &folder.decode("", "<seg grammar='gone'>chat</seg>").err().unwrap(),
        &["stdin:1", "gone"],
    );
}

#[test]
fn a_forced_derivation_has_its_links_and_its_json() {
    let folder = cats("");
    folder.write("targets", "cat noir\ndog\n");
    assert_eq!(
        translate(&folder, "--force targets --alignment", "chat noir\nchat"),
        "cat noir ||| 0-0 1-1"
    );
    let answer: Value = serde_json::from_str(&translate(&folder, "--json", "chat noir")).unwrap();
    let cat = json!({"label": "X", "source_label": "X", "span": [0, 1], "children": ["cat"]});
    let expected = json!({
        "text": "black cat", "words": ["black", "cat"], "score": 1.0, "links": [[1, 0], [0, 1]],
        "features": {"glue": 1.0, "mine": 2.0, "rules": 2.0, "words": 2.0},
        "tree": [{"label": "X", "source_label": "X", "span": [0, 2], "children": ["black", cat]}],
    });
    assert_eq!(answer, json!({"id": 0, "translations": [expected]}));
}

#[test]
fn a_cycle_of_unary_rules_is_refused_by_name() {
    let folder = with_rules(
        "cdec",
        "[A] ||| a ||| a\n[B] ||| [A,1] ||| [1]\n[C] ||| [B,1] ||| [1]\n[B] ||| [C,1] ||| [1]\n",
    );
    assert_mentions(&folder.decode("", "a").err().unwrap(), &["C -> B -> C", "rules:3", "rules:4"]);
}

#[test]
fn bad_lines_are_named_and_those_before_them_are_translated() {
    let (folder, long) = (cats(""), format!("({})", "(('a',0,1),),".repeat(501)));
    for (line, message) in [
        ("<n translation='a'>chat", "never closed; add </n>"),
        ("chat </n>", "closes nothing"),
        ("<n translation='a'><b translation='c'>chat</b></n>", "do not nest"),
        ("<wall/>", "walls and zones"),
        ("<n translation='a||b' prob='1'>chat</n>", "2 translations and 1 probabilities"),
        ("<n translation='a' prob='0'>chat</n>", "above 0"),
        ("<n translation=a>chat</n>", "malformed"),
        ("((('a',0,2),),)", "past the lattice's end"),
        ("((('a',x,1),),)", "column 8"),
        ("((('a',0,1),),(),)", "no path"),
        (&long, "over 500 positions"),
    ] {
        folder.write("input", format!("chat\n{line}\n"));
        let output = folder.decoder("--markup --lattices input").output().unwrap();
        assert!(!output.status.success() && output.stdout == b"cat\n", "{line}");
        assert_mentions(&String::from_utf8(output.stderr).unwrap(), &["input:2", message]);
    }
    folder.write("terms", "chat\tcat\nchien dog\n");
    assert_mentions(&folder.decode("--glossary terms", "").err().unwrap(), &["terms:2", "one tab"]);
    folder.write("targets", "cat\n");
    assert_mentions(
        &folder.decode("--force targets", "chat\nchat\n").err().unwrap(),
        &["ends after 1 lines"],
    );
}
