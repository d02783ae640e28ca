//! Tests of the tokeniser. The sentences are model-written.

use proptest::prelude::*;

use super::characters::normalise;
use super::{Language, Tokeniser};

fn tokeniser(code: &str) -> Tokeniser {
    Tokeniser::new(&code.parse().unwrap())
}

fn tokenise(tokeniser: &Tokeniser, line: &str) -> String {
    let mut out = String::new();
    tokeniser.tokenise(line, &mut out);
    out
}

fn undo(tokeniser: &Tokeniser, tokens: &str) -> String {
    let mut out = String::new();
    tokeniser.undo(tokens, &mut out);
    out
}

/// Checks both directions for each `text => tokens` line.
#[track_caller]
fn check(code: &str, cases: &str) {
    let tokeniser = tokeniser(code);
    for (text, tokens) in cases.lines().map(|line| line.trim().split_once(" => ").unwrap()) {
        assert_eq!(tokenise(&tokeniser, text), tokens);
        assert_eq!(undo(&tokeniser, tokens), text);
    }
}

#[test]
fn usual_english_needs_no_marks() {
    check(
        "en",
        r#"Hello, world! => Hello , world !
        "I can't," she said. "It's Tom’s." => " I ca n't , " she said . " It 's Tom ’s . "
        The States' and the citizens' views, known as 'rights'. => The States ' and the citizens ' views , known as ' rights ' .
        “Well—maybe…” (or ‘not’) => “ Well — maybe … ” ( or ‘ not ’ )
        Mr. J. Smith of the U.S. saw No. 5, e.g. on p. 3, etc. => Mr. J. Smith of the U.S. saw No. 5 , e.g. on p. 3 , etc.
        He said no. So be it... => He said no . So be it ...
        It cost $1,250.50, up 3.5% in 2019–2020, at 10:30. => It cost $ 1,250.50 , up 3.5 % in 2019 – 2020 , at 10:30 .
        O'Brien's well-known R&D and/or the 1990's => O'Brien 's well-known R&D and / or the 1990 's
        See https://example.org/a?b=1&c=2, www.example.org/x or a.b+c@example.org. => See https://example.org/a?b=1&c=2 , www.example.org/x or a.b+c@example.org .
        You shouldn't've 👩‍👩‍👧 🇫🇷 => You should n't 've 👩‍👩‍👧 🇫🇷"#,
    );
}

#[test]
fn usual_text_in_other_languages_needs_no_marks() {
    check(
        "fr",
        "L'eau qu’il boit aujourd'hui coûte 3,50 € : 5 % de plus ! => L' eau qu’ il boit aujourd'hui coûte 3,50 € : 5 % de plus !
        « A-t-il un rendez-vous ? » Dites-le-moi, M. Roy. => « A -t-il un rendez-vous ? » Dites -le -moi , M. Roy .",
    );
    check("it", "Dell'acqua, e un'ora. => Dell' acqua , e un' ora .");
    check("ca", "L'escola col·labora: porta'l. => L' escola col·labora : porta 'l .");
    check("deu", "„Ja“, z.B. am 3. Mai, bzw. »nie«. => „ Ja “ , z.B. am 3. Mai , bzw. » nie « .");
    check("es", "¿Qué dice la Sra. Paz? => ¿ Qué dice la Sra. Paz ?");
    check("ru", "Он сказал: «Да». => Он сказал : « Да » .");
    check("ko", "2019년에 왔다. => 2019년에 왔다 .");
}

#[test]
fn dictionaries_find_words_that_have_no_spaces() {
    check("zh", "我们喜欢“New York”的天气。 => 我们 喜欢 “ New York ” 的 天气 。");
    check("ja", "私は東京に行く。 => 私 は 東京 に 行く 。");
    check("th", "ฉันรักแมว ฉันรักหมา => ฉัน รัก แมว ␣ ฉัน รัก หมา");
    check("en", "It is 我们喜欢 here => It is 我们 喜欢 here");
}

#[test]
fn unusual_spacing_is_marked_beside_the_words() {
    check(
        "en",
        r"Article 5(2) , or -3 => Article 5 ￭( 2 )␣ , or -￭ 3
        Europe' s aim, don' t => Europe '␣s aim , do n'␣t
        ( a ) => ( ␣ a ␣ )
        a ␣ b => a \u2423 b",
    );
    check(
        "fr",
        "l' eau d' aujourd' hui => l'␣ eau d'␣ aujourd'␣hui
        «\u{a0}Oui\u{202f}!\u{a0}» 10\u{a0}000 => «⍽ Oui ⎵! ⍽» 10 ⍽ 000",
    );
}

#[test]
fn without_marks_all_spellings_give_the_same_tokens() {
    let french = tokeniser("fr").without_marks();
    for text in ["L'eau d'aujourd'hui ?", "L’eau d’aujourd’hui\u{a0}?", "L' eau d' aujourd' hui?"]
    {
        assert_eq!(tokenise(&french, text), "L' eau d' aujourd'hui ?");
    }
}

