//! Trees in each notation and dialect.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::*;

fn describe(text: &str) -> Result<String, TreeError> {
    describe_in(LabelStyle::default(), text)
}

/// The nodes in preorder, and then the words.
fn describe_in(style: LabelStyle, text: &str) -> Result<String, TreeError> {
    let (mut parser, mut tree, mut labels) = (TreeParser::new(style), Tree::default(), vec![]);
    parser.parse(text)?;
    parser.build(Shape::Phrases, &mut tree, |label| {
        labels.push(label.to_owned());
        Category(labels.len() as u32 - 1)
    });
    let nodes = tree.nodes.iter().map(|node| (&labels[node.category.0 as usize], node));
    let nodes = nodes.map(|(label, n)| format!("{label}:{}-{}", n.span.start, n.span.end));
    Ok(nodes.chain(parser.words().map(String::from)).collect::<Vec<_>>().join(" "))
}

#[test]
fn wrappers_and_traces_are_dropped() {
    for text in [
        "(S (N a) (V b))",
        "( (S (N a) (V b)) )",
        "(ROOT(S\t(N a)(V b)))",
        " (TOP (S (NP (-NONE- *T*)) (N a) (V b)) (-NONE- *))",
    ] {
        assert_eq!(describe(text).unwrap(), "S:0-2 N:0-1 V:1-2 a b", "{text}");
    }
    assert_eq!(describe("( (N a) (V b))").unwrap(), "ROOT:0-2 N:0-1 V:1-2 a b");
}

#[test]
fn odd_words_and_failed_parses_are_read() {
    assert_eq!(describe("(NP-C the (-LRB- -LRB-))").unwrap(), "NP-C:0-2 X:0-1 -LRB-:1-2 the (");
    for text in ["", "()", "(())", "( () )", "(ROOT ())"] {
        assert_eq!(describe(text).unwrap(), "");
    }
}

#[test]
fn malformed_trees_are_refused() {
    assert_eq!(describe("(S (N a"), Err(TreeError::Unclosed(2)));
    assert_eq!(describe("(N a))"), Err(TreeError::Outside(6)));
    assert_eq!(describe("(N a) (N b)"), Err(TreeError::Outside(7)));
    assert_eq!(describe("plain text"), Err(TreeError::Outside(1)));
    assert_eq!(describe(&"(A ".repeat(2001)), Err(TreeError::TooDeep));
}

