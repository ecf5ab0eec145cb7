// SPDX-License-Identifier: Apache-2.0
//! The state machine of a receipt, which carries the paper half of a passphrase.

use rao_service::clock::MINUTE;

/// How long a receipt stays printable if nobody marks it as handed over.
pub(crate) const PRINTABLE_SECONDS: i64 = 60 * MINUTE;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReceiptState {
    Printable,
    /// The office no longer has the paper half.
    Erased,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReceiptEvent {
    Printed,
    HandedOver,
    /// The request ended without a token, or was replaced or cancelled.
    Withdrawn,
    Expired,
}

/// Whether the citizen got the printed receipt. This is kept after the paper half is erased.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReceiptStatus {
    Printable,
    HandedOver,
    /// The hour for printing passed, and nobody marked the receipt as handed over.
    Missed,
    /// The counter has no receipt to hand over for this request.
    None,
}

impl ReceiptStatus {
    pub(crate) fn is_due(self) -> bool {
        matches!(self, Self::Printable | Self::Missed)
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Printable => "printable",
            Self::HandedOver => "handed_over",
            Self::Missed => "missed",
            Self::None => "none",
        }
    }
}

impl ReceiptState {
    /// Returns the next state, or `None` if the event is not allowed in this state.
    pub(crate) fn after(self, event: ReceiptEvent) -> Option<Self> {
        match (self, event) {
            (Self::Printable, ReceiptEvent::Printed) => Some(self),
            (
                Self::Printable,
                ReceiptEvent::HandedOver | ReceiptEvent::Withdrawn | ReceiptEvent::Expired,
            ) => Some(Self::Erased),
            (Self::Erased, _) => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn allows_reprinting() {
        assert_eq!(
            ReceiptState::Printable.after(ReceiptEvent::Printed),
            Some(ReceiptState::Printable)
        );
    }

    #[test]
    fn erased_receipt_rejects_printing_and_handover() {
        for end in [
            ReceiptEvent::HandedOver,
            ReceiptEvent::Withdrawn,
            ReceiptEvent::Expired,
        ] {
            let ended = ReceiptState::Printable.after(end).unwrap();
            assert_eq!(
                [
                    ended.after(ReceiptEvent::Printed),
                    ended.after(ReceiptEvent::HandedOver)
                ],
                [None, None]
            );
        }
    }
}
