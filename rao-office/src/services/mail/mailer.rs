//! The SMTP client. It runs one command at a time, so that each error has a known stage.

use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use lettre::message::Mailbox;
use lettre::transport::smtp::client::{AsyncSmtpConnection, Certificate, TlsParameters};
use lettre::transport::smtp::commands::{self, Data, Rcpt, Rset};
use lettre::transport::smtp::extension::ClientId;
use lettre::transport::smtp::response::Response;
use rao_service::settings::Common;
use rao_service::{http, trust};
use tokio::time::timeout;

use super::smtp_auth::SmtpAuth;
use super::smtp_errors::{self, SmtpStage};
use crate::domain::mail_outcome::SendFailure;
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

/// An email that the server is ready to receive. Dropping it closes the connection before the final
/// dot, so the server has no email to deliver (RFC 5321, 3.8 and 4.1.1.4).
pub(super) struct PreparedMail {
    connection: AsyncSmtpConnection,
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
            run_stage(
                SmtpStage::Recipient,
                SMTP_TIMEOUT,
                connection.command(Rcpt::new(recipient.clone(), Vec::new())),
            )
            .await?;
        }
        let reply = run_stage(SmtpStage::Content, SMTP_TIMEOUT, connection.command(Data)).await?;
        expect_status(SmtpStage::Content, &reply, 354..355)?;
        Ok(PreparedMail {
            connection,
            content: mail.formatted(),
        })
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
                .map_err(|error| SendError::new(SendFailure::LogIn, format!("{error:#}")))?;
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

impl PreparedMail {
    /// Transmits the email and waits for the server's reply. From now on it cannot be stopped.
    pub(super) async fn transmit(mut self) -> Result<(), SendError> {
        let stage = SmtpStage::EndOfData;
        let exchange = self.connection.message(&self.content);
        let reply = run_stage(stage, SMTP_DATA_END_TIMEOUT, exchange).await?;
        expect_status(stage, &reply, 200..300)?;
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

async fn run_stage<T>(
    stage: SmtpStage,
    time_limit: Duration,
    exchange: impl Future<Output = Result<T, lettre::transport::smtp::Error>>,
) -> Result<T, SendError> {
    timeout(time_limit, exchange)
        .await
        .map_err(|_| SendError::at_stage(stage, None, TIMEOUT_MESSAGE))?
        .map_err(|error| {
            let mut failure =
                SendError::at_stage(stage, error.status().map(u16::from), &error.to_string());
            // The server offers no log-in mechanism that the office can use.
            if stage == SmtpStage::LogIn && error.is_client() {
                failure.cause = SendFailure::LogIn;
            }
            failure
        })
}

/// Fails if a positive reply has a status that does not belong to this stage.
fn expect_status(
    stage: SmtpStage,
    reply: &Response,
    expected: Range<u16>,
) -> Result<(), SendError> {
    let status = u16::from(reply.code());
    if expected.contains(&status) {
        return Ok(());
    }
    let text = format!("unexpected reply {status}");
    Err(SendError::at_stage(stage, Some(status), &text))
}

/// Sends QUIT. The outcome is already known, so the server's answer is ignored.
async fn quit(mut connection: AsyncSmtpConnection) {
    let _ = timeout(Duration::from_secs(2), connection.quit()).await;
}

const TIMEOUT_MESSAGE: &str = "the mail server does not answer";
