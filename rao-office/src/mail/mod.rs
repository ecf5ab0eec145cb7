//! Composes the office's emails and sends them to the mail server.

mod blame;
mod letter;
mod login;
mod mailer;
mod postman;
mod resending;

pub(crate) use self::mailer::Mailer;
pub(crate) use self::postman::OutboxWorker;
pub(crate) use self::resending::{TestMailError, resend, retry_all, send_test};
