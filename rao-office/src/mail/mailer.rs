//! The SMTP client. It runs one command at a time, so that each error has a known stage.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use lettre::message::Mailbox;
use lettre::transport::smtp::client::{AsyncSmtpConnection, Certificate, TlsParameters};
use lettre::transport::smtp::commands::{self, Data, Rcpt, Rset};
use lettre::transport::smtp::extension::ClientId;
use rao_service::settings::Common;
use rao_service::{http, trust};
use tokio::time::timeout;

use super::blame::{self, Stage};
use super::login::Login;
use crate::life::mail::ServerAnswer;
use crate::life::message::Message;
use crate::receipt::Letterhead;
use crate::settings::{Mail, MailSecurity};

const PATIENCE: Duration = Duration::from_secs(60);
/// The timeout after the message is sent, from RFC 5321 (4.5.3.2.6). The server already has the
/// email by then, so giving up sooner would send it twice.
const PATIENCE_AFTER_CONTENT: Duration = Duration::from_secs(600);

pub(crate) struct Mailer {
    host: String,
    port: u16,
    tls: Tls,
    login: Option<Login>,
    from: Mailbox,
}

enum Tls {
    AtOnce(TlsParameters),
    Starttls(TlsParameters),
    None,
}

/// Why an email was not sent. The text may quote the address, so it must not be logged.
#[derive(Debug, thiserror::Error)]
#[error("{text}")]
pub(crate) struct SendError {
    pub(super) text: String,
    pub(super) answer: ServerAnswer,
}

impl Mailer {
    pub(crate) fn new(mail: &Mail, office: &str, common: &Common) -> Result<Self> {
        let tls = || {
            let roots = mail
                .ca_file
                .as_ref()
                .map(|file| trust::read_certificates(&common.path(file)))
                .transpose()?;
            let mut parameters = TlsParameters::builder(mail.host.clone());
            for root in roots.iter().flatten() {
                parameters =
                    parameters.add_root_certificate(Certificate::from_der(root.der().to_vec())?);
            }
            anyhow::Ok(parameters.build()?)
        };
        let (tls, usual_port) = match mail.security {
            MailSecurity::Starttls => (Tls::Starttls(tls()?), 587),
            MailSecurity::Tls => (Tls::AtOnce(tls()?), 465),
            MailSecurity::None => (Tls::None, 25),
        };
        ensure!(
            mail.security != MailSecurity::None || http::is_this_machine(&mail.host),
            "mail.security = \"none\" is only for a relay on this machine"
        );
        let mut from: Mailbox = mail
            .from
            .parse()
            .context("mail.from is not an email address")?;
        from.name.get_or_insert_with(|| office.to_owned());
        let port = mail.port.unwrap_or(usual_port);
        Ok(Self {
            host: mail.host.clone(),
            port,
            tls,
            login: Login::of(mail, common)?,
            from,
        })
    }

    /// Composes and sends one email. `id` is the part of the Message-ID before the @.
    pub(crate) async fn send(
        &self,
        message: &Message,
        id: &str,
        letterhead: &Letterhead,
    ) -> Result<(), SendError> {
        let mail = message
            .compose(id, &self.from, letterhead)
            .map_err(|error| SendError {
                text: format!("{error:#}"),
                answer: ServerAnswer::Refused,
            })?;
        let mut line = self.begin().await?;
        for recipient in mail.envelope().to() {
            step(
                Stage::Recipient,
                PATIENCE,
                line.command(Rcpt::new(recipient.clone(), Vec::new())),
            )
            .await?;
        }
        step(Stage::Content, PATIENCE, line.command(Data)).await?;
        step(
            Stage::Content,
            PATIENCE_AFTER_CONTENT,
            line.message(&mail.formatted()),
        )
        .await?;
        take_leave(line).await;
        Ok(())
    }

    /// Tests the connection, the login and the sender address, without sending an email.
    pub(crate) async fn probe(&self) -> Result<()> {
        let mut line = timeout(Duration::from_secs(20), self.begin())
            .await
            .context(SILENT)??;
        step(Stage::Sender, Duration::from_secs(10), line.command(Rset)).await?;
        take_leave(line).await;
        Ok(())
    }

    async fn begin(&self) -> Result<AsyncSmtpConnection, SendError> {
        let mut line = self.connect().await?;
        if let Some(login) = &self.login {
            let credentials = login
                .credentials()
                .await
                .map_err(|error| SendError::passing(format!("{error:#}")))?;
            if let Err(error) = step(
                Stage::LogIn,
                PATIENCE,
                line.auth(login.mechanisms(), &credentials),
            )
            .await
            {
                login.forget_token().await;
                return Err(error);
            }
        }
        step(
            Stage::Sender,
            PATIENCE,
            line.command(commands::Mail::new(
                Some(self.from.email.clone()),
                Vec::new(),
            )),
        )
        .await?;
        Ok(line)
    }

    async fn connect(&self) -> Result<AsyncSmtpConnection, SendError> {
        let hello = ClientId::Domain(self.from.email.domain().to_owned());
        let at_once = if let Tls::AtOnce(parameters) = &self.tls {
            Some(parameters.clone())
        } else {
            None
        };
        let connecting = AsyncSmtpConnection::connect_tokio1(
            (&*self.host, self.port),
            Some(PATIENCE / 4),
            &hello,
            at_once,
            None,
        );
        let mut line = step(Stage::Connection, PATIENCE, connecting).await?;
        if let Tls::Starttls(parameters) = &self.tls {
            step(
                Stage::Connection,
                PATIENCE,
                line.starttls(parameters.clone(), &hello),
            )
            .await?;
        }
        Ok(line)
    }
}

impl SendError {
    fn passing(text: String) -> Self {
        Self {
            text,
            answer: ServerAnswer::Deferred,
        }
    }
}

async fn step<T>(
    stage: Stage,
    patience: Duration,
    exchange: impl Future<Output = Result<T, lettre::transport::smtp::Error>>,
) -> Result<T, SendError> {
    timeout(patience, exchange)
        .await
        .map_err(|_| SendError::passing(SILENT.to_owned()))?
        .map_err(|error| {
            let reply: String = error.to_string().chars().take(1000).collect();
            let what = match stage {
                Stage::Connection => "the connection",
                Stage::LogIn => "the log-in",
                Stage::Sender => "the sender",
                Stage::Recipient => "the recipient",
                Stage::Content => "the message",
            };
            SendError {
                answer: blame::judge(stage, error.status().map(u16::from), &reply),
                text: format!("{what}: {reply}"),
            }
        })
}

/// Sends QUIT. The outcome is already known, so the server's answer is ignored.
async fn take_leave(mut line: AsyncSmtpConnection) {
    let _ = timeout(Duration::from_secs(2), line.quit()).await;
}

const SILENT: &str = "the mail server does not answer";
