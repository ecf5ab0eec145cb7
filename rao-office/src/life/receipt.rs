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
pub(crate) enum Event {
    Printed,
    HandedOver,
    /// The request ended without a token, or was replaced or cancelled.
    Withdrawn,
    HourPassed,
}

/// Whether the citizen got the printed receipt. This is kept after the paper half is erased.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sheet {
    Printable,
    HandedOver,
    /// The hour for printing passed, and nobody marked the receipt as handed over.
    Missed,
    /// The counter has no receipt to hand over for this request.
    None,
}

impl Sheet {
    pub(crate) fn is_due(self) -> bool {
        matches!(self, Self::Printable | Self::Missed)
    }

    pub(crate) fn name(self) -> &'static str {
        ["printable", "handed_over", "missed", "none"][self as usize]
    }
}

impl ReceiptState {
    /// Returns the next state, or `None` if the event is not allowed in this state.
    pub(crate) fn after(self, event: Event) -> Option<Self> {
        match (self, event) {
            (Self::Printable, Event::Printed) => Some(self),
            (Self::Printable, Event::HandedOver | Event::Withdrawn | Event::HourPassed) => {
                Some(Self::Erased)
            }
            (Self::Erased, _) => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_receipt_can_be_printed_again() {
        assert_eq!(
            ReceiptState::Printable.after(Event::Printed),
            Some(ReceiptState::Printable)
        );
    }

    #[test]
    fn however_a_receipt_ends_it_is_neither_printed_nor_handed_over_afterwards() {
        for end in [Event::HandedOver, Event::Withdrawn, Event::HourPassed] {
            let ended = ReceiptState::Printable.after(end).unwrap();
            assert_eq!(
                [ended.after(Event::Printed), ended.after(Event::HandedOver)],
                [None, None]
            );
        }
    }
}
