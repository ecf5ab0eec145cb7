// SPDX-License-Identifier: Apache-2.0
//! Checks that the links of the manual lead somewhere.

use std::path::Path;

use rao_tests::world::files_under;

use crate::prelude::*;

#[test]
fn every_link_leads_to_a_file_and_a_heading() -> Result<()> {
    let pages = files_under(&in_repository("docs"))?.into_iter();
    let pages = pages
        .map(|(name, _)| Path::new("docs").join(name))
        .filter(|name| name.extension().is_some_and(|extension| extension == "md"))
        .chain(["README.md", "CONTRIBUTING.md", "SECURITY.md"].map(Into::into));
    let (mut checked, mut broken) = (0, Vec::new());
    for page in pages.map(|name| in_repository("").join(name)) {
        let text = fs::read_to_string(&page)?;
        let links = text
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.clone()
            } else {
                page.with_file_name(file)
            };
            if !target.exists() || !(anchor.is_empty() || has_heading(&target, anchor)?) {
                broken.push(format!("{}: {link}", page.display()));
            }
            checked += 1;
        }
    }
    assert!(checked > 100 && broken.is_empty(), "{broken:#?}");
    Ok(())
}

/// GitHub makes an anchor from a heading by dropping its punctuation and joining its words with hyphens.
fn has_heading(page: &Path, anchor: &str) -> Result<bool> {
    let anchor_of = |heading: &str| {
        let words = heading
            .trim_start_matches('#')
            .trim()
            .to_lowercase()
            .replace(' ', "-");
        words.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
    };
    let text = fs::read_to_string(page)?;
    Ok(text
        .lines()
        .any(|line| line.starts_with('#') && anchor_of(line) == anchor))
}