#[test]
fn xml_gives_the_same_tree_as_brackets() {
    let xml = r#"<tree label="TOP"><tree pcfg="1" label="S"> <tree label="&amp;"> a&lt; </tree>
                 <n label='V'>(</n> <tree label="E"/> </tree> </tree>"#;
    assert_eq!(describe(&xml.replace('\n', "")), describe("(S (& a<) (V -LRB-))"));
    assert_eq!(describe(r#"<tree label="N"> a"#), Err(TreeError::Unclosed(1)));
    assert_eq!(describe(r#"<tree label="N"> a </tree"#), Err(TreeError::BadTag(20)));
    assert_eq!(describe(r#"<tree label="N" span="0-1"/> a b"#), describe("(N a b)"));
}

/// Each word is `form/tag/head`.
fn conll(words: &str) -> String {
    let row = |(index, word): (usize, &str)| {
        let fields: Vec<_> = word.split('/').collect();
        format!("\r{}\t{}\t_\t{}\t_\t_\t{}", index + 1, fields[0], fields[1], fields[2])
    };
    words.split(' ').enumerate().map(row).collect()
}

#[test]
fn dependencies_are_lifted_and_projected() {
    for (words, brackets) in [
        ("a/D/2 b/N/3 c/V/0", "(VP (NP (D a) (N b)) (V c))"),
        ("a/N/0 b/V/0 c/D/2", "( (N a) (VP (V b) (D c)))"),
        ("a/N/2 b/V/0 c/P/1 d/N/3", "(VP (N a) (V b) (PP (P c) (N d)))"),
    ] {
        assert_eq!(describe(&conll(words)), describe(brackets));
    }
    assert_eq!(describe(&conll("a/_/_ b/_/_")).unwrap(), "a b");
    assert_eq!(describe(&conll("a/N/0 b/N/3 c/N/2")), Err(TreeError::Cycle(2)));
    assert_eq!(describe(&conll("a/N/2")), Err(TreeError::BadHead(1)));
}

#[test]
fn each_parsers_wrappers_scores_and_indices_are_dropped() {
    for text in [
        "(S1 (S (N a) (V b)))",
        "(VROOT (S (N a) (V b)))",
        "-23.5\t( (S (N a) (V b)) )",
        "-1.0E-4\t-7,25 0.5\t( (S (N a) (V b)) )",
        "(S-1 (N=2 a) (NP ) (V-3=12 b))",
        "<news.1> (S1 (S (N a) (V b)))",
        r"(TOP(S(\<S\>(N a)(V b))))",
        r"(TOP (S (\<S\> (N a)(V b))))",
        "(TOP (S (N a)(NP *T*)(V b)))",
        "(TOP (S (N a)(NP (*T*-1))(V b)))",
    ] {
        assert_eq!(describe(text).unwrap(), "S:0-2 N:0-1 V:1-2 a b", "{text}");
    }
    assert_eq!(describe(r"(TOP(\<S\>(N a)(V b)))").unwrap(), "TOP:0-2 N:0-1 V:1-2 a b");
    let tagged = "(S-TPC=2 (-LRB- a) (NP-SBJ-1 (A1 b)) (-1 c))";
    assert_eq!(describe(tagged).unwrap(), "S-TPC:0-3 -LRB-:0-1 NP-SBJ:1-2 A1:1-2 -1:2-3 a b c");
    let plain = describe_in(LabelStyle { drop_function_tags: true, xpos: false }, tagged);
    assert_eq!(plain.unwrap(), "S:0-3 -LRB-:0-1 NP:1-2 A1:1-2 -1:2-3 a b c");
}

#[test]
fn each_parsers_failures_have_no_nodes() {
    for text in [
        "SENTENCE_SKIPPED_OR_UNPARSABLE",
        "\rSENTENCE_SKIPPED_OR_UNPARSABLE",
        "No parse for: \"a ( b\"",
        "-Infinity\t(())",
        "(S1)",
        "(ROOT (S ))",
    ] {
        assert_eq!(describe(text).unwrap(), "", "{text}");
    }
    assert_eq!(describe("(X (XX a) (XX b))").unwrap(), "a b");
    assert_eq!(describe("<unparsed>( a &amp; <").unwrap(), "( a & <");
    assert_eq!(describe("(ROOT TOP)").unwrap(), "ROOT:0-1 TOP");
    assert_eq!(describe("(("), Err(TreeError::Unclosed(2)));
}

#[test]
fn brackets_in_words_are_read_in_each_quoting() {
    for (text, expected) in [
        (r"(S (A -LCB-) (A cup-LRB-s-RRB-) (A 1\/2\*))", "{ cup(s) 1/2*"),
        (r"(S (A \) (A a\b\$) (A -LSB--RSB-))", r"\ a\b\$ []"),
        (r"(TOP(S(A \()(A geht\'s\\)(A \))))", r"( geht's\ )"),
        (r"(TOP (S (A geht\'s)(A \#1/2)(A a\ b)))", "geht's #1/2 a\u{a0}b"),
        (r"(S (A O\'Brien)(A \[)(A \\))", r"O'Brien [ \"),
        (r"(S(A 1\/2)(A \')(A $))", r"1/2 \' $"),
        ("(S (A *LRB*) (A a=RRB=) (A *T*))", "( a) *T*"),
        (r"(S (A \() (A a) (A b\)))", "( a b)"),
        ("(S (A () (A a) (A )))", "( a )"),
        ("( (S (A :-() (A a)b) (A ))) )", ":-( a)b )"),
    ] {
        assert_eq!(describe(text).unwrap(), format!("S:0-3 A:0-1 A:1-2 A:2-3 {expected}"));
    }
    assert_eq!(describe(r"(\$Par \()").unwrap(), "$Par:0-1 (");
}

#[test]
fn a_word_that_would_be_lost_is_refused() {
    assert_eq!(describe("(NP (NN cup(s)) (NN a))"), Err(TreeError::Wordless(12)));
    assert_eq!(describe("(NP (NN (tea)))"), Err(TreeError::Wordless(9)));
    assert_eq!(describe("(NP a ( b ) c)"), Err(TreeError::Wordless(7)));
    assert_eq!(describe("(S (A :)) (A a))"), Err(TreeError::Outside(11)));
    assert_eq!(describe(r#"<tree label="N"> a <br/> </tree>"#), Err(TreeError::StrayTag(20)));
    assert_eq!(describe(r#"<tree label="N"> <s> a </s> </tree>"#), Err(TreeError::StrayTag(18)));
    assert_eq!(describe(r#"<tree label="a>b"> c </tree>"#), Err(TreeError::StrayTag(1)));
    assert_eq!(describe(r#"<tree label="N"> a<b </tree>"#), Err(TreeError::BadTag(19)));
}

#[test]
fn spans_that_nest_are_a_tree() {
    let spans = |nodes: &str| {
        let tag = |node: &str| {
            let (label, span) = node.split_once(':').unwrap();
            format!(r#" <tree span="{span}" label="{label}"/>"#)
        };
        describe(&format!("( b &amp;{}", nodes.split(' ').map(tag).collect::<String>()))
    };
    let expected = describe("(S (NP (D -LRB-) b) (VP (V &)))");
    assert_eq!(spans("D:0-0 NP:0-1 V:2-2 VP:2-2 S:0-2 TOP:0-2"), expected);
    assert_eq!(spans("TOP:0-2 S:0-2 NP:0-1 D:0 VP:2 V:2"), expected);
    assert_eq!(spans("NP:0-1"), describe("( (NP -LRB- b) &)"));
    assert_eq!(spans("A:0-1 B:1-2"), Err(TreeError::CrossingSpans([[0, 1], [1, 2]])));
    for span in ["0-3", "2-1", "x"] {
        assert_eq!(spans(&format!("A:{span}")), Err(TreeError::BadSpan(span.into())));
    }
}

#[test]
fn conll_layouts_are_told_by_their_columns() {
    for rows in [
        "1 7. 7 N _ _ 2 nsubj _ _|2 # # V _ _ 0 root _ _",
        "1 7. 7 N O 2 nsubj|2 # # V O 0 ROOT",
        "1 7. 7 N 2 nsubj|2 # # V 0 ROOT",
        "1 7. 7 7 N A _ _ 2 0 SBJ SBJ _ _|2 # # # V A _ _ 0 1 ROOT ROOT _ _",
        "1 7. _ 7 _ N _ _ _ 2 _ SBJ _ _|2 # _ # _ V _ _ _ 0 _ ROOT _ _",
        "7. N 2 nsubj|# V 0 root",
        "7. N 2|# V 0",
    ] {
        let text = format!("|{rows}").replace('|', "\r").replace(' ', "\t");
        assert_eq!(describe(&text).unwrap(), "VP:0-2 N:0-1 V:1-2 7. #", "{rows}");
    }
    assert_eq!(describe("\r1\ta\ta\tN\tO\t_\t_").unwrap(), "a");
    assert_eq!(describe("\r1\ta\t_\tN\t_\t_\t0\r.\tb"), Err(TreeError::BadRow(2)));
}

#[test]
fn escapes_case_and_quotes_are_not_other_words() {
    for (leaf, word) in
        [("(", "-lrb-"), ("'s", "&apos;s"), ("``", "\""), ("ÉTÉ", "été"), ("1/2", r"1\/2")]
    {
        assert!(is_same_word(leaf, word), "{leaf}");
    }
    for (leaf, word) in [("cat", "cats"), ("é", "e"), (".", "a"), ("猫", "狗")] {
        assert!(!is_same_word(leaf, word), "{leaf}");
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Dialect {
    Stanford,
    /// benepar and Stanza.
    Neural,
    Bllip,
    /// With a score, and with words as they are.
    Berkeley,
    BitPar,
}

#[derive(Clone, Debug)]
enum Phrase {
    Word(String),
    Of(Vec<Phrase>),
}

impl Phrase {
    fn words(&self) -> Vec<&str> {
        match self {
            Self::Word(word) => vec![word],
            Self::Of(children) => children.iter().flat_map(Self::words).collect(),
        }
    }
}

impl Dialect {
    fn spell(self, word: &str) -> String {
        let spell = |char| match (self, char) {
            (Self::BitPar, _) if escapes::BITPAR_ESCAPED.contains(char) => format!("\\{char}"),
            (Self::BitPar | Self::Berkeley, _) => char.into(),
            (_, '(') => "-LRB-".into(),
            (_, ')') => "-RRB-".into(),
            (Self::Stanford | Self::Neural, '[') => "-LSB-".into(),
            (Self::Stanford | Self::Neural, ']') => "-RSB-".into(),
            (_, '{') => "-LCB-".into(),
            (_, '}') => "-RCB-".into(),
            (Self::Stanford, '/' | '*') => format!("\\{char}"),
            _ => char.into(),
        };
        word.chars().map(spell).collect()
    }

    fn write_phrase(self, phrase: &Phrase) -> String {
        let space = if self == Self::BitPar { "" } else { " " };
        match phrase {
            Phrase::Word(word) => format!("(T {})", self.spell(word)),
            Phrase::Of(children) => {
                let children: Vec<_> = children.iter().map(|it| self.write_phrase(it)).collect();
                format!("(P {})", children.join(space))
            }
        }
    }

    fn write(self, phrase: &Phrase) -> String {
        let tree = self.write_phrase(phrase);
        match self {
            Self::Stanford => format!("(ROOT {tree})"),
            Self::Neural => tree,
            Self::Bllip => format!("(S1 {tree})"),
            Self::Berkeley => format!("-12.5\t( {tree} )"),
            Self::BitPar => format!("(TOP {tree})"),
        }
    }

    /// Whether the dialect itself writes the word as it writes another, as `\/` is both itself and `/`.
    fn is_ambiguous(self, word: &str) -> bool {
        match self {
            Self::Stanford | Self::BitPar => false,
            Self::Neural | Self::Bllip | Self::Berkeley => {
                word.contains(r"\/") || word.contains(r"\*")
            }
        }
    }
}

fn phrase() -> impl Strategy<Value = Phrase> {
    const PIECES: &[&str] = &[
        "(", ")", "(", ")", "a", "b", "é", "[", "]", "{", "}", "\\", "/", "*", "-", "$", "'", "<",
        ":", "1", "\u{a0}", "TOP",
    ];
    let word = prop_oneof![vec(select(PIECES), 1..=1), vec(select(PIECES), 1..5)];
    let leaf = word.prop_map(|pieces| Phrase::Word(pieces.concat()));
    leaf.prop_recursive(4, 12, 3, |inner| vec(inner, 1..4).prop_map(Phrase::Of))
}

proptest! {
    #![proptest_config(crate::seeded(5000))]

    /// Only a tree with unescaped brackets inside its words may be rejected.
    #[test]
    fn a_bracketed_tree_gives_back_its_words_or_is_rejected(phrase in phrase()) {
        use Dialect::*;
        let (mut parser, words) = (TreeParser::default(), phrase.words());
        for dialect in [Stanford, Neural, Bllip, Berkeley, BitPar] {
            if words.iter().any(|word| dialect.is_ambiguous(word)) {
                continue;
            }
            let text = dialect.write(&phrase);
            if parser.parse(&text).is_ok() {
                prop_assert_eq!(&parser.words().collect::<Vec<_>>(), &words, "{}", text);
            } else {
                let has_inner_bracket = |word: &&str| word.len() > 1 && word.contains(['(', ')']);
                prop_assert!(dialect == Berkeley && words.iter().any(has_inner_bracket), "{}", text);
            }
        }
    }
}

const SCRAPS: [&[&str]; 3] = [
    &[
        "(TOP", "(A", "( ", r"(\<A\>", "(-NONE-", " ", " ", "(A é)", "a", ")", ")", "))", "\\",
        "-LRB-", "1",
    ],
    &[
        "a ",
        "é ",
        "<tree label='A'>",
        "</tree>",
        "<tree span='0-1' label='B'/>",
        "<tree span='1-2' label='-NONE-'/>",
        "<tree span='1'/>",
        "<",
    ],
    &["\r1\ta\t_\tN\t", "\r2\té\t_\tN\t", "\ra\tN\t", "_\t", "_\t", "0", "1", "\t", "\r1-2"],
];

proptest! {
    #![proptest_config(crate::seeded(50_000))]

    #[test]
    fn whatever_is_accepted_has_one_root_and_a_tag_for_each_word(scraps in select(&SCRAPS[..]).prop_flat_map(|it| vec(select(it), 1..9))) {
        let (mut parser, mut tree) = (TreeParser::default(), Tree::default());
        if parser.parse(&scraps.concat()).is_ok() {
            parser.build(Shape::Phrases, &mut tree, |_| Category(0));
        }
        if let Some(root) = tree.nodes.first() {
            let words = parser.words().len();
            prop_assert_eq!(root.span, Span::new(0, words));
            prop_assert_eq!(tree.constituents().filter(|node| node.span.width() == 1).count(), words);
        }
    }
}
