//! The shape of the two programs, as `docs/architecture.md` draws it.

use std::collections::BTreeSet;
use std::path::Path;

use rao_tests::world::files_under;

use crate::prelude::*;

/// The top-level modules of each floor, from the top. `lib` names them all.
type Floors = [&'static str; 5];

const PROGRAMS: [(&str, Floors); 2] = [
    (
        "rao-office",
        [
            "lib main serve",
            "commands counter metrics probes",
            "anpr evidence expiry issuing mail migration office operators oversight places raoic receipt requests sign_on upgrade",
            "records",
            "intake life settings words",
        ],
    ),
    (
        "idp-raoic",
        [
            "lib main serve",
            "api commands pages raoic",
            "entries expiry help_desk identities journey provider receiving redemption upgrade",
            "records",
            "life settings",
        ],
    ),
];
const USE_CASES: usize = 2;

/// A source file, without its tests.
struct Source {
    /// As `["counter", "list"]`.
    module: Vec<String>,
    code: String,
}

fn sources(folder: &str) -> Result<Vec<Source>> {
    let files = files_under(
        &Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("..")
            .join(folder)
            .join("src"),
    )?;
    let source = |(path, bytes): (std::path::PathBuf, Vec<u8>)| {
        let name = path.to_str()?.strip_suffix(".rs")?.trim_end_matches("/mod");
        let text = String::from_utf8(bytes).ok()?;
        let lines = text.split("#[cfg(test)]\nmod tests {").next()?.lines();
        let code = lines
            .filter(|line| !line.trim_start().starts_with("//"))
            .collect::<Vec<_>>()
            .join("\n");
        let module: Vec<_> = name.split('/').map(str::to_owned).collect();
        (!module.contains(&"tests".to_owned())).then_some(Source { module, code })
    };
    Ok(files.into_iter().filter_map(source).collect())
}

impl Source {
    /// The paths that it names through `crate::` or `super::`, as far as they run without a brace.
    fn imports(&self) -> Vec<Vec<String>> {
        let parent = &self.module[..self.module.len() - 1];
        let mut imports = Vec::new();
        for (prefix, base) in [("crate::", &[][..]), ("super::", parent)] {
            for rest in self.code.split(prefix).skip(1) {
                let heads = match rest.strip_prefix('{') {
                    Some(group) => group
                        .split(';')
                        .next()
                        .unwrap_or_default()
                        .split(',')
                        .map(str::trim)
                        .collect(),
                    None => vec![rest],
                };
                for head in heads {
                    let path = head
                        .split(|c: char| !c.is_alphanumeric() && !"_:".contains(c))
                        .next()
                        .unwrap_or_default();
                    imports.push(
                        base.iter()
                            .cloned()
                            .chain(path.split("::").map(str::to_owned))
                            .collect(),
                    );
                }
            }
        }
        imports
    }
}

fn floor_of(floors: &Floors, module: &str) -> Option<usize> {
    floors
        .iter()
        .position(|floor| floor.split(' ').any(|name| name == module))
}

#[test]
fn no_file_imports_from_a_floor_above_its_own() -> Result<()> {
    for (program, floors) in PROGRAMS {
        for source in sources(program)? {
            let own = floor_of(&floors, &source.module[0])
                .with_context(|| format!("{:?} has no floor", source.module))?;
            for import in source.imports() {
                let floor = floor_of(&floors, &import[0]);
                assert!(
                    floor.is_none_or(|floor| floor >= own),
                    "{program}: {:?} imports {import:?}",
                    source.module
                );
            }
        }
    }
    Ok(())
}

#[test]
fn what_use_cases_share_imports_none_of_them() -> Result<()> {
    for ((program, floors), shared) in PROGRAMS.into_iter().zip(["office", "provider"]) {
        let source = sources(program)?
            .into_iter()
            .find(|source| source.module == [shared])
            .context("no such file")?;
        assert!(
            source
                .imports()
                .iter()
                .all(|import| floor_of(&floors, &import[0]) > Some(USE_CASES)),
            "{shared}"
        );
    }
    Ok(())
}

#[test]
fn sql_stands_only_in_records_and_http_only_in_doors() -> Result<()> {
    for (program, floors) in PROGRAMS {
        for Source { module, code } in sources(program)? {
            assert!(
                module[0] == "records" || !code.contains("Sql"),
                "{program}: {module:?} has SQL"
            );
            assert!(
                floor_of(&floors, &module[0]) < Some(USE_CASES) || !code.contains("axum"),
                "{program}: {module:?}"
            );
        }
    }
    Ok(())
}

#[test]
fn no_neighbours_import_each_other_in_a_circle() -> Result<()> {
    for folder in ["rao-office", "idp-raoic", "demo"] {
        let mut edges = BTreeSet::new();
        for source in sources(folder)? {
            for import in source.imports() {
                let shared = source
                    .module
                    .iter()
                    .zip(&import)
                    .take_while(|(own, theirs)| own == theirs)
                    .count();
                if shared < source.module.len().min(import.len()) {
                    edges.insert((
                        source.module[..=shared].join("::"),
                        import[..=shared].join("::"),
                    ));
                }
            }
        }
        assert!(edges.len() > 10, "{folder}: its imports were not found");
        // Whatever imports nothing further is taken away, until only circles are left.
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
