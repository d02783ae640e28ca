//! Unary rules, glue of one's own, markup, lattices, forced decoding and forests, against brute force.

use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::Value;

use crate::decode::{NO_PRUNING, assert_k_best, parse_n_best, pick, random_rule, write_random_lm};
use crate::harness::Folder;
use crate::naive::decoder::{Arpa, Item, Model, Rule};

/// The best score of each translation.
type Scores = BTreeMap<String, f64>;

const CONSTRAINTS: [(&str, &[usize]); 3] = [("none", &[]), ("target", &[1]), ("both", &[0, 1])];

struct System {
    folder: Folder,
    rng: Rng,
    rules: Vec<Rule>,
    weights: BTreeMap<String, f64>,
    constraint: (&'static str, &'static [usize]),
    distortion_limit: usize,
}

fn unary(root: &'static str, gap: &'static str, probability: f64) -> Rule {
    let side = vec![Item::Gap(0)];
    Rule { source: side.clone(), target: side, labels: vec![[root; 2], [gap; 2]], probability }
}

fn keep_best(all: &mut Scores, more: Scores, bonus: f64) {
    for (words, score) in more {
        let known = all.entry(words).or_insert(f64::MIN);
        *known = known.max(score + bonus);
    }
}

impl System {
    /// Most have some unary rules, which lead from X by A and B to C.
    fn random(seed: u64) -> Self {
        let (folder, mut rng) = (Folder::new(), Rng::with_seed(seed));
        let mut rules = Vec::from_iter((0..7).map(|_| random_rule(&mut rng)));
        for (root, gap) in [("A", "X"), ("B", "A"), ("B", "X"), ("C", "B")] {
            if rng.u8(..3) == 0 {
                let rule = rules.push_mut(unary(root, gap, 0.5 + rng.f64()));
                rule.target.extend(rng.bool().then_some(Item::Word("z")));
            }
        }
        write_random_lm(&folder, "lm0", &mut rng);
        let names = "lm0 p words rules glue unknown lattice source_words".split(' ');
        let mut weights =
            BTreeMap::from_iter(names.map(|it| (it.to_owned(), 2.0 * rng.f64() - 0.7)));
        weights.insert("p_e_given_f".into(), weights["p"]);
        Self {
            folder,
            rng,
            rules,
            weights,
            constraint: CONSTRAINTS[seed as usize % 3],
            distortion_limit: 20,
        }
    }

    /// Gives the labels features. Given translations are `X`, as they are for brute force.
    fn with_syntax(mut self) -> Self {
        for name in ["target_match", "source_mismatch", "target_subst:A:B", "root:A:B", "root:B:B"]
        {
            self.weights.insert(name.into(), self.rng.f64() - 0.5);
        }
        self
    }

    fn write(&self, more: &str) {
        let Self { folder, distortion_limit, constraint: (must_match, _), .. } = self;
        folder.write("g", String::from_iter(self.rules.iter().map(Rule::line)));
        let has_syntax = self.weights.contains_key("target_match");
        let weights =
            String::from_iter(self.weights.iter().map(|(name, it)| format!("'{name}' = {it:?}\n")));
        let models =
            "[[grammar]]\npath = 'g'\nformat = 'moses'\nscores = ['p']\n[[lm]]\npath = 'lm0'";
        let settings = format!(
            "distortion_limit = {distortion_limit}\nmust_match = '{must_match}'\nsyntax_features = {has_syntax}"
        );
        folder.write(
            "decoder.toml",
            format!("{models}\n[weights]\n{weights}[decoder]\n{NO_PRUNING}\n{settings}\n{more}"),
        );
    }

    fn model<'a>(&self, rules: &'a [Rule]) -> Model<'a> {
        Model {
            rules,
            lms: vec![Arpa::parse(&self.folder.read("lm0"))],
            weights: self.weights.clone(),
            distortion_limit: self.distortion_limit,
            hard_sides: self.constraint.1,
        }
    }

    fn translations(&self, source: &[&'static str]) -> Scores {
        self.model(&self.rules).translations(source)
    }

    fn word(&mut self) -> &'static str {
        pick(&mut self.rng, &["a", "a", "b", "b", "x"])
    }

    fn sentence(&mut self, most: usize) -> Vec<&'static str> {
        (0..self.rng.usize(1..=most)).map(|_| self.word()).collect()
    }

    #[track_caller]
    fn assert_gives(&self, flags: &str, line: &str, expected: &Scores) {
        assert_k_best(&self.folder, flags, line, expected, &self.weights);
    }
}

