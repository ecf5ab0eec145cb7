// SPDX-License-Identifier: Apache-2.0
//! Implements the `cleanup` command, which does once what `serve` does in the background.

use anyhow::Result;
use rao_service::cli::Report;
use serde_json::json;

use crate::services::office::Office;
use crate::services::{expiry, issuing};

pub(super) async fn run(office: &Office) -> Result<Report> {
    office.service.trust.refresh_if_due().await;
    issuing::recover_deliveries(office).await?;
    expiry::erase_all_expired(office).await?;
    if let Some(problem) = office.service.clock_problem_by_crls() {
        return Ok(Report::refused(format!(
            "nothing was erased: {problem}. {}",
            problem.advice()
        )));
    }
    let settings = &office.service.settings;
    let is_overdue = expiry::is_retention_overdue(office.store(), settings).await?;
    let text = match settings.register.cutoff() {
        None => {
            "Expired data was erased. No retention period is set, so requests and the register are kept."
        }
        Some(_) if is_overdue => {
            "Some records that are past the retention period could not be deleted. Run `register verify`."
        }
        Some(_) if office.service.seal.usable().is_err() => {
            "Expired data was erased, and old requests were deleted. The seal cannot be used, so the register's entries after its last checkpoint are never deleted."
        }
        Some(_) => "Expired data was erased, and the retention period was applied.",
    };
    Ok(Report::verdict(
        !is_overdue,
        json!({ "retentionOverdue": is_overdue }),
        text,
    ))
}
