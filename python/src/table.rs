//! Rules, of a table or of one sentence pair.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use pyo3::prelude::*;
use treegraft::{Error, Pair, Symbol};

use crate::calls::call;

const RULES_A_BATCH: usize = 1000;

#[derive(IntoPyObject)]
enum WordOrGap {
    Word(String),
    Gap(usize),
}

/// The fields of Python's `Rule`, as a dictionary.
#[derive(IntoPyObject)]
pub struct Rule {
    text: String,
    source: Vec<WordOrGap>,
    target: Vec<WordOrGap>,
    source_labels: Vec<String>,
    target_labels: Vec<String>,
    alignment: Vec<(usize, usize)>,
    head: Option<usize>,
    count: f64,
    p_e_given_f: f64,
}

impl Rule {
    fn of(rule: treegraft::Rule) -> Self {
        let text = rule.to_string();
        let symbol = |symbol| match symbol {
            Symbol::Word(word) => WordOrGap::Word(word),
            Symbol::Gap(gap) => WordOrGap::Gap(gap),
        };
        let [source, target] =
            [rule.source, rule.target].map(|side| side.into_iter().map(symbol).collect());
        let alignment = rule.alignment.into_iter().map(Into::into).collect();
        let treegraft::Rule { source_labels, target_labels, head, count, p_e_given_f, .. } = rule;
        Self {
            text,
            source,
            target,
            source_labels,
            target_labels,
            alignment,
            head,
            count,
            p_e_given_f,
        }
    }
}

fn rules(
    py: Python,
    find: impl FnOnce() -> Result<Vec<treegraft::Rule>, Error> + Send + 'static,
) -> PyResult<Vec<Rule>> {
    call(py, || Ok(find()?.into_iter().map(Rule::of).collect()))
}

#[pyfunction]
pub fn extract_pair(
    py: Python,
    source: String,
    target: String,
    links: String,
    source_tree: Option<String>,
    target_tree: Option<String>,
    grammar: String,
) -> PyResult<Vec<Rule>> {
    rules(py, move || {
        let pair = Pair::new(&source, &target, &links);
        let pair = source_tree.as_ref().map_or(pair, |tree| pair.source_tree(tree));
        target_tree.as_ref().map_or(pair, |tree| pair.target_tree(tree)).extract(&grammar)
    })
}

#[pyclass(frozen)]
pub struct Table(Arc<treegraft::Table>);

#[pymethods]
impl Table {
    #[new]
    fn open(py: Python, folder: PathBuf) -> PyResult<Self> {
        call(py, || Ok(Self(treegraft::Table::open(folder)?.into())))
    }

    fn rules_for(&self, py: Python, source: String, top: usize) -> PyResult<Vec<Rule>> {
        let table = self.0.clone();
        rules(py, move || table.rules_for(&source, top))
    }

    fn rules_to(&self, py: Python, target: String, top: usize) -> PyResult<Vec<Rule>> {
        let table = self.0.clone();
        rules(py, move || table.rules_to(&target, top))
    }

    fn rules(&self) -> Rules {
        Rules(Arc::new(Mutex::new(self.0.rules())))
    }
}

#[pyclass(frozen)]
pub struct Rules(Arc<Mutex<dyn Iterator<Item = Result<treegraft::Rule, Error>> + Send>>);

#[pymethods]
impl Rules {
    /// Empty at the end of the table.
    fn next_batch(&self, py: Python) -> PyResult<Vec<Rule>> {
        let rest = self.0.clone();
        rules(py, move || (&mut *rest.lock().expect("not poisoned")).take(RULES_A_BATCH).collect())
    }
}
