// SPDX-License-Identifier: Apache-2.0
//! Tests what `doctor` says of mail servers that refuse the office.

use rao_tests::faults::Fault;
use rao_tests::faults::smtp::{FaultySmtp, SmtpReply};

use crate::prelude::*;

#[tokio::test]
async fn doctor_passes_only_a_server_that_takes_an_outside_recipient() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    assert!(doctor_says(&world.office, "mail").await?.starts_with("ok"));
    let server = FaultySmtp::start(&mut world).await?;
    for (stage, reply, status, said) in [
        (
            SmtpReply::Rcpt,
            "554 5.7.1 Relay access denied",
            "failed",
            "Relay access denied",
        ),
        (
            SmtpReply::Rcpt,
            "556 5.1.10 Null MX",
            "warning",
            "relaying is not confirmed",
        ),
        (
            SmtpReply::Auth,
            "535 5.7.139 Authentication unsuccessful",
            "failed",
            "Authenticated SMTP",
        ),
    ] {
        server.switch.set(stage, Fault::Refuse(reply));
        let finding = doctor_says(&world.office, "mail").await?;
        assert!(
            finding.starts_with(status) && finding.contains(said),
            "{finding}"
        );
    }
    Ok(())
}
