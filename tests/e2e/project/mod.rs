// SPDX-License-Identifier: Apache-2.0
//! Tests of the project's structure and manual.

mod file_settings;
pub(crate) mod layers;
pub(crate) mod limits;
mod manual;
mod release;
mod threats;

use rao_tests::world::files_under;

use crate::prelude::*;

/// Returns the text of every file that can hold a test.
fn all_sources() -> Result<String> {
    let mut sources = String::new();
    for folder in ["shared", "idp-raoic", "rao-office", "tests"] {
        let files = files_under(&in_repository(folder))?.into_iter();
        sources.extend(files.filter_map(|(_, bytes)| String::from_utf8(bytes).ok()));
    }
    Ok(sources)
}
