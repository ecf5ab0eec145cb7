// SPDX-License-Identifier: Apache-2.0
//! Checks the structure of the source code against the rules in `docs/architecture.md`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use rao_tests::world::files_under;

use crate::prelude::*;

/// The top-level modules of each layer, from the top.
type Layers = &'static [&'static [&'static str]];

const PROGRAM_LAYERS: Layers = &[
    &["lib", "main", "serve"],
    &["api", "cli", "test_support", "web"],
    &["services"],
    &["db"],
    &["domain", "settings"],
];
/// The position of `services` in [`PROGRAM_LAYERS`]. The layers above it are the handlers.
const SERVICES: usize = 2;

const SERVICE_CRATE_LAYERS: Layers = &[
    &["lib"],
    &["program"],
    &["storage"],
    &["seals"],
    &["network"],
    &["i18n", "settings"],
    &["basics"],
];

const PROGRAMS: [&str; 2] = ["rao-office", "idp-raoic"];
const LAYERED_CRATES: [(&str, Layers); 3] = [
    ("rao-office", PROGRAM_LAYERS),
    ("idp-raoic", PROGRAM_LAYERS),
    ("shared/service", SERVICE_CRATE_LAYERS),
];

#[test]
fn no_file_imports_from_a_higher_layer() -> Result<()> {
    for (folder, layers) in LAYERED_CRATES {
        for source in sources(folder)? {
            let module = &source.module;
            let own = layer_of(layers, &module[0])
                .with_context(|| format!("{folder}: {module:?} is in no layer"))?;
            // An import through a re-export in `lib.rs` has no layer, and fails too.
            for import in source.imports() {
                assert!(
                    layer_of(layers, &import[0]) >= Some(own),
                    "{folder}: {module:?} imports {import:?}"
                );
            }
        }
    }
    Ok(())
}

#[test]
fn shared_state_imports_no_use_case() -> Result<()> {
    for (program, shared) in PROGRAMS.into_iter().zip(["office", "provider"]) {
        let source = sources(program)?
            .into_iter()
            .find(|source| source.module == ["services", shared])
            .context("no such file")?;
        for import in source.imports() {
            assert!(
                layer_of(PROGRAM_LAYERS, &import[0]) > Some(SERVICES),
                "{shared} imports {import:?}"
            );
        }
    }
    Ok(())
}

#[test]
fn only_db_contains_sql() -> Result<()> {
    for program in PROGRAMS {
        for Source { module, code } in sources(program)? {
            assert!(
                module[0] == "db" || !code.contains("Sql"),
                "{program}: {module:?} has SQL"
            );
        }
    }
    Ok(())
}

#[test]
fn only_handlers_import_the_web_crates() -> Result<()> {
    for program in PROGRAMS {
        for Source { module, code } in sources(program)? {
            let is_handler = layer_of(PROGRAM_LAYERS, &module[0]) < Some(SERVICES);
            let uses_web = code.contains("axum") || code.contains("rao_web");
            assert!(is_handler || !uses_web, "{program}: {module:?}");
        }
    }
    Ok(())
}

#[test]
fn every_insert_names_its_columns() -> Result<()> {
    for (folder, _) in LAYERED_CRATES {
        for Source { module, code } in sources(folder)? {
            for statement in code.split("INSERT INTO ").skip(1) {
                let after_table =
                    statement.trim_start_matches(|c: char| c.is_alphanumeric() || c == '_');
                // A quote ends the literal of a statement whose table is chosen at run time.
                assert!(
                    after_table.trim_start().starts_with(['(', '"']),
                    "{folder}: {module:?}"
                );
            }
        }
    }
    Ok(())
}

#[test]
fn sibling_modules_have_no_import_cycle() -> Result<()> {
    for folder in ["rao-office", "idp-raoic", "shared/service", "demo"] {
        let mut edges = BTreeSet::new();
        for source in sources(folder)? {
            for import in source.imports() {
                let common = source
                    .module
                    .iter()
                    .zip(&import)
                    .take_while(|(own, theirs)| own == theirs)
                    .count();
                if common < source.module.len().min(import.len()) {
                    edges.insert((
                        source.module[..=common].join("::"),
                        import[..=common].join("::"),
                    ));
                }
            }
        }
        assert!(edges.len() > 10, "{folder}: its imports were not found");
        // Remove each edge to a module that imports nothing more. Only cycles are left.
        while let Some(leaf) = edges
            .iter()
            .find(|(_, to)| edges.iter().all(|(from, _)| from != to))
            .cloned()
        {
            edges.remove(&leaf);
        }
        assert_eq!(edges, BTreeSet::new(), "{folder}");
    }
    Ok(())
}

#[test]
fn every_file_starts_with_its_job() -> Result<()> {
    for folder in [
        "certs-test",
        "demo",
        "idp-raoic",
        "rao-office",
        "raoic-probe",
        "schemas",
        "shared",
        "tests",
    ] {
        for (path, bytes) in files_under(&project_path(folder))? {
            let is_rust = path.extension().is_some_and(|extension| extension == "rs");
            assert!(
                !is_rust
                    || bytes
                        .split(|&byte| byte == b'\n')
                        .nth(1)
                        .is_some_and(|line| line.starts_with(b"//! ")),
                "{folder}/{} has no `//!` under its licence line",
                path.display()
            );
        }
    }
    Ok(())
}

/// A source file, without its comments and tests.
struct Source {
    /// For example `["web", "requests", "list"]`.
    module: Vec<String>,
    code: String,
}

impl Source {
    /// Returns the paths that start with `crate::` or `super::`, relative to the crate's root.
    ///
    /// `compat` is left out. It holds the released aliases, which their old modules re-export.
    fn imports(&self) -> Vec<Vec<String>> {
        let parent = &self.module[..self.module.len() - 1];
        let mut imports: Vec<Vec<String>> = Vec::new();
        for (prefix, base) in [("crate::", &[][..]), ("super::", parent)] {
            for rest in self.code.split(prefix).skip(1) {
                let stem = leading_path(rest);
                let group = rest[stem.len()..]
                    .strip_prefix('{')
                    .and_then(|group| group.split('}').next());
                let members = group.map(|group| {
                    group
                        .split(',')
                        .map(str::trim)
                        .filter(|member| !member.is_empty())
                        .collect()
                });
                for member in members.unwrap_or(vec![""]) {
                    let path = format!("{stem}{}", leading_path(member));
                    imports.push(
                        base.iter()
                            .cloned()
                            .chain(path.split("::").map(str::to_owned))
                            .collect(),
                    );
                }
            }
        }
        imports.retain(|import| import[0] != "compat");
        imports
    }
}

fn leading_path(code: &str) -> &str {
    code.split(|c: char| !c.is_alphanumeric() && !"_:".contains(c))
        .next()
        .unwrap_or_default()
}

/// Returns a crate's source files, except its tests and `compat.rs`.
fn sources(folder: &str) -> Result<Vec<Source>> {
    let source = |(path, bytes): (PathBuf, Vec<u8>)| {
        let name = path.to_str()?.strip_suffix(".rs")?.trim_end_matches("/mod");
        let text = String::from_utf8(bytes).ok()?;
        let lines = text.split("#[cfg(test)]\nmod tests {").next()?.lines();
        let code = lines
            .filter(|line| !line.trim_start().starts_with("//"))
            .collect::<Vec<_>>()
            .join("\n");
        let module: Vec<_> = name.split('/').map(str::to_owned).collect();
        let is_skipped = module
            .iter()
            .any(|part| part == "tests" || part == "compat");
        (!is_skipped).then_some(Source { module, code })
    };
    let files = files_under(&project_path(folder).join("src"))?;
    Ok(files.into_iter().filter_map(source).collect())
}

fn layer_of(layers: Layers, module: &str) -> Option<usize> {
    layers.iter().position(|layer| layer.contains(&module))
}

fn project_path(folder: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("..")
        .join(folder)
}
