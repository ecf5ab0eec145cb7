//! The way to the mail server.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use lettre::message::Mailbox;
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, Tls, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use lettre::{AsyncSmtpTransport, AsyncTransport, Tokio1Executor};
use rao_service::settings::Common;
use rao_service::{files, http, trust};
use tokio::time::timeout;

use crate::life::mail::{SEND_SECONDS, ServerAnswer};
use crate::life::message::Message;
use crate::settings::{Mail, MailSecurity};

pub(crate) struct Mailer {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    from: Mailbox,
    office: String,
}

/// Why a mail did not leave. The text may quote the address, so it stays out of logs.
#[derive(Debug, thiserror::Error)]
#[error("{text}")]
pub(crate) struct SendError {
    pub(super) text: String,
    pub(super) answer: ServerAnswer,
}

impl Mailer {
    pub(crate) fn new(mail: &Mail, office: &str, common: &Common) -> Result<Self> {
        let tls = || {
            let roots = mail.ca_file.as_ref().map(|file| trust::read_certificates(&common.path(file))).transpose()?;
            let mut parameters = TlsParameters::builder(mail.host.clone());
            for root in roots.iter().flatten() {
                parameters = parameters.add_root_certificate(Certificate::from_der(root.der().to_vec())?);
            }
            anyhow::Ok(parameters.build()?)
        };
        let (tls, usual_port) = match mail.security {
            MailSecurity::Starttls => (Tls::Required(tls()?), 587),
            MailSecurity::Tls => (Tls::Wrapper(tls()?), 465),
            MailSecurity::None => (Tls::None, 25),
        };
        ensure!(
            mail.security != MailSecurity::None || http::is_this_machine(&mail.host),
            "mail.security = \"none\" is only for a relay on this machine"
        );
        let mut from: Mailbox = mail.from.parse().context("mail.from is not an email address")?;
        from.name.get_or_insert_with(|| office.to_owned());
        let mut transport = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(&mail.host)
            .port(mail.port.unwrap_or(usual_port))
            .hello_name(ClientId::Domain(from.email.domain().to_owned()))
            .tls(tls);
        ensure!(
            mail.username.is_some() == mail.password_file.is_some(),
            "set both mail.username and mail.password_file, or neither"
        );
        if let Some((username, file)) = mail.username.as_ref().zip(mail.password_file.as_ref()) {
            transport = transport
                .credentials(Credentials::new(username.clone(), files::read_secret(&common.path(file))?.to_string()));
        }
        Ok(Self { transport: transport.build(), from, office: office.to_owned() })
    }

    pub(crate) async fn send(&self, message: &Message) -> Result<(), SendError> {
        let mail = message
            .compose(&self.from, &self.office)
            .map_err(|error| SendError { text: format!("{error:#}"), answer: ServerAnswer::Refused })?;
        match timeout(Duration::from_secs(SEND_SECONDS.unsigned_abs()), self.transport.send(mail)).await {
            Ok(Ok(_)) => Ok(()),
            // A refused log-in is permanent to SMTP too, but the technician will mend it and the mail must then go.
            Ok(Err(error)) => Err(SendError {
                answer: match error.status().map(u16::from) {
                    Some(550..=553) if !blames_the_office(&error.to_string()) => ServerAnswer::Refused,
                    _ => ServerAnswer::Deferred,
                },
                text: error.to_string(),
            }),
            Err(_) => {
                Err(SendError { text: "the mail server does not answer".to_owned(), answer: ServerAnswer::Deferred })
            }
        }
    }

    /// Connects, secures the line and logs in, without sending.
    pub(crate) async fn probe(&self) -> Result<()> {
        let answered = timeout(Duration::from_secs(10), self.transport.test_connection())
            .await
            .context("the mail server does not answer")?
            // The error's own text already holds its cause.
            .map_err(|error| anyhow!("{error}"))?;
        ensure!(answered, "the mail server closed the connection");
        Ok(())
    }
}

/// RFC 3463's codes for a sender's address and for a policy, such as on relaying. The citizen's address may be right.
fn blames_the_office(reply: &str) -> bool {
    reply.split([' ', '#']).any(|word| ["5.1.7", "5.1.8"].contains(&word) || word.starts_with("5.7."))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_refusal_of_the_office_is_not_held_against_the_citizen_s_address() {
        let replies = ["permanent error (550): 5.7.1 relay denied", "permanent error (550): 5.1.1 no such user"];
        assert_eq!(replies.map(super::blames_the_office), [true, false]);
    }
}
