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

use super::smtp_auth::SmtpAuth;
use super::smtp_errors::{self, SmtpStage};
use crate::domain::mail::SmtpResult;
use crate::domain::message::Message;
use crate::services::receipt::Letterhead;
use crate::settings::{Mail, MailSecurity};

const SMTP_TIMEOUT: Duration = Duration::from_secs(60);
/// The timeout after the message is sent, from RFC 5321 (4.5.3.2.6). The server already has the
/// email by then, so giving up sooner would send it twice.
const SMTP_DATA_END_TIMEOUT: Duration = Duration::from_secs(600);

pub(crate) struct Mailer {
    host: String,
    port: u16,
    tls: TlsMode,
    login: Option<SmtpAuth>,
    from: Mailbox,
}

enum TlsMode {
    Implicit(TlsParameters),
    Starttls(TlsParameters),
    None,
}

/// Why an email was not sent. The text may quote the address, so it must not be logged.
#[derive(Debug, thiserror::Error)]
#[error("{text}")]
pub(crate) struct SendError {
    pub(super) text: String,
    pub(super) answer: SmtpResult,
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
        let (tls, default_port) = match mail.security {
            MailSecurity::Starttls => (TlsMode::Starttls(tls()?), 587),
            MailSecurity::Tls => (TlsMode::Implicit(tls()?), 465),
            MailSecurity::None => (TlsMode::None, 25),
        };
        ensure!(
            mail.security != MailSecurity::None || http::is_loopback_host(&mail.host),
            "mail.security = \"none\" is only for a relay on this machine"
        );
        let mut from: Mailbox = mail
            .from
            .parse()
            .context("mail.from is not an email address")?;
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
                answer: SmtpResult::Rejected,
            })?;
        let mut connection = self.start_transaction().await?;
        for recipient in mail.envelope().to() {
            run_stage(
                SmtpStage::Recipient,
                SMTP_TIMEOUT,
                connection.command(Rcpt::new(recipient.clone(), Vec::new())),
            )
            .await?;
        }
        run_stage(SmtpStage::Content, SMTP_TIMEOUT, connection.command(Data)).await?;
        run_stage(
            SmtpStage::Content,
            SMTP_DATA_END_TIMEOUT,
            connection.message(&mail.formatted()),
        )
        .await?;
        quit(connection).await;
        Ok(())
    }

    /// Tests the connection, the login and the sender address, without sending an email.
    pub(crate) async fn probe(&self) -> Result<()> {
        let mut connection = timeout(Duration::from_secs(20), self.start_transaction())
            .await
            .context(TIMEOUT_MESSAGE)??;
        run_stage(
            SmtpStage::Sender,
            Duration::from_secs(10),
            connection.command(Rset),
        )
        .await?;
        quit(connection).await;
        Ok(())
    }

    async fn start_transaction(&self) -> Result<AsyncSmtpConnection, SendError> {
        let mut connection = self.connect().await?;
        if let Some(login) = &self.login {
            let credentials = login
                .credentials()
                .await
                .map_err(|error| SendError::temporary(format!("{error:#}")))?;
            if let Err(error) = run_stage(
                SmtpStage::LogIn,
                SMTP_TIMEOUT,
                connection.auth(login.mechanisms(), &credentials),
            )
            .await
            {
                login.clear_cached_token().await;
                return Err(error);
            }
        }
        run_stage(
            SmtpStage::Sender,
            SMTP_TIMEOUT,
            connection.command(commands::Mail::new(
                Some(self.from.email.clone()),
                Vec::new(),
            )),
        )
        .await?;
        Ok(connection)
    }

    async fn connect(&self) -> Result<AsyncSmtpConnection, SendError> {
        let hello = ClientId::Domain(self.from.email.domain().to_owned());
        let implicit_tls = if let TlsMode::Implicit(parameters) = &self.tls {
            Some(parameters.clone())
        } else {
            None
        };
        let connecting = AsyncSmtpConnection::connect_tokio1(
            (&*self.host, self.port),
            Some(SMTP_TIMEOUT / 4),
            &hello,
            implicit_tls,
            None,
        );
        let mut connection = run_stage(SmtpStage::Connection, SMTP_TIMEOUT, connecting).await?;
        if let TlsMode::Starttls(parameters) = &self.tls {
            run_stage(
                SmtpStage::Connection,
                SMTP_TIMEOUT,
                connection.starttls(parameters.clone(), &hello),
            )
            .await?;
        }
        Ok(connection)
    }
}

impl SendError {
    fn temporary(text: String) -> Self {
        Self {
            text,
            answer: SmtpResult::Deferred,
        }
    }
}

async fn run_stage<T>(
    stage: SmtpStage,
    time_limit: Duration,
    exchange: impl Future<Output = Result<T, lettre::transport::smtp::Error>>,
) -> Result<T, SendError> {
    timeout(time_limit, exchange)
        .await
        .map_err(|_| SendError::temporary(TIMEOUT_MESSAGE.to_owned()))?
        .map_err(|error| {
            let reply: String = error.to_string().chars().take(1000).collect();
            let what = match stage {
                SmtpStage::Connection => "the connection",
                SmtpStage::LogIn => "the log-in",
                SmtpStage::Sender => "the sender",
                SmtpStage::Recipient => "the recipient",
                SmtpStage::Content => "the message",
            };
            SendError {
                answer: smtp_errors::classify(stage, error.status().map(u16::from), &reply),
                text: format!("{what}: {reply}"),
            }
        })
}

/// Sends QUIT. The outcome is already known, so the server's answer is ignored.
async fn quit(mut connection: AsyncSmtpConnection) {
    let _ = timeout(Duration::from_secs(2), connection.quit()).await;
}

const TIMEOUT_MESSAGE: &str = "the mail server does not answer";
