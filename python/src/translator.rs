//! Translations.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use pyo3::prelude::*;

use crate::calls::call;

/// The fields of Python's `Translation`, as a dictionary.
#[derive(IntoPyObject)]
struct Translation {
    text: String,
    words: Vec<String>,
    score: f32,
    features: BTreeMap<String, f32>,
    links: Vec<(usize, usize)>,
    tree: String,
}

impl Translation {
    fn of(
        treegraft::Translation { text, words, score, features, links, tree, .. }: treegraft::Translation,
    ) -> Self {
        Self { text, words, score, features, links, tree }
    }
}

#[pyclass(frozen)]
pub struct Translator(Arc<treegraft::Translator>);

#[pymethods]
impl Translator {
    #[new]
    fn open(py: Python, config: PathBuf) -> PyResult<Self> {
        call(py, || Ok(Self(treegraft::Translator::open(config)?.into())))
    }

    fn n_best(
        &self,
        py: Python,
        sentence: String,
        tree: Option<String>,
        n: usize,
    ) -> PyResult<Vec<Translation>> {
        let translator = self.0.clone();
        let found = call(py, move || translator.n_best(&sentence, tree.as_deref(), n))?;
        Ok(found.into_iter().map(Translation::of).collect())
    }

    fn force(
        &self,
        py: Python,
        sentence: String,
        tree: Option<String>,
        target: String,
    ) -> PyResult<Option<Translation>> {
        let translator = self.0.clone();
        Ok(call(py, move || translator.force(&sentence, tree.as_deref(), &target))?
            .map(Translation::of))
    }
}