#[test]
fn text_is_normalised() {
    let text = "\u{feff} cafe\u{301}\tco\u{ad}op\u{200b}\0x\r \u{200d} \u{2028}y  ";
    assert_eq!(tokenise(&tokeniser("en"), text), "café coop x y");
}

#[test]
fn no_token_is_another_formats_syntax() {
    let tokens = tokenise(&tokeniser("en").without_marks(), "<s> a ||| [X,1] (NP b) -LRB- </s>");
    assert_eq!(tokens, "< s > a | | | [ X , 1 ] ( NP b ) - LRB - < / s >");
}

#[test]
fn other_tools_tokens_and_broken_output_are_undone() {
    let english = tokeniser("en");
    for (tokens, text) in [
        (
            "I don 't see a well @-@ known -LRB- big -RRB- one .",
            "I don't see a well-known (big) one.",
        ),
        ("Europe ' s aim", "Europe's aim"),
        ("a lost quote \" , and \" a pair \"", "a lost quote\", and \"a pair\""),
        ("in the U.S. .", "in the U.S."),
        ("￭( a  ␣ ␣ b -￭", "(a b -"),
        ("␣", ""),
    ] {
        assert_eq!(undo(&english, tokens), text);
    }
    assert_eq!(undo(&tokeniser("fr"), "l ’ eau d' aujourd ' hui"), "l’eau d'aujourd'hui");
}

#[test]
fn language_codes_are_checked_and_spelled_one_way() {
    for (code, usual) in [("fr", "fr"), ("PT_br", "pt-BR"), ("zh-hant-tw", "zh-Hant-TW")] {
        assert_eq!(code.parse::<Language>().unwrap().to_string(), usual);
    }
    for code in ["", "f", "french", "fr-", "é", "12", "en-é"] {
        assert!(code.parse::<Language>().unwrap_err().contains("such as en"), "{code}");
    }
}

const LANGUAGES: [&str; 7] = ["en", "fr", "de", "ca", "zh", "th", "xx"];

/// Lines dense in all that the rules look at, with some characters of any kind.
fn lines() -> impl Strategy<Value = String> {
    const WORDS: &str = "a s t n l L qu is as il hui aujourd don etc No M U é œ ķ × 3 10 www. \
        http:// a@b.c 's n't -il ... 中 国人 の ไทย я 한 👩 \u{301} \u{200d} \u{ad} \u{a0} \u{202f} \t";
    let piece = prop_oneof![
        8 => prop::sample::select(Vec::from_iter(WORDS.split(' '))).prop_map(String::from),
        6 => Just(" ".to_owned()),
        3 => "['’.,-]",
        3 => "[!-/:-@\\[-`{-~«»“”„‘—–…€。，￭␣⍽⎵]",
        1 => any::<char>().prop_map(String::from),
    ];
    prop::collection::vec(piece, 0..16).prop_map(|pieces| pieces.concat())
}

/// The normalised line, with one plain space for several.
fn tidy(line: &str) -> String {
    let is_space = |char: char| char.is_whitespace();
    let chars = Vec::from_iter(normalise(line).trim().chars());
    let runs = chars.chunk_by(|&a, &b| is_space(a) && is_space(b));
    runs.map(|run| if run.len() > 1 { ' ' } else { run[0] }).collect()
}

static TOKENISERS: std::sync::LazyLock<[Tokeniser; 7]> =
    std::sync::LazyLock::new(|| LANGUAGES.map(tokeniser));

proptest! {
    #![proptest_config(crate::seeded(2000))]

    #[test]
    fn shortcuts_change_nothing(line in lines()) {
        for tokeniser in &*TOKENISERS {
            let mut general = String::new();
            tokeniser.tokenise_by(&line, false, &mut general);
            prop_assert_eq!(tokenise(tokeniser, &line), general);
        }
    }

    #[test]
    fn undoing_gives_the_normalised_line(line in lines()) {
        for tokeniser in &*TOKENISERS {
            let tokens = tokenise(tokeniser, &line);
            prop_assert_eq!(undo(tokeniser, &tokens), tidy(&line), "{}", tokens);
        }
    }

    #[test]
    fn tokens_are_safe_to_pass_on(line in lines()) {
        for tokeniser in &*TOKENISERS {
            let tokens = tokenise(tokeniser, &line);
            for token in tokens.split(' ').filter(|_| !tokens.is_empty()) {
                prop_assert!(!token.is_empty(), "{:?}", tokens);
                prop_assert!(!token.contains(|it: char| it.is_control() || it.is_whitespace()));
                let is_syntax = |char| "()[]<>|".contains(char);
                prop_assert!(!token.contains(is_syntax) || token.trim_matches(super::token::Gap::is_mark).len() == 1);
                prop_assert!(token.len() == 1 || !token.starts_with('(') && !token.ends_with(')'));
            }
        }
    }

    #[test]
    fn any_tokens_are_undone_with_no_marks_left(line in lines()) {
        let tokens = line.replace(['￭', '⍽', '⎵'], " ￭ ");
        for tokeniser in &*TOKENISERS {
            prop_assert!(!undo(tokeniser, &tokens).contains(['￭', '␣']));
        }
    }
}
