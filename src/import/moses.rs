//! A `moses.ini` for the chart decoder.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;

use anyhow::{Context, Result, bail, ensure};

use super::file::{Entry, PeerFile};
use super::{NO_LIMIT, PeerGrammar, PeerSystem, read_label_shares};
use crate::decode::{
    Feature, GrammarFormat, MarkupMode, PEER_UNKNOWN_PENALTY, UnknownWords, Unnamed,
};
use crate::syntax::entities::unescape;
use crate::table::Scores;

/// These change no translation of the chart decoder, or are read along with another section.
const PASSED_OVER: [&str; 14] = [
    "feature",
    "weight",
    "weight-file",
    "mapping",
    "max-chart-span",
    "search-algorithm",
    "input-factors",
    "output-factors",
    "distortion-limit",
    "threads",
    "verbose",
    "v",
    "unknown-word-prefix",
    "unknown-word-suffix",
];

/// The options of a feature that are carried over, or that change no translation.
const OPTIONS: &str = "name path num-features table-limit factor input-factor output-factor order oov-feature lazyken load";

/// By name, each section's heading and lines.
struct Sections<'a>(BTreeMap<&'a str, (&'a Entry, Vec<&'a Entry>)>);

impl<'a> Sections<'a> {
    fn of(file: &'a PeerFile) -> Result<Self> {
        let (mut sections, mut current) = (BTreeMap::<_, (_, Vec<_>)>::new(), None);
        for entry in &file.entries {
            match entry.text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
                Some(name) => current = Some(sections.entry(name).or_insert((entry, Vec::new()))),
                None => current
                    .as_mut()
                    .with_context(|| {
                        entry
                            .error("it is in no section; put a heading such as [feature] before it")
                    })?
                    .1
                    .push(entry),
            }
        }
        Ok(Self(sections))
    }

    fn lines(&self, name: &str) -> &[&'a Entry] {
        self.0.get(name).map_or(&[], |section| &section.1)
    }

    fn text(&self, name: &str) -> Option<&'a str> {
        self.lines(name).first().map(|entry| entry.text.as_str())
    }
}

/// A line of `[feature]`, such as `KENLM name=LM0 path=lm.arpa`.
struct Function<'a> {
    entry: &'a Entry,
    kind: &'a str,
    name: String,
    options: BTreeMap<&'a str, &'a str>,
}

impl<'a> Function<'a> {
    /// `earlier` has the kinds of the lines before it, since a function is named after its kind and number.
    fn parse(entry: &'a Entry, earlier: &mut Vec<&'a str>) -> Result<Self> {
        let mut words = entry.text.split_whitespace();
        let kind = words.next().unwrap_or_default();
        let options: Option<BTreeMap<_, _>> = words.map(|word| word.split_once('=')).collect();
        let options = options.with_context(|| entry.error("write each option as key=value"))?;
        let numbered = || format!("{kind}{}", earlier.iter().filter(|&&it| it == kind).count());
        let name = options.get("name").map_or_else(numbered, |&name| name.into());
        earlier.push(kind);
        let mut factors = options.iter().filter(|(key, _)| key.ends_with("factor"));
        ensure!(
            factors.all(|(_, &it)| it == "0"),
            entry.error("there are no factors here; give a system of words alone")
        );
        Ok(Self { entry, kind, name, options })
    }

    fn option(&self, key: &str) -> Result<&'a str> {
        self.options
            .get(key)
            .copied()
            .with_context(|| self.entry.error(format_args!("it has no {key}; add {key}=…")))
    }
}

struct Reader<'a> {
    sections: Sections<'a>,
    system: PeerSystem,
    /// The lines of `[weight]` that no function has taken yet.
    weights: BTreeMap<&'a str, (&'a Entry, Vec<f64>)>,
    /// The name of each table so far, with its limit on the rules of a source side.
    tables: Vec<(String, NonZeroUsize)>,
}

pub fn read(file: &PeerFile) -> Result<PeerSystem> {
    let system = PeerSystem { format: GrammarFormat::Moses, ..PeerSystem::default() };
    let mut reader = Reader {
        sections: Sections::of(file)?,
        system,
        weights: BTreeMap::new(),
        tables: Vec::new(),
    };
    reader.check_search(file)?;
    reader.read_settings()?;
    for &entry in reader.sections.lines("weight") {
        let (name, values) =
            entry.key_and_value().with_context(|| entry.error("write it as Name= 0.5"))?;
        let values =
            values.split_whitespace().map(|value| entry.number(value)).collect::<Result<_>>()?;
        reader.weights.insert(name, (entry, values));
    }
    let mut kinds = Vec::new();
    for entry in reader.sections.lines("feature").to_vec() {
        reader.add_function(&Function::parse(entry, &mut kinds)?)?;
    }
    ensure!(
        !reader.tables.is_empty(),
        "{} has no rule table; add one to [feature]",
        file.path.display()
    );
    reader.add_sparse_weights()?;
    reader.system.config.decoder.rule_limit =
        reader.tables.first().map_or(NO_LIMIT, |table| table.1);
    Ok(reader.system)
}