#[test]
fn unary_rules_give_what_brute_force_does() {
    for mut system in (0..90).map(System::random).map(System::with_syntax) {
        system.distortion_limit = system.rng.usize(2..5);
        system.write("");
        let source = system.sentence(4);
        system.assert_gives("", &source.join(" "), &system.translations(&source));
    }
}

#[test]
fn a_glue_grammar_gives_what_brute_force_does() {
    let mut parsed = 0;
    for mut system in (0..60).map(System::random) {
        system.constraint = CONSTRAINTS[1];
        let mut glue =
            Vec::from(["A", "B", "X"].map(|label| unary("S", label, 0.1 + system.rng.f64())));
        for _ in 0..3 {
            let (rng, source) = (&mut system.rng, vec![Item::Gap(0), Item::Gap(1)]);
            let (mut target, mut gaps) =
                (source.clone(), [["S"; 2], [pick(rng, &["A", "B", "X", "S"]); 2]]);
            rng.shuffle(&mut target);
            rng.shuffle(&mut gaps);
            glue.push(Rule {
                source,
                target,
                labels: vec![["S"; 2], gaps[0], gaps[1]],
                probability: 0.1 + rng.f64(),
            });
        }
        system.folder.write("glue", String::from_iter(glue.iter().map(Rule::line)));
        system.write(
            "goal = 'S'\n[[grammar]]\npath = 'glue'\nformat = 'moses'\nscores = ['p']\nglue = true",
        );
        let (source, all) = (system.sentence(3), [&system.rules[..], &glue].concat());
        let expected = system.model(&all).translations_as("S", &source);
        if expected.is_empty() {
            let log = system.folder.decode("", source.join(" ")).unwrap().stderr;
            assert!(log.contains("has no derivation"), "{log}");
        } else {
            parsed += 1;
            system.assert_gives("", &source.join(" "), &expected);
        }
    }
    assert!(parsed > 30);
}

/// To brute force, the marked span is a new word, whose only rules are the given translations.
#[test]
fn markup_gives_what_brute_force_does() {
    for mut system in (0..90).map(System::random).map(System::with_syntax) {
        let is_inclusive = system.rng.bool();
        if !is_inclusive {
            system.distortion_limit = system.rng.usize(2..5);
        }
        system.write("");
        let source = system.sentence(4);
        let start = system.rng.usize(..source.len());
        let (before, rest) = source.split_at(start);
        let (marked, after) = rest.split_at(system.rng.usize(1..=rest.len()));
        let given = [(&["y", "x"][..], 0.7), (&["rare"], 0.2)].map(|(words, probability)| Rule {
            source: vec![Item::Word("marked")],
            target: words.iter().copied().map(Item::Word).collect(),
            labels: vec![["X"; 2]],
            probability,
        });
        let all = [&system.rules[..], &given].concat();
        let mut expected = system.model(&all).translations(&[before, &["marked"], after].concat());
        if is_inclusive {
            keep_best(&mut expected, system.translations(&source), 0.0);
        }
        let [before, marked, after] = [before, marked, after].map(|words| words.join(" "));
        let line =
            format!("{before} <n translation=\"y x||rare\" prob='0.7||0.2'>{marked}</n> {after}");
        system.assert_gives(
            if is_inclusive { "--markup=inclusive" } else { "--markup" },
            &line,
            &expected,
        );
    }
}

