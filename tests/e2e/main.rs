// SPDX-License-Identifier: Apache-2.0
//! Holds the end-to-end tests, which run both programs as real processes on loopback.
//!
//! Tests that need PostgreSQL, Chromium, SoftHSM or AgID's public files are ignored; `.ci/run` runs them.

/// Defines two tests for each named `async fn(Storage)`: one on SQLite, and one on PostgreSQL that
/// is ignored by default.
macro_rules! on_both_databases {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            async fn sqlite() -> anyhow::Result<()> {
                super::$test(rao_tests::world::Storage::Sqlite).await
            }

            #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            #[ignore = "needs PostgreSQL: set RAO_TEST_POSTGRES"]
            async fn postgres() -> anyhow::Result<()> {
                super::$test(rao_tests::world::Storage::Postgres).await
            }
        }
    )*};
}

mod browser;
mod idp;
mod limits;
mod office;
mod openapi;
mod operations;
mod probe;
mod project;

/// The imports and helpers that the test files share.
mod prelude {
    pub use std::fs;
    pub use std::time::Duration;

    pub use anyhow::{Context, Result};
    pub use futures_util::future::try_join_all;
    pub use rao_demo::client::{Session, http};
    pub use rao_demo::deployment::ENTITY_ID;
    pub use rao_demo::people::Citizen;
    pub use rao_tests::clerk::Clerk;
    pub use rao_tests::mint::{Mint, PASSPHRASE, jws_part};
    pub use rao_tests::world::{
        Storage, World, eventually, execute_sql, query_number, register_entries,
    };
    pub use reqwest::Method;
    pub use serde_json::{Value, json};

    /// Returns the path of a file in the repository.
    pub fn in_repository(path: &str) -> std::path::PathBuf {
        std::path::Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("..")
            .join(path)
    }

    pub fn test_executable() -> &'static std::path::Path {
        env!("CARGO_BIN_EXE_rao-trials").as_ref()
    }

    pub async fn new_world(storage: Storage) -> Result<World> {
        World::new(test_executable(), storage).await
    }

    /// Truncates the settings file at `header`, which removes that section and all later ones.
    pub fn truncate_settings_at(
        installation: &rao_demo::installation::Installation,
        header: &str,
    ) -> Result<()> {
        let settings = fs::read_to_string(installation.config())?;
        Ok(fs::write(
            installation.config(),
            settings.split_once(header).context("no such section")?.0,
        )?)
    }

    pub fn append_settings(
        installation: &rao_demo::installation::Installation,
        more: &str,
    ) -> Result<()> {
        let settings = fs::read_to_string(installation.config())?;
        Ok(fs::write(
            installation.config(),
            format!("{settings}\n{more}"),
        )?)
    }

    /// Returns what `doctor` says of one check, as its status, its detail and its advice.
    pub async fn doctor_says(
        installation: &rao_demo::installation::Installation,
        check: &str,
    ) -> Result<String> {
        let (_, report) = installation.json(&["doctor"]).await?;
        let found = report["checks"]
            .as_array()
            .into_iter()
            .flatten()
            .find(|each| each["check"] == check);
        let found = found.with_context(|| format!("no {check} in {report:#}"))?;
        Ok(["status", "detail", "advice"]
            .map(|name| found[name].as_str().unwrap_or_default())
            .join(": "))
    }

    pub async fn metrics_at(origin: String) -> Result<String> {
        Ok(http()
            .get(format!("{origin}/metrics"))
            .send()
            .await?
            .text()
            .await?)
    }

    /// Returns a JSON value as a string. Panics if it is not one.
    pub fn text(value: &Value) -> &str {
        value.as_str().expect("a string")
    }

    pub fn entry_kinds(entries: &[Value]) -> Vec<&str> {
        entries.iter().map(|entry| text(&entry["kind"])).collect()
    }

    #[track_caller]
    pub fn assert_contains(whole: &str, part: &str) {
        assert!(whole.contains(part), "no {part:?} in:\n{whole}");
    }
}