impl<'a> Reader<'a> {
    fn check_search(&self, file: &PeerFile) -> Result<()> {
        let place = || {
            self.sections
                .lines("search-algorithm")
                .first()
                .map_or(file.path.display().to_string(), |it| it.place())
        };
        match self.sections.text("search-algorithm") {
            Some("3" | "5" | "6") => {}
            Some("7" | "8" | "9") => bail!(
                "{}: this is a tree-to-string system; give a hierarchical or string-to-tree one",
                place()
            ),
            _ => bail!(
                "{}: this is a phrase-based system; give a hierarchical or string-to-tree one, whose [search-algorithm] is 3",
                place()
            ),
        }
        for name in ["input-factors", "output-factors"] {
            if let Some(entry) = self.sections.lines(name).iter().find(|entry| entry.text != "0") {
                bail!(entry.error("there are no factors here; give a system of words alone"));
            }
        }
        Ok(())
    }

    fn read_settings(&mut self) -> Result<()> {
        let (sections, system) = (&self.sections, &mut self.system);
        system.config.decoder.pop_limit = NonZeroUsize::new(1000).expect("not zero");
        for (&name, (heading, lines)) in
            sections.0.iter().filter(|(name, _)| !PASSED_OVER.contains(name))
        {
            let (entry, value) =
                lines.first().map_or((*heading, ""), |entry| (*entry, entry.text.as_str()));
            let (input, decoder) = (&mut system.config.input, &mut system.config.decoder);
            match (name, value) {
                ("cube-pruning-pop-limit" | "cbp", _) => {
                    decoder.pop_limit = entry.limit(value)?.unwrap_or(NO_LIMIT)
                }
                ("inputtype", "0" | "3")
                | ("non-terminals", "X")
                | ("xml-input", "pass-through") => {}
                ("xml-input", "exclusive" | "constraint") => {
                    input.markup = Some(MarkupMode::Exclusive)
                }
                ("xml-input", "inclusive") => input.markup = Some(MarkupMode::Inclusive),
                ("drop-unknown" | "mark-unknown", _) if !entry.is_true(value)? => {}
                ("drop-unknown", _) => decoder.unknown_words = UnknownWords::Drop,
                ("mark-unknown", _) if decoder.unknown_words != UnknownWords::Drop => {
                    let prefix = sections.text("unknown-word-prefix").unwrap_or("UNK");
                    let suffix = sections.text("unknown-word-suffix").unwrap_or_default();
                    (decoder.unknown_words, decoder.unknown_mark) =
                        (UnknownWords::Mark, Some(format!("{prefix}{{}}{suffix}")));
                }
                ("unknown-lhs", _) => {
                    let shares = read_label_shares(&entry.find(value)?)?.into_iter();
                    decoder
                        .unknown_labels
                        .extend(shares.map(|(it, share)| (unescape(&it).into(), share)));
                }
                ("n-best-list", _) => system.lose(heading, "give the decoder --n-best instead"),
                _ => system.lose(heading, "this setting has no counterpart"),
            }
        }
        Ok(())
    }

    /// The weights of a function that has `count` scores.
    fn take_weights(
        &mut self,
        Function { entry, name, kind, .. }: &Function,
        count: usize,
    ) -> Result<Vec<f64>> {
        match self.weights.remove(name.as_str()) {
            Some((_, values)) if values.len() == count => Ok(values),
            Some((entry, values)) => bail!(entry.error(format_args!(
                "{name} has {count} scores, and not {}; give a weight for each",
                values.len()
            ))),
            None if *kind == "UnknownWordPenalty" => Ok(vec![1.0]),
            None => bail!(entry.error(format_args!("it has no weights; add {name}= to [weight]"))),
        }
    }

