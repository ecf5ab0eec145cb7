// SPDX-License-Identifier: Apache-2.0
//! Checks that every row of the threat table in `docs/security.md` names tests that exist.

use super::all_sources;
use crate::prelude::*;

#[test]
fn every_threat_names_a_test_that_exists() -> Result<()> {
    let sources = all_sources()?;
    let page = fs::read_to_string(in_repository("docs/security.md"))?;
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
