// SPDX-License-Identifier: Apache-2.0
//! Checks what the sources must state for a release: their licence and their version.

use rao_tests::world::files_under;

use crate::prelude::*;

#[test]
fn every_source_file_names_its_licence() -> Result<()> {
    const FOLDERS: [&str; 10] = [
        ".ci/peers",
        "certs-test",
        "demo",
        "deploy",
        "idp-raoic",
        "rao-office",
        "raoic-probe",
        "schemas",
        "shared",
        "tests",
    ];
    // Migrations are not listed, because a released one cannot be changed.
    const EXTENSIONS: [&str; 7] = ["rs", "js", "mjs", "py", "css", "html", "hbs"];
    let mut missing = Vec::new();
    for folder in FOLDERS {
        for (path, bytes) in files_under(&in_repository(folder))? {
            let is_source = bytes.starts_with(b"#!")
                || path
                    .extension()
                    .is_some_and(|found| EXTENSIONS.iter().any(|&known| found == known));
            let start = String::from_utf8_lossy(&bytes[..bytes.len().min(100)]);
            if is_source && !start.contains("SPDX-License-Identifier: Apache-2.0") {
                missing.push(format!("{folder}/{}", path.display()));
            }
        }
    }
    assert!(missing.is_empty(), "{missing:#?}");
    Ok(())
}

#[test]
fn version_is_published_and_has_a_stored_data_fixture() -> Result<()> {
    let version = env!("CARGO_PKG_VERSION");
    assert_contains(
        &fs::read_to_string(in_repository("publiccode.yml"))?,
        &format!("softwareVersion: {version}\n"),
    );
    assert!(in_repository("tests/fixtures").join(version).is_dir());
    Ok(())
}
