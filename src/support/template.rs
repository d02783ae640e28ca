//! Fills in the templates of pages, pictures and new pipelines.

use anyhow::Result;
use serde::Serialize;

/// Fills in the first of some named templates. A name that ends in .html or .xml turns escaping on.
pub fn render(templates: &[(&str, &str)], values: &impl Serialize) -> Result<String> {
    let mut environment = minijinja::Environment::new();
    environment.add_filter("count", |count: u64| indicatif::HumanCount(count).to_string());
    environment.add_filter("bytes", |bytes: u64| indicatif::HumanBytes(bytes).to_string());
    environment.add_filter("fixed", |value: f64, digits: usize| format!("{value:.digits$}"));
    templates.iter().try_for_each(|(name, text)| environment.add_template(name, text))?;
    let page = environment.get_template(templates[0].0)?.render(minijinja::value::Serde(values))?;
    // XML forbids these, even escaped.
    Ok(page.replace(|char: char| char < ' ' && !char.is_ascii_whitespace(), "\u{fffd}") + "\n")
}
