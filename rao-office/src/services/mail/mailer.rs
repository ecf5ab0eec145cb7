// SPDX-License-Identifier: Apache-2.0
//! The SMTP client. It runs one command at a time, so that each error has a known stage.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use lettre::message::Mailbox;
use rao_service::settings::Common;
use rao_service::{http, tls};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use super::sender::parse_sender;
use super::smtp_auth::SmtpAuth;
use super::smtp_connection::{SmtpConnection, SmtpReply};
use super::smtp_errors::{self, SmtpStage};
use crate::domain::mail_outcome::SendFailure;
use crate::domain::message::Message;
use crate::services::receipt::Letterhead;
use crate::settings::{Mail, MailSecurity};

const SMTP_TIMEOUT: Duration = Duration::from_secs(60);
/// The timeout after the message is sent, from RFC 5321 (4.5.3.2.6). The server already has the
/// email by then, so giving up sooner would send it twice.
const SMTP_DATA_END_TIMEOUT: Duration = Duration::from_secs(600);
/// An address outside the office, in a domain that is reserved for examples (RFC 2606).
const PROBE_RECIPIENT: &str = "postmaster@example.org";

pub(crate) struct Mailer {
    host: String,
    port: u16,
    tls: TlsMode,
    login: Option<SmtpAuth>,
    from: Mailbox,
}

enum TlsMode {
    Implicit(TlsConnector),
    Starttls(TlsConnector),
    None,
}

/// What the server said of a recipient outside the office.
pub(crate) enum RelayCheck {
    Accepted,
    /// It refused or postponed that one recipient, with this reply.
    Inconclusive(String),
}

/// An email that the server is ready to receive. Dropping it closes the connection before the final
/// dot, so the server has no email to deliver (RFC 5321, 3.8 and 4.1.1.4).
pub(super) struct PreparedMail {
    connection: SmtpConnection,
    content: Vec<u8>,
}

/// Why the server did not confirm an email. The text may quote the address, so it must not be logged.
#[derive(Debug, thiserror::Error)]
#[error("{text}")]
pub(crate) struct SendError {
    pub(super) text: String,
    pub(crate) cause: SendFailure,
}

impl Mailer {
    pub(crate) fn new(mail: &Mail, office: &str, common: &Common) -> Result<Self> {
        let tls = || {
            let roots = mail.ca_file.as_ref().map(|file| common.path(file));
            tls::client_for_web(roots.as_deref()).map(|config| TlsConnector::from(Arc::new(config)))
        };
        let (tls, default_port) = match mail.security {
            MailSecurity::Starttls => (TlsMode::Starttls(tls()?), 587),
            MailSecurity::Tls => (TlsMode::Implicit(tls()?), 465),
            MailSecurity::None => (TlsMode::None, 25),
        };
        ensure!(
            mail.security != MailSecurity::None || http::is_loopback_host(&mail.host),
            "mail.security = \"none\" is only for a relay on this machine"
        );
        let mut from = parse_sender(&mail.from).context("mail.from is not an email address")?;
        from.name.get_or_insert_with(|| office.to_owned());
        let port = mail.port.unwrap_or(default_port);
        Ok(Self {
            host: mail.host.clone(),
            port,
            tls,
            login: SmtpAuth::from_settings(mail, common)?,
            from,
        })
    }

    /// Composes one email, and runs the SMTP session up to the server's reply to DATA. `id` is the
    /// part of the Message-ID before the @.
    pub(super) async fn prepare(
        &self,
        message: &Message,
        id: &str,
        letterhead: &Letterhead,
    ) -> Result<PreparedMail, SendError> {
        let mail = message
            .compose(id, &self.from, letterhead)
            .map_err(|error| SendError::new(SendFailure::Compose, format!("{error:#}")))?;
        let mut connection = self.start_transaction().await?;
        for recipient in mail.envelope().to() {
            add_recipient(&mut connection, recipient.as_ref()).await?;
        }
        expect_reply(SmtpStage::Content, connection.command("DATA")).await?;
        Ok(PreparedMail {
            connection,
            content: mail.formatted(),
        })
    }

    /// Tests the connection, the login, the sender and relaying, without sending an email. Many servers
    /// refuse a sender only when they are given a recipient.
    pub(crate) async fn probe(&self) -> Result<RelayCheck> {
        let session = async {
            let mut connection = self.start_transaction().await?;
            let answer = add_recipient(&mut connection, PROBE_RECIPIENT).await;
            quit(connection).await;
            answer
        };
        match timeout(Duration::from_secs(30), session)
            .await
            .context(TIMEOUT_MESSAGE)?
        {
            Ok(()) => Ok(RelayCheck::Accepted),
            Err(SendError {
                cause: SendFailure::Recipient | SendFailure::Postponed,
                text,
            }) => Ok(RelayCheck::Inconclusive(text)),
            Err(error) => Err(error.into()),
        }
    }

