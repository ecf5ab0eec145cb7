// SPDX-License-Identifier: Apache-2.0
//! Checks for work that `serve` should have done: deleting old data and sending emails.

use anyhow::Result;
use rao_service::commands::Installation;
use rao_service::doctor::Doctor;
use rao_service::store::Store;

use crate::db::outbox;
use crate::services::expiry;

pub(super) async fn check(doctor: &mut Doctor, installation: &Installation) {
    // The shared checks have already reported a database that does not open, or needs an upgrade.
    let Ok(store) = Store::open_unchanged(installation.program, &installation.settings).await
    else {
        return;
    };
    if let Ok(false) = store.needs_upgrade().await
        && let Err(error) = check_store(doctor, &store, installation).await
    {
        doctor.check("stored data", Err::<&str, _>(error), "Check `database`.");
    }
    store.close().await;
}

async fn check_store(
    doctor: &mut Doctor,
    store: &Store,
    installation: &Installation,
) -> Result<()> {
    if expiry::is_retention_overdue(store, &installation.settings).await? {
        doctor.warn(
            "retention",
            "it is not keeping up: records older than register.retention_months are still stored",
            "See the line \"clock\" first, and then run `cleanup`. If this office does not run `serve`, schedule `cleanup` every day.",
        );
    }
    let stuck = outbox::count_stuck(store).await?;
    if stuck > 0 {
        doctor.warn(
            "outbox",
            format!("emails that were refused, or that the server has not confirmed for some minutes: {stuck}"),
            "An administrator finds them, with the server's replies, under Statistiche.",
        );
    }
    Ok(())
}