/// An arc's word, score and length.
type Arc = (&'static str, f64, usize);

/// The words and the score of each path.
fn paths(lattice: &[Vec<Arc>]) -> Vec<(Vec<&'static str>, f64)> {
    let Some(arcs) = lattice.first() else { return vec![(Vec::new(), 0.0)] };
    let through = |&(word, score, length): &Arc| {
        let own = Vec::from_iter((word != "*EPS*").then_some(word));
        paths(&lattice[length..])
            .into_iter()
            .map(move |(rest, more)| ([&own[..], &rest].concat(), score + more))
    };
    arcs.iter().flat_map(through).collect()
}

#[test]
fn a_lattice_gives_the_best_of_its_paths() {
    for mut system in (0..90).map(System::random).map(System::with_syntax) {
        system.write("");
        let (length, mut lattice) = (system.rng.usize(1..=4), Vec::new());
        for start in 0..length {
            let arcs: &mut Vec<Arc> = lattice.push_mut(Vec::new());
            for _ in 0..system.rng.usize(1..=2) {
                arcs.push((
                    system.word(),
                    -system.rng.f64(),
                    system.rng.usize(1..=2.min(length - start)),
                ));
            }
            arcs.extend((system.rng.u8(..5) == 0).then_some(("*EPS*", -0.3, 1)));
        }
        let mut expected = Scores::new();
        for (words, score) in paths(&lattice).into_iter().filter(|path| !path.0.is_empty()) {
            let bonus = system.weights["lattice"] * score
                + system.weights["source_words"] * words.len() as f64;
            keep_best(&mut expected, system.translations(&words), bonus);
        }
        let column = |arcs: &Vec<Arc>| {
            format!("({}),", String::from_iter(arcs.iter().map(|arc| format!("{arc:?},"))))
        };
        system.assert_gives(
            "--lattices",
            &format!("({})", String::from_iter(lattice.iter().map(column))),
            &expected,
        );
    }
}

/// The limits are those of a narrow search, which forced decoding must ignore.
#[test]
fn forcing_finds_the_best_derivation_of_a_target_if_there_is_one() {
    for mut system in (0..60).map(System::random).map(System::with_syntax) {
        system.write("");
        system.folder.edit("decoder.toml", NO_PRUNING, "pop_limit = 1\nrule_limit = 1\nbeam = 0.1");
        let source = system.sentence(4);
        let (expected, rng) = (system.translations(&source), &mut system.rng);
        let mut targets = rng.choose_multiple(expected.keys().cloned(), 6);
        for _ in 0..4 {
            targets.push(
                Vec::from_iter((0..rng.usize(1..5)).map(|_| pick(rng, &["x", "y", "z"]))).join(" "),
            );
        }
        system.folder.write("targets", targets.join("\n"));
        let input = (source.join(" ") + "\n").repeat(targets.len());
        let output = system.folder.decode("--force targets --n-best 1", input).unwrap().stdout;
        assert_eq!(output.lines().count(), targets.len());
        for (line, target) in output.lines().zip(&targets) {
            assert_eq!(line.is_empty(), !expected.contains_key(target), "{source:?} to {target}");
            if let Some(best) = expected.get(target) {
                let (words, _, score) = parse_n_best(line);
                assert!(words == target && (score - best).abs() < 2e-3, "{line} is not {best}");
            }
        }
    }
}

fn items(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

/// Lists a JSON forest's translations. An edge's score is worked out from its features.
fn translations_of(forest: &Value, weights: &BTreeMap<String, f64>) -> Scores {
    let mut nodes = Vec::<Scores>::new();
    for node in items(&forest["nodes"]) {
        let mut all = Scores::new();
        for edge in items(&node["edges"]) {
            let features = edge["features"].as_object().unwrap().iter();
            let score: f64 = features
                .map(|(name, it)| weights.get(name).unwrap_or(&0.0) * it.as_f64().unwrap())
                .sum();
            assert!((score - edge["score"].as_f64().unwrap()).abs() < 1e-3, "{edge}");
            let mut so_far = Scores::from([(String::new(), score)]);
            for symbol in items(&edge["target"]) {
                let next = match symbol.as_u64() {
                    Some(gap) => {
                        nodes[edge["tails"][gap as usize - 1].as_u64().unwrap() as usize].clone()
                    }
                    None => Scores::from([(symbol.as_str().unwrap().into(), 0.0)]),
                };
                for (start, score) in std::mem::take(&mut so_far) {
                    let longer = next
                        .iter()
                        .map(|(rest, more)| (format!("{start} {rest}").trim().into(), *more));
                    keep_best(&mut so_far, longer.collect(), score);
                }
            }
            keep_best(&mut all, so_far, 0.0);
        }
        nodes.push(all);
    }
    nodes.pop().unwrap()
}

#[test]
fn a_forest_has_every_translation_within_its_beam() {
    let mut pruned = 0;
    for mut system in (0..60).map(System::random).map(System::with_syntax) {
        system.write("");
        let source = system.sentence(3);
        let expected = system.translations(&source);
        let best = expected.values().copied().fold(f64::MIN, f64::max);
        for beam in [f64::INFINITY, 3.0] {
            let line =
                system.folder.decode(&format!("--forest={beam}"), source.join(" ")).unwrap().stdout;
            let answer: Value = serde_json::from_str(&line).unwrap();
            let (found, least) = (
                translations_of(&answer["forest"], &system.weights),
                best - beam * system.weights["lm0"].abs(),
            );
            assert!((answer["translations"][0]["score"].as_f64().unwrap() - best).abs() < 2e-3);
            assert!(found.iter().all(|(words, score)| *score < expected[words] + 2e-3));
            for (words, score) in expected.iter().filter(|it| *it.1 > least + 1e-3) {
                assert!((found[words] - score).abs() < 2e-3, "{words}");
            }
            pruned += usize::from(found.len() < expected.len());
        }
    }
    assert!(pruned > 10);
}
