//! Checks that every row of the threat table in `docs/security.md` names tests that exist.

use std::path::Path;

use rao_tests::world::files_under;

use crate::prelude::*;

#[test]
fn every_threat_names_a_test_that_exists() -> Result<()> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut sources = String::new();
    for folder in ["shared", "idp-raoic", "rao-office", "tests/e2e"] {
        let files = files_under(&root.join(folder))?.into_iter();
        sources.extend(files.filter_map(|(_, bytes)| String::from_utf8(bytes).ok()));
    }
    let page = fs::read_to_string(root.join("docs/security.md"))?;
    let table = page.split_once("| Threat |").context("no table")?.1;
    let rows: Vec<_> = table
        .lines()
        .skip(2)
        .take_while(|line| line.starts_with('|'))
        .collect();
    assert!(!rows.is_empty());
    for row in rows {
        let last_cell = row
            .trim_end_matches('|')
            .rsplit('|')
            .next()
            .unwrap_or_default();
        let tests: Vec<_> = last_cell.split('`').skip(1).step_by(2).collect();
        assert!(!tests.is_empty(), "{row}");
        for test in tests {
            assert!(
                sources.contains(&format!("fn {test}(")),
                "no test is called {test}"
            );
        }
    }
    Ok(())
}
