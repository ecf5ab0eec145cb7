// SPDX-License-Identifier: Apache-2.0
//! Checks that the mail server would take the office's emails.

use rao_service::doctor::Doctor;
use rao_service::settings::Common;

use crate::services::mail::{Mailer, RelayCheck};
use crate::settings::Mail;

pub(super) async fn check(doctor: &mut Doctor, mail: &Mail, office: &str, common: &Common) {
    let tried = if mail.username.is_some() {
        "the log-in and the sender"
    } else {
        "the sender, without a log-in"
    };
    match async { Mailer::new(mail, office, common)?.probe().await }.await {
        Ok(RelayCheck::Accepted) => {
            let detail = format!(
                "the server takes {tried}, and a recipient outside the office; no email was sent, so send a \
                 test email from Impostazioni"
            );
            doctor.check("mail", Ok(detail), "");
        }
        Ok(RelayCheck::Inconclusive(reply)) => doctor.warn(
            "mail",
            format!("the server takes {tried}, but not an invented recipient, so relaying is not confirmed ({reply})"),
            "Send a test email from Impostazioni to an address outside the comune.",
        ),
        Err(error) => {
            let advice = advice(mail, &error.to_string());
            doctor.check("mail", Err::<&str, _>(error), advice);
        }
    }
}

fn advice(mail: &Mail, fault: &str) -> &'static str {
    let has = |signs: &[&str]| signs.iter().any(|sign| fault.contains(sign));
    match mail.oauth {
        None if has(&["5.7.139"]) => {
            "Microsoft 365: turn on Authenticated SMTP for this mailbox, and set [mail.oauth]. Or send through a relay."
        }
        Some(_) if has(&["5.7.139"]) => {
            "Microsoft 365: turn on Authenticated SMTP for this mailbox. OAuth needs it too."
        }
        None if has(&["5.7.30", "no log-in with a password"]) => {
            "This server does not accept passwords: set [mail.oauth], or send through a relay."
        }
        _ if fault.starts_with("the recipient") || fault.starts_with("the sender") => {
            "Ask whoever runs the mail server to let mail.from, with this log-in or from this machine, send to any address."
        }
        None => {
            "Check host, port, security, from, username and password_file in [mail], and the firewall."
        }
        Some(_) => {
            "Check [mail] and [mail.oauth], the secret's expiry, and that the application may send as mail.username."
        }
    }
}
