// SPDX-License-Identifier: Apache-2.0
//! Collects what the caller of `issue` must know about a token that was issued. Unlike a warning,
//! a notice never stops the command.

use anyhow::{Context, Result};
use rao_service::{ClockProblem, DiskLevel, Service, clock};
use rao_token::LIFETIME_SECONDS;

use super::Issued;
use crate::db;
use crate::domain::intake::Problem;

use crate::services::office::Office;
use crate::services::{expiry, requests};

/// Returns the notices for a request. A failed check becomes a notice too, because the token exists
/// and its passphrase must still be printed.
pub(crate) async fn notices_for(office: &Office, issued: &Issued) -> Vec<Problem> {
    let request = &issued.request;
    let mut notices = Vec::new();
    let until = request.record.usable_until;
    if issued.token.is_some() && until < request.created_at() + LIFETIME_SECONDS {
        notices.push(Problem::at(
            "seal",
            "problem.seal_expires_first",
            &[&clock::day_and_time(until)],
        ));
    }
    notices.extend(machine_notices(&office.service).await);
    if let Err(error) = add_stored_notices(office, &request.id, &mut notices).await {
        notices.push(Problem::at(
            "request",
            "problem.not_checked",
            &[&format!("{error:#}")],
        ));
    }
    notices
}

async fn machine_notices(service: &Service) -> impl Iterator<Item = Problem> {
    let disk = service
        .disk_space()
        .filter(|space| space.level() != DiskLevel::Enough);
    let disk = disk.map(|space| {
        Problem::at(
            "disk",
            "problem.disk_low",
            &[&(space.free_bytes() >> 20).to_string()],
        )
    });
    service
        .clock_problem()
        .await
        .map(describe_clock)
        .into_iter()
        .chain(disk)
}

pub(crate) fn describe_clock(problem: ClockProblem) -> Problem {
    let now = clock::day_and_time(clock::now());
    let with_time = |key, time| Problem::at("clock", key, &[&now, &clock::day_and_time(time)]);
    match problem {
        ClockProblem::Behind(time) => with_time("problem.clock_behind", time),
        ClockProblem::RegisterAhead(time) => with_time("problem.register_ahead", time),
        _ => Problem::at("clock", "problem.clock_unconfirmed", &[&now]),
    }
}

async fn add_stored_notices(office: &Office, id: &str, notices: &mut Vec<Problem>) -> Result<()> {
    let store = office.store();
    let request = db::requests::find(store, id)
        .await?
        .context("the request no longer exists")?;
    let exposed = requests::list_earlier_exposed(store, &request).await?;
    for earlier in exposed
        .iter()
        .filter(|old| !old.is_replaced_at_idp_by(&request))
    {
        let until = clock::day_and_time(earlier.record.usable_until);
        notices.push(Problem::at(
            "request",
            "problem.earlier_may_work",
            &[&earlier.id, &until],
        ));
    }
    if let Err(error) = office.service.check_register().await {
        notices.push(Problem::at(
            "register",
            "problem.register_not_sealed",
            &[&format!("{error:#}")],
        ));
    }
    if expiry::is_retention_known_overdue(office).await? {
        notices.push(Problem::at("register", "problem.retention_overdue", &[]));
    }
    Ok(())
}
