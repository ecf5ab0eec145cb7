// SPDX-License-Identifier: Apache-2.0
//! Tests that only some commands migrate a released database, and that they first keep a copy.

use std::path::{Path, PathBuf};

use rao_demo::installation::Installation;
use rao_tests::world::files_under;

use super::restores::move_database_away;
use crate::prelude::*;

const MIGRATIONS: &str = "SELECT COUNT(*) FROM _sqlx_migrations";

/// Sets up both programs with the data that a release stored.
pub(super) async fn world_with_fixture(fixture: &Path) -> Result<World> {
    let mut world = World::uninitialised(test_executable(), Storage::Sqlite).await?;
    for (name, bytes) in files_under(fixture)? {
        rao_service::files::create(&world.folder.path().join(name), &bytes)?;
    }
    let deployment = &mut *world;
    for installation in [&mut deployment.office, &mut deployment.idp] {
        installation.set(
            "trust.roots",
            json!(["../pki/root.cer", "../old-pki/root.cer"]),
        );
        installation.set(
            "trust.intermediates",
            json!([
                "../pki/public-ca.cer",
                "../pki/idp-ca.cer",
                "../old-pki/public-ca.cer",
                "../old-pki/idp-ca.cer"
            ]),
        );
    }
    Ok(world)
}

fn copies(installation: &Installation) -> Result<Vec<PathBuf>> {
    let names = files_under(&installation.folder)?
        .into_iter()
        .map(|(name, _)| name);
    Ok(names
        .filter(|name| name.to_string_lossy().contains("before-upgrade"))
        .collect())
}

#[tokio::test]
async fn backup_and_doctor_never_migrate() -> Result<()> {
    for release in ["0.1.0", "0.2.0"] {
        let world = world_with_fixture(&in_repository("tests/fixtures").join(release)).await?;
        for installation in [&world.office, &world.idp] {
            let before = query_number(installation, MIGRATIONS).await?;
            assert_contains(
                &doctor_says(installation, "database and keyring").await?,
                "It was not upgraded",
            );
            installation.run_ok(&["backup", "plain"]).await?;
            installation
                .run_ok(&["backup", "all", "--complete"])
                .await?;
            assert_eq!(
                (
                    query_number(installation, MIGRATIONS).await?,
                    copies(installation)?.len()
                ),
                (before, 0)
            );

            move_database_away(installation)?;
            installation.run_ok(&["restore", "all"]).await?;
            assert!(
                query_number(installation, MIGRATIONS).await? > before
                    && copies(installation)?.is_empty()
            );
        }
    }
    Ok(())
}

#[tokio::test]
async fn first_migration_keeps_one_copy_in_the_earlier_format() -> Result<()> {
    for command in [&["register", "verify"][..], &["init"]] {
        let world = world_with_fixture(&in_repository("tests/fixtures/0.2.0")).await?;
        let before = query_number(&world.office, MIGRATIONS).await?;
        let (first, second) =
            tokio::try_join!(world.office.run(command), world.office.run(command))?;
        assert_eq!(
            [first.status, second.status],
            [0, 0],
            "{first:?} {second:?}"
        );
        let [copy] = &copies(&world.office)?[..] else {
            anyhow::bail!("not exactly one copy");
        };
        let name = copy.to_string_lossy();
        assert_contains(&(first.stderr + &second.stderr), &name);
        assert_contains(
            &doctor_says(&world.office, "copy from before an upgrade").await?,
            &name,
        );
        let mut earlier = world.office.clone();
        assert_eq!(
            query_number(
                earlier.set("database", format!("sqlite://{name}")),
                MIGRATIONS
            )
            .await?,
            before
        );
    }
    Ok(())
}
