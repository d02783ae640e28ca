//! One table of several systems' test scores, with what Clark et al. (2011) ask to be said beside each.

use std::fmt;
use std::path::Path;

use anyhow::{Result, ensure};
use indicatif::HumanCount;
use serde::{Deserialize, Serialize};

use crate::learn::{Runs, Spread, Tokenise};
use crate::support::output::Output;
use crate::support::template::render;

/// All that scoring a test set's translations needs.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct TestKey {
    pub tokenise: Tokenise,
    /// The lines of each reference's file.
    pub references: Vec<Vec<String>>,
}

impl TestKey {
    pub fn fits(&self, translations: &[String]) -> bool {
        !self.references.is_empty()
            && self.references.iter().all(|it| it.len() == translations.len())
    }
}

/// What a system made of one test set.
pub struct TestedSystem {
    pub name: String,
    pub baseline: Option<String>,
    pub set: Option<String>,
    pub rules: u64,
    /// The BLEU that each run's tuning reached, if it was tuned.
    pub tuning_scores: Vec<f64>,
    pub key: TestKey,
    /// Of each run.
    pub translations: Vec<Vec<String>>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum TableFormat {
    Markdown,
    Csv,
    Latex,
    Json,
}

#[derive(Serialize)]
pub struct Comparison(Vec<Row>);

#[derive(Serialize)]
struct Row {
    system: String,
    test: Option<String>,
    rules: u64,
    seeds: usize,
    /// The mean BLEU on the tuning set.
    dev: Option<f64>,
    baseline: Option<String>,
    bleu: Metric,
    chrf: Metric,
    ter: Metric,
}

#[derive(Serialize)]
struct Metric {
    #[serde(flatten)]
    spread: Spread,
    /// The mean less the baseline's, and the probability of as large a difference by chance.
    difference: Option<f64>,
    p: Option<f64>,
}

const LEGEND: &str = "A score is the mean of the seeds, with their standard deviation. \"set\" is the standard deviation of BLEU \
                      over resampled test sets, and p is by stratified approximate randomisation.";

fn fixed(value: Option<f64>, digits: usize) -> String {
    value.map_or(String::new(), |value| format!("{value:.digits$}"))
}

impl Comparison {
    pub fn of(systems: &[TestedSystem]) -> Result<Self> {
        let scored =
            |it: &TestedSystem| Runs::new(&it.translations, &it.key.references, it.key.tokenise);
        let (runs, mut rows) = (Vec::from_iter(systems.iter().map(scored)), Vec::new());
        for (system, own) in systems.iter().zip(&runs) {
            let is_baseline = |(it, _): &(&TestedSystem, _)| {
                system.baseline.as_ref() == Some(&it.name) && it.set == system.set
            };
            let baseline = systems.iter().zip(&runs).find(is_baseline);
            if let Some((other, _)) = baseline {
                let (name, other_name) = (&system.name, &other.name);
                ensure!(
                    other.key == system.key,
                    "{name} and {other_name} were scored against different references; compare them apart"
                );
            }
            rows.push(Row::new(system, own, baseline.map(|(it, runs)| (&*it.name, runs))));
        }
        // The rows of one test set go together.
        rows.sort_by_key(|row| systems.iter().position(|system| system.set == row.test));
        Ok(Self(rows))
    }

    /// The header and the rows as people read them, less any column that is empty.
    fn cells(&self) -> Vec<Vec<String>> {
        let header = [
            "system", "test", "rules", "seeds", "dev", "BLEU", "set", "against", "gain", "p",
            "chrF", "TER",
        ];
        let rows = Vec::from_iter(self.0.iter().map(Row::cells));
        let filled = Vec::from_iter(
            (0..header.len()).filter(|&column| rows.iter().any(|row| !row[column].is_empty())),
        );
        let pick = |row: &[String; 12]| filled.iter().map(|&column| row[column].clone()).collect();
        [header.map(String::from)].iter().chain(&rows).map(pick).collect()
    }

    pub fn write(&self, format: TableFormat) -> Result<String> {
        Ok(match format {
            TableFormat::Markdown => self.to_string(),
            TableFormat::Csv => self.csv()?,
            TableFormat::Latex => self.latex(),
            TableFormat::Json => serde_json::to_string_pretty(self)? + "\n",
        })
    }