    fn add_function(
        &mut self,
        function @ Function { entry, kind, .. }: &Function<'a>,
    ) -> Result<()> {
        let has_labels = !self.system.config.decoder.unknown_labels.is_empty();
        let features = match *kind {
            "WordPenalty" => vec![("words".into(), -1.0)],
            "PhrasePenalty" => vec![("rules".into(), 1.0)],
            "UnknownWordPenalty" if has_labels => vec![("unknown_label".into(), 1.0)],
            "UnknownWordPenalty" => vec![("unknown".into(), PEER_UNKNOWN_PENALTY)],
            "KENLM" | "SRILM" | "IRSTLM" => {
                let has_oov = function.options.get("oov-feature").map_or(Ok(false), |it| entry.is_true(it))?;
                // KenLM takes the order from the model.
                let order = function.options.get("order").filter(|_| *kind != "KENLM");
                let order = order.map_or(Ok(None), |it| entry.limit(it))?;
                let name = self.system.add_lm(entry.find(function.option("path")?)?, has_oov, order);
                let oov = has_oov.then(|| format!("{name}_oov"));
                [name].into_iter().chain(oov).map(|name| (name, 1.0)).collect()
            }
            "PhraseDictionaryMemory" | "PhraseDictionaryScope3" | "RuleTable" => self.add_table(function)?,
            _ if kind.starts_with("PhraseDictionary") || *kind == "ProbingPT" => bail!(entry.error(
                "only a table in text can be read; name the text that it was made from, as a PhraseDictionaryMemory"
            )),
            _ => {
                self.weights.remove(function.name.as_str());
                self.system.lose(entry, "this feature has no counterpart, so its weights are lost; tune again");
                return Ok(());
            }
        };
        self.system.lose_options(entry, function.options.keys().copied(), OPTIONS);
        for (weight, (name, factor)) in
            self.take_weights(function, features.len())?.into_iter().zip(features)
        {
            self.system.add_weight(&name, weight * factor);
        }
        Ok(())
    }

    /// Returns the features of the table's scores.
    fn add_table(
        &mut self,
        function @ Function { entry, name, options, .. }: &Function,
    ) -> Result<Vec<(String, f64)>> {
        let count = entry.limit(function.option("num-features")?)?.map_or(0, usize::from).min(1000);
        // Moses' training writes these four first, in this order.
        let is_usual = self.tables.is_empty() && count >= Scores::NAMES.len();
        let usual =
            |index: usize| Scores::NAMES.get(index).filter(|_| is_usual).map(|&it| it.to_owned());
        let names = Vec::from_iter(
            (0..count).map(|it| usual(it).unwrap_or_else(|| format!("{name}_{it}"))),
        );
        let limit = options
            .get("table-limit")
            .map_or(entry.limit("20"), |it| entry.limit(it))?
            .unwrap_or(NO_LIMIT);
        if options.contains_key("table-limit")
            && self.tables.first().is_some_and(|first| first.1 != limit)
        {
            self.system.lose(entry, "all tables have the first one's table-limit");
        }
        let max_span = self.max_span(entry)?;
        self.tables.push((name.clone(), limit));
        self.system.grammars.push(PeerGrammar {
            path: entry.find_grammar(function.option("path")?)?,
            unnamed: Unnamed {
                listed: names.iter().map(|it| Feature::foreign(it)).collect(),
                prefix: None,
            },
            counter: None,
            is_glue: false,
            max_span,
        });
        Ok(names.into_iter().map(|name| (name, 1.0)).collect())
    }

    /// The span limit of the next table. `[mapping]` gives each table a path, and each path has a limit.
    fn max_span(&self, table: &Entry) -> Result<Option<NonZeroUsize>> {
        let mut paths = BTreeMap::new();
        for entry in self.sections.lines("mapping") {
            let step = match Vec::from_iter(entry.text.split_whitespace())[..] {
                [path, "T", table] => path.parse::<usize>().ok().zip(table.parse::<usize>().ok()),
                ["T", table] => Some(0).zip(table.parse().ok()),
                _ => None,
            };
            let is_alone = step.is_some_and(|(path, table)| paths.insert(path, table).is_none());
            ensure!(is_alone, entry.error("only translation steps can be carried over; give each table a path of its own, as in 1 T 1"));
        }
        let path = paths.into_iter().find(|&(_, index)| index == self.tables.len());
        let (path, _) = path.with_context(|| {
            table.error("[mapping] does not use this table; list it there, or remove it")
        })?;
        self.sections
            .lines("max-chart-span")
            .get(path)
            .map_or(table.limit("20"), |it| it.limit(&it.text))
    }

    /// Moses puts a table's name before those of its sparse features.
    fn add_sparse_weights(&mut self) -> Result<()> {
        let mut entries = Vec::from_iter(self.weights.values().map(|it| it.0.clone()));
        for entry in self.sections.lines("weight-file") {
            entries.extend(PeerFile::read(&entry.find(&entry.text)?)?.entries);
        }
        let mut lost = Vec::new();
        for entry in &entries {
            let (name, weight) = entry.name_and_number()?;
            let own =
                self.tables.iter().find_map(|table| name.strip_prefix(&table.0)?.strip_prefix('_'));
            match own.filter(|own| !self.system.config.weights.contains_key(*own)) {
                Some(own) => self.system.add_weight(own, weight),
                None => lost.push(entry),
            }
        }
        if let Some(first) = lost.first() {
            self.system.lose(
                first,
                &format!(
                    "{} weight(s), from this one on, are of no feature that is carried over",
                    lost.len()
                ),
            );
        }
        Ok(())
    }
}
