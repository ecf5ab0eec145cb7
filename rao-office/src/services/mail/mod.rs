// SPDX-License-Identifier: Apache-2.0
//! Composes the office's emails and sends them to the mail server.

mod attempt_records;
mod compose;
mod mailer;
mod outbox_worker;
mod resend;
mod sender;
mod smtp_auth;
mod smtp_connection;
mod smtp_errors;

pub(crate) use self::mailer::{Mailer, RelayCheck};
pub(crate) use self::outbox_worker::OutboxWorker;
pub(crate) use self::resend::{TestMailError, resend, retry_all, send_test};
pub(crate) use self::sender::parse_sender;
