// SPDX-License-Identifier: Apache-2.0
//! Checks that `tests/limits` names tests that exist for every row of `docs/limits.md`.

use std::collections::{BTreeMap, BTreeSet};

use super::all_sources;
use crate::prelude::*;

#[test]
fn every_limit_has_a_test_that_exists() -> Result<()> {
    let mut tests = BTreeMap::<String, Vec<String>>::new();
    for file in ["tests/limits/sizes.toml", "tests/limits/rates.toml"] {
        tests.append(&mut toml::from_str(&fs::read_to_string(in_repository(
            file,
        ))?)?);
    }
    let page = fs::read_to_string(in_repository("docs/limits.md"))?;
    let rows = page
        .lines()
        .filter_map(|line| Some(line.strip_prefix("| ")?.split_once(" |")?.0));
    let rows: BTreeSet<_> = rows.filter(|row| *row != "What").collect();
    let tested: BTreeSet<_> = tests.keys().map(String::as_str).collect();
    assert_eq!(
        Vec::from_iter(rows.symmetric_difference(&tested)),
        [] as [&&str; 0]
    );
    let sources = all_sources()?;
    for (row, names) in &tests {
        assert!(!names.is_empty(), "{row}");
        for name in names {
            assert!(
                sources.contains(&format!("fn {name}(")),
                "no test is called {name}"
            );
        }
    }
    Ok(())
}
