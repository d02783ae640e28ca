//! The compiled half of the Python package. It gives plain values, which `treegraft/` wraps in typed classes.

mod calls;
mod table;
mod translator;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    use std::ffi::OsString;
    use std::io::Write;
    use std::path::PathBuf;
    use std::process::ExitCode;

    use pyo3::prelude::*;
    use treegraft::{Scores, cli};

    #[pymodule_export]
    use super::table::{Rules, Table, extract_pair};
    #[pymodule_export]
    use super::translator::Translator;

    #[pyfunction]
    fn score(
        py: Python,
        translations: Vec<String>,
        references: Vec<Vec<String>>,
        tokenise: String,
    ) -> PyResult<(f64, f64, f64, String)> {
        let Scores { bleu, chrf, ter, signature, .. } = super::calls::call(py, move || {
            treegraft::score(&translations, &references, &tokenise)
        })?;
        Ok((bleu, chrf, ter, signature))
    }

    /// Makes this process one of the two programs, and returns whether that succeeded.
    #[pyfunction]
    fn run_program(
        is_decoder: bool,
        script: PathBuf,
        library: PathBuf,
        arguments: Vec<OsString>,
    ) -> bool {
        cli::Embedded { script, library, arguments }.declare();
        let status = if is_decoder { cli::decode::main() } else { cli::main() };
        std::io::stdout().flush().is_ok() && status == ExitCode::SUCCESS
    }
}
