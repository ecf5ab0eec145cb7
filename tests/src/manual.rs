// SPDX-License-Identifier: Apache-2.0
//! Reads examples from the manual, so that the tests run what the manual shows.

use std::path::Path;

use anyhow::{Context, Result};

/// Returns the first code block in `language` after `heading`, in the page `docs/{page}`.
pub fn example(page: &str, heading: &str, language: &str) -> Result<String> {
    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs");
    let text = std::fs::read_to_string(docs.join(page))?;
    let find = || {
        let (_, section) = text.split_once(&format!("# {heading}\n"))?;
        let (_, block) = section.split_once(&format!("```{language}\n"))?;
        Some(block.split_once("```")?.0.to_owned())
    };
    find().with_context(|| format!("{page} has no {language} example under {heading}"))
}
