// SPDX-License-Identifier: Apache-2.0
//! Maps the states of requests, emails and receipts to the CSS classes that colour them.

use crate::domain::delivery::RequestOutcome;
use crate::domain::mail_outcome::MailStatus;
use crate::domain::receipt::ReceiptStatus;
use crate::domain::request::Request;

pub(crate) fn of_request(request: &Request) -> &'static str {
    match request.outcome {
        _ if request.is_void() => "closed",
        RequestOutcome::Delivered | RequestOutcome::ByMail => "good",
        RequestOutcome::FellBack | RequestOutcome::Pending => "care",
        RequestOutcome::UserExists | RequestOutcome::Interrupted => "bad",
    }
}

pub(crate) fn of_mail(status: &MailStatus) -> &'static str {
    match status {
        MailStatus::Sent => "good",
        MailStatus::Waiting
        | MailStatus::AwaitingReply
        | MailStatus::Retrying
        | MailStatus::Unknown => "care",
        MailStatus::Failed => "bad",
        MailStatus::NotSent => "closed",
    }
}

pub(crate) fn of_receipt(receipt_status: &ReceiptStatus) -> &'static str {
    match receipt_status {
        ReceiptStatus::HandedOver => "good",
        ReceiptStatus::Printable => "care",
        ReceiptStatus::Missed => "bad",
        ReceiptStatus::None => "closed",
    }
}
