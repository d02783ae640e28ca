//! What differs between languages: abbreviations, clitics, and the spacing of punctuation.
//!
//! The word lists are model-written. A word that they miss costs an extra token, and no text is lost.

use hashbrown::HashSet;

use super::Language;

/// Abbreviations that many languages share. An entry in lower case also matches with a capital.
const ABBREVIATIONS: &str = "Mr Mrs Ms Dr Prof St Jr Sr Inc Ltd Co Corp etc cf vs ibid";

/// These are words too, or end sentences, so they are abbreviations only before a number.
const BEFORE_NUMBERS: &str = "no nos nr art p pp fig vol ch chap sec para doc tel ref ca \
    Jan Feb Mar Apr Jun Jul Aug sep sept oct nov Dec";

fn abbreviations(code: &str) -> &'static str {
    match code {
        "en" => {
            "Messrs Rev Hon Gen Col Maj Capt Lt Sgt Adm Gov Sen Rep Pres Mt Ft Ave Blvd Rd Bros \
             dept approx viz esp incl al"
        }
        "fr" => "MM Mgr Pr Ste av apr bd env éd janv févr avr juil déc resp suiv hab",
        "de" => {
            "Hr Fr Str Abs Abb Mio Mrd Jh bzw usw vgl ggf evtl inkl bspw sog geb gem zzgl Tel Dipl"
        }
        "es" => "Sra Srta Sres Dra Dña Ud Uds Vd Vds Lic Ing Avda pág núm aprox ej EE UU",
        "it" => "sig sigg dott avv ing On ecc pag cfr",
        "pt" => "Sra Srs Dra Exmo Exma Eng av pág séc",
        "ca" => "Sra Srs Dra pàg núm av aprox",
        "nl" => "dhr mevr drs ir bijv enz blz resp zgn",
        "cs" => "např tzv tj atd apod str mj resp Ing Mgr",
        "ru" => "г гг ул стр др пр тыс руб проф",
        _ => "",
    }
}

/// The words that lose their vowel to an apostrophe, and are split from the next word.
fn elided(code: &str) -> &'static str {
    match code {
        "fr" => "l d qu n s c j m t ç jusqu lorsqu puisqu quoiqu",
        "it" => {
            "l d un c m t s v n dell all nell dall sull coll quest quell nessun ciascun qualcun \
             quant tutt senz anch com dov cos bell sant mezz gl"
        }
        "ca" => "l d s m t n",
        _ => "",
    }
}

/// The endings that are split from a word. Where one ends another, the longer comes first.
fn clitics(code: &str) -> &'static str {
    match code {
        "en" => "'s|n't|'re|'ve|'ll|'d|'m|' s|n' t",
        "fr" => {
            "-t-il|-t-elle|-t-on|-je|-tu|-il|-elle|-on|-nous|-vous|-ils|-elles|-ce|-moi|-toi|-le|\
             -la|-les|-lui|-leur|-y|-en"
        }
        "ca" => "'l|'ls|'m|'n|'ns|'s|'t",
        _ => "",
    }
}

/// The two halves of words that many corpora print with a space after their apostrophe.
fn torn(code: &str) -> &'static [(&'static str, &'static str)] {
    match code {
        "en" => &[("", "s"), ("n", "t")],
        "fr" => &[("aujourd", "hui"), ("quelqu", "un"), ("quelqu", "une")],
        _ => &[],
    }
}

pub struct Conventions {
    abbreviations: HashSet<String>,
    before_numbers: HashSet<String>,
    elided: Vec<&'static str>,
    clitics: Vec<&'static str>,
    torn: &'static [(&'static str, &'static str)],
    /// "3. Mai"
    pub dots_ordinals: bool,
    /// "« Quoi ? »"
    pub has_french_spacing: bool,
    /// "5 %"
    pub spaces_percent: bool,
    /// "yes—no"
    pub joins_dashes: bool,
    /// "»so«"
    pub reverses_guillemets: bool,
    /// Whether words follow each other without spaces, as in Chinese.
    pub is_unspaced: bool,
}

impl Conventions {
    pub fn of(language: &Language) -> Self {
        let code = language.primary();
        let is_among = |codes: &str| codes.split(' ').any(|it| it == code);
        Self {
            abbreviations: with_capitals(&[ABBREVIATIONS, abbreviations(code)]),
            before_numbers: with_capitals(&[BEFORE_NUMBERS]),
            elided: elided(code).split_whitespace().collect(),
            clitics: clitics(code).split_terminator('|').collect(),
            torn: torn(code),
            dots_ordinals: is_among("de cs sk sl hr da no nb nn fi et lv hu pl tr is"),
            has_french_spacing: code == "fr",
            spaces_percent: is_among("fr de es cs sk sv fi no nb nn da"),
            joins_dashes: code == "en",
            reverses_guillemets: is_among("de da cs sk sl hr hu"),
            is_unspaced: is_among("zh ja th lo km my"),
        }
    }

    pub fn is_abbreviation(&self, word: &str, is_before_number: bool) -> bool {
        self.abbreviations.contains(word) || is_before_number && self.before_numbers.contains(word)
    }

    pub fn elides(&self) -> bool {
        !self.elided.is_empty()
    }

    pub fn is_elided(&self, word: &str) -> bool {
        self.elided.iter().any(|it| it.len() == word.len() && ending(word, it).is_some())
    }

    /// The length in bytes of the clitic that ends `word`.
    pub fn clitic_len(&self, word: &str) -> Option<usize> {
        let len = self.clitics.iter().find_map(|clitic| ending(word, clitic))?;
        ending(word, "rendez-vous").is_none().then_some(len)
    }

    /// Whether "`before`' `after`" is one word with a stray space.
    pub fn is_torn(&self, before: &str, after: &str) -> bool {
        let fits = |(end, rest): &(&str, &str)| after == *rest && ending(before, end).is_some();
        self.torn.iter().any(fits)
    }
}

fn with_capitals(lists: &[&str]) -> HashSet<String> {
    let capitalised = |word: &str| {
        let mut chars = word.chars();
        chars.next().into_iter().flat_map(char::to_uppercase).chain(chars).collect()
    };
    let words = lists.iter().flat_map(|list| list.split_whitespace());
    words.flat_map(|word| [word.to_owned(), capitalised(word)]).collect()
}

/// The length in bytes of `end` as `word` spells it, in any case and with either apostrophe.
fn ending(word: &str, end: &str) -> Option<usize> {
    let mut chars = word.chars();
    let plain = |char: char| match char {
        '’' => '\'',
        'Ç' => 'ç',
        _ => char.to_ascii_lowercase(),
    };
    let is_match = end.chars().rev().all(|wanted| chars.next_back().map(plain) == Some(wanted));
    is_match.then(|| word.len() - chars.as_str().len())
}
