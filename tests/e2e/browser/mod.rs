// SPDX-License-Identifier: Apache-2.0
//! Tests that drive the pages in Chromium.

pub(crate) mod citizen;
mod citizen_screens;
mod form_model;
mod form_recovery;
mod form_sources;
pub(crate) mod integrations;
mod keyboard_input;
pub(crate) mod operator_guide;
pub(crate) mod outcomes;
pub(crate) mod pages;

use rao_tests::browser_clerk::BrowserClerk;

use crate::prelude::*;

/// Starts an office, and logs in a clerk who has an empty identification form open.
async fn open_form() -> Result<(World, tokio::process::Child, BrowserClerk)> {
    let world = new_world(Storage::Sqlite).await?;
    let office = world.office.serve().await?;
    let clerk = BrowserClerk::log_in(&world, &Clerk::administrator(&world).await?.login, 0).await?;
    clerk.open("/identify").await?;
    Ok((world, office, clerk))
}
