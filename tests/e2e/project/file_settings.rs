// SPDX-License-Identifier: Apache-2.0
//! Tests that a complete backup knows every setting that names a file.

use rao_tests::world::files_under;

use crate::prelude::*;

/// The settings with a path that a backup does not hold as a file.
const NOT_BACKED_UP: [&str; 3] = ["keyring", "crl_cache", "module"];

fn settings_code(folder: &str) -> Result<String> {
    let files = files_under(&in_repository(folder).join("src/settings"))?;
    Ok(String::from_utf8(
        files.into_iter().flat_map(|(_, bytes)| bytes).collect(),
    )?)
}

/// Returns the names of the fields that hold paths, in the structs that are read from the settings.
fn path_fields(code: &str) -> Vec<&str> {
    let structs = code
        .split("Deserialize)]")
        .skip(1)
        .filter_map(|rest| rest.split_once("\n}"))
        .map(|(body, _)| body);
    let fields = structs
        .flat_map(|body| body.split("#[serde(skip)]").last())
        .flat_map(str::lines);
    let paths = fields.filter(|line| line.contains("PathBuf") && line.ends_with(','));
    paths
        .filter_map(|line| line.split_once(':')?.0.rsplit(' ').next())
        .collect()
}

#[test]
fn every_path_setting_is_listed_for_backups() -> Result<()> {
    let shared = settings_code("shared/service")?;
    for program in ["rao-office", "idp-raoic"] {
        let code = settings_code(program)? + &shared;
        let lists = code
            .split("FILE_SETTINGS: [&str;")
            .skip(1)
            .filter_map(|rest| rest.split_once("];"));
        let listed: String = lists.map(|(list, _)| list.replace(".*\"", "\"")).collect();
        let fields = path_fields(&code);
        assert!(fields.len() > 10);
        for field in fields
            .iter()
            .filter(|field| !NOT_BACKED_UP.contains(field) && **field != "file")
        {
            // The IdP declares `logo` again, for the setting that the shared list has.
            let declared = if *field == "logo" {
                1
            } else {
                fields.iter().filter(|other| *other == field).count()
            };
            assert!(
                listed.matches(&format!(".{field}\"")).count() >= declared,
                "{program}: add {field} to FILE_SETTINGS"
            );
        }
    }
    Ok(())
}