    /// Every figure has a column of its own, for programs.
    fn csv(&self) -> Result<String> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        let figures = |metric| {
            ["", "_seed_sd", "_set_sd", "_difference", "_p"].map(|part| format!("{metric}{part}"))
        };
        let first = ["system", "test", "rules", "seeds", "dev", "baseline"].map(String::from);
        writer.write_record(
            first.into_iter().chain(["bleu", "chrf", "ter"].into_iter().flat_map(figures)),
        )?;
        for Row { system, test, rules, seeds, dev, baseline, bleu, chrf, ter } in &self.0 {
            let [test, baseline] = [test, baseline].map(|name| name.clone().unwrap_or_default());
            let first = [
                system.clone(),
                test,
                rules.to_string(),
                seeds.to_string(),
                fixed(*dev, 4),
                baseline,
            ];
            let figures = |Metric { spread, difference, p }: &Metric| {
                [Some(spread.mean), spread.seed_sd, Some(spread.set_sd), *difference, *p]
                    .map(|it| fixed(it, 4))
            };
            writer.write_record(
                first.into_iter().chain([bleu, chrf, ter].into_iter().flat_map(figures)),
            )?;
        }
        Ok(String::from_utf8(writer.into_inner()?)?)
    }

    fn latex(&self) -> String {
        let escape = |char| match char {
            '±' => "$\\pm$".into(),
            '\\' => "\\textbackslash{}".into(),
            '~' | '^' => format!("\\{char}{{}}"),
            '_' | '%' | '&' | '#' | '$' | '{' | '}' => format!("\\{char}"),
            _ => char.to_string(),
        };
        let line = |row: &Vec<String>| {
            Vec::from_iter(row.iter().map(|cell| String::from_iter(cell.chars().map(escape))))
                .join(" & ")
                + " \\\\\n"
        };
        let cells = self.cells();
        let (columns, header, rows) = (
            "r".repeat(cells[0].len() - 1),
            line(&cells[0]),
            String::from_iter(cells[1..].iter().map(line)),
        );
        format!(
            "% {LEGEND}\n\\begin{{tabular}}{{l{columns}}}\n\\hline\n{header}\\hline\n{rows}\\hline\n\\end{{tabular}}\n"
        )
    }

    /// Writes an experiment's report in every format.
    pub fn save(&self, work: &Path) -> Result<()> {
        for (ending, format) in [
            ("md", TableFormat::Markdown),
            ("csv", TableFormat::Csv),
            ("tex", TableFormat::Latex),
            ("json", TableFormat::Json),
        ] {
            Output::save(Some(&work.join("report").with_extension(ending)), self.write(format)?)?;
        }
        let values = serde_json::json!({ "cells": self.cells(), "legend": LEGEND });
        Output::save(
            Some(&work.join("report.html")),
            render(
                &[("comparison.html", include_str!("comparison.html")), super::page::HEAD],
                &values,
            )?,
        )
    }
}

impl Row {
    fn new(system: &TestedSystem, runs: &Runs, baseline: Option<(&str, &Runs)>) -> Self {
        let tested = baseline.map(|(_, other)| (other.spreads, runs.p_values(other)));
        let [bleu, chrf, ter] = std::array::from_fn(|metric| Metric {
            spread: runs.spreads[metric],
            difference: tested.map(|(other, _)| runs.spreads[metric].mean - other[metric].mean),
            p: tested.map(|(_, p)| p[metric]),
        });
        let tuned = &system.tuning_scores;
        Self {
            system: system.name.clone(),
            test: system.set.clone(),
            rules: system.rules,
            seeds: system.translations.len(),
            dev: (!tuned.is_empty()).then(|| tuned.iter().sum::<f64>() / tuned.len() as f64),
            baseline: baseline.map(|(name, _)| name.into()),
            bleu,
            chrf,
            ter,
        }
    }

    fn cells(&self) -> [String; 12] {
        let score = |Metric { spread, .. }: &Metric| match spread.seed_sd {
            Some(deviation) => format!("{:.2} ± {deviation:.2}", spread.mean),
            None => format!("{:.2}", spread.mean),
        };
        [
            self.system.clone(),
            self.test.clone().unwrap_or_default(),
            HumanCount(self.rules).to_string(),
            self.seeds.to_string(),
            fixed(self.dev, 2),
            score(&self.bleu),
            fixed(Some(self.bleu.spread.set_sd), 2),
            self.baseline.clone().unwrap_or_default(),
            self.bleu.difference.map_or(String::new(), |gain| format!("{gain:+.2}")),
            fixed(self.bleu.p, 4),
            score(&self.chrf),
            score(&self.ter),
        ]
    }
}

/// As a Markdown table, whose columns line up in a terminal too.
impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut rows = self.cells();
        let width =
            |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        let widths = Vec::from_iter((0..rows[0].len()).map(width));
        rows.insert(1, widths.iter().map(|&width| "-".repeat(width)).collect());
        for row in rows {
            row.iter().zip(&widths).try_for_each(|(cell, width)| write!(f, "| {cell:width$} "))?;
            writeln!(f, "|")?;
        }
        writeln!(f, "\n{LEGEND}")
    }
}