    async fn start_transaction(&self) -> Result<SmtpConnection, SendError> {
        let (mut connection, features) = self.connect().await?;
        if let Some(login) = &self.login {
            let lines = login
                .lines(&features)
                .await
                .map_err(|error| SendError::new(SendFailure::LogIn, format!("{error:#}")))?;
            if let Err(error) =
                expect_reply(SmtpStage::LogIn, log_in(&mut connection, &lines)).await
            {
                login.clear_cached_token().await;
                return Err(error);
            }
        }
        let sender = format!("MAIL FROM:<{}>", self.from.email);
        expect_reply(SmtpStage::Sender, connection.command(&sender)).await?;
        Ok(connection)
    }

    /// Opens a connection, and returns it with the server's last reply to EHLO.
    async fn connect(&self) -> Result<(SmtpConnection, SmtpReply), SendError> {
        let (stage, hello) = (
            SmtpStage::Connection,
            format!("EHLO {}", self.from.email.domain()),
        );
        let mut connection = run_stage(stage, SmtpConnection::open(&self.host, self.port)).await?;
        if let TlsMode::Implicit(tls) = &self.tls {
            connection = run_stage(stage, connection.secure(tls, &self.host)).await?;
        }
        expect_reply(stage, connection.reply()).await?;
        let mut features = expect_reply(stage, connection.command(&hello)).await?;
        if let TlsMode::Starttls(tls) = &self.tls {
            if !features.offers("STARTTLS", None) {
                return Err(SendError::at_stage(
                    stage,
                    None,
                    "the server does not offer STARTTLS",
                ));
            }
            expect_reply(stage, connection.command("STARTTLS")).await?;
            connection = run_stage(stage, connection.secure(tls, &self.host)).await?;
            features = expect_reply(stage, connection.command(&hello)).await?;
        }
        Ok((connection, features))
    }
}

impl PreparedMail {
    /// Transmits the email and waits for the server's reply. From now on it cannot be stopped.
    pub(super) async fn transmit(mut self) -> Result<(), SendError> {
        expect_reply(SmtpStage::EndOfData, self.connection.message(&self.content)).await?;
        quit(self.connection).await;
        Ok(())
    }
}

impl SendError {
    fn new(cause: SendFailure, text: String) -> Self {
        Self { text, cause }
    }

    fn at_stage(stage: SmtpStage, status: Option<u16>, reply: &str) -> Self {
        let reply: String = reply.chars().take(1000).collect();
        let what = match stage {
            SmtpStage::Connection => "the connection",
            SmtpStage::LogIn => "the log-in",
            SmtpStage::Sender => "the sender",
            SmtpStage::Recipient => "the recipient",
            SmtpStage::Content | SmtpStage::EndOfData => "the message",
        };
        let cause = smtp_errors::classify(stage, status, &reply);
        Self::new(cause, format!("{what}: {reply}"))
    }
}

async fn add_recipient(connection: &mut SmtpConnection, address: &str) -> Result<(), SendError> {
    let command = format!("RCPT TO:<{address}>");
    expect_reply(SmtpStage::Recipient, connection.command(&command))
        .await
        .map(drop)
}

/// Sends `lines` one by one, for as long as the server answers with a challenge.
async fn log_in(connection: &mut SmtpConnection, lines: &[String]) -> Result<SmtpReply> {
    for line in lines {
        let reply = connection.command(line).await?;
        if reply.status != 334 {
            return Ok(reply);
        }
    }
    anyhow::bail!("the server asks for more than a user name and a secret")
}

async fn run_stage<T>(
    stage: SmtpStage,
    exchange: impl Future<Output = Result<T>>,
) -> Result<T, SendError> {
    let time_limit = match stage {
        SmtpStage::EndOfData => SMTP_DATA_END_TIMEOUT,
        _ => SMTP_TIMEOUT,
    };
    timeout(time_limit, exchange)
        .await
        .map_err(|_| SendError::at_stage(stage, None, TIMEOUT_MESSAGE))?
        .map_err(|error| SendError::at_stage(stage, None, &format!("{error:#}")))
}

/// Runs a stage, and fails unless its reply has a status that lets the session go on.
async fn expect_reply(
    stage: SmtpStage,
    exchange: impl Future<Output = Result<SmtpReply>>,
) -> Result<SmtpReply, SendError> {
    let reply = run_stage(stage, exchange).await?;
    let expected = match stage {
        SmtpStage::Content => 354..355,
        _ => 200..300,
    };
    if expected.contains(&reply.status) {
        return Ok(reply);
    }
    let text = format!("{} {}", reply.status, reply.lines.join(" "));
    Err(SendError::at_stage(
        stage,
        Some(reply.status),
        text.trim_end(),
    ))
}

/// Sends QUIT. The outcome is already known, so the server's answer is ignored.
async fn quit(mut connection: SmtpConnection) {
    let _ = timeout(Duration::from_secs(2), connection.command("QUIT")).await;
}

const TIMEOUT_MESSAGE: &str = "the mail server does not answer";
