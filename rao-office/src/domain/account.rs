// SPDX-License-Identifier: Apache-2.0
//! The state machine of an operator's account.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum AccountState {
    /// The account has a one-time link and no PIN yet.
    Invited,
    Active,
    Suspended {
        is_enrolled: bool,
    },
    /// Closed permanently. The user name stays reserved, so that it never refers to two people in
    /// the register.
    Closed,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum AccountEvent {
    /// The one-time link was used.
    Enrolled,
    /// The operator logged in, opened a page or changed their credentials.
    Used,
    Suspended,
    Reinstated,
    /// The credentials were cleared.
    Reset,
    Closed,
}

impl AccountState {
    /// Returns the next state, or `None` if the event is not allowed in this state.
    pub(crate) fn after(self, event: AccountEvent) -> Option<Self> {
        use AccountState::*;
        match (self, event) {
            (Closed, _) => None,
            (_, AccountEvent::Closed) => Some(Closed),
            (Invited | Active, AccountEvent::Reset) => Some(Invited),

            (Invited, AccountEvent::Enrolled) | (Active, AccountEvent::Used) => Some(Active),
            (Invited, AccountEvent::Used) | (Active, AccountEvent::Enrolled) => None,
            (Invited | Active, AccountEvent::Suspended) => Some(Suspended {
                is_enrolled: self == Active,
            }),
            (Invited | Active, AccountEvent::Reinstated) => Some(self),

            (Suspended { .. }, AccountEvent::Enrolled | AccountEvent::Used) => None,
            (Suspended { .. }, AccountEvent::Suspended) => Some(self),
            (Suspended { .. }, AccountEvent::Reset) => Some(Suspended { is_enrolled: false }),
            (Suspended { is_enrolled }, AccountEvent::Reinstated) => {
                Some(if is_enrolled { Active } else { Invited })
            }
        }
    }

    pub(crate) fn allows(self, event: AccountEvent) -> bool {
        self.after(event).is_some()
    }

    pub(crate) fn is_suspended(self) -> bool {
        matches!(self, Self::Suspended { .. })
    }

    /// Returns whether sealing in this operator's name is forbidden, even with the `issue` command.
    pub(crate) fn is_suspended_or_closed(self) -> bool {
        self.is_suspended() || self == Self::Closed
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Invited => "invited",
            Self::Active => "active",
            Self::Suspended { .. } => "suspended",
            Self::Closed => "closed",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::AccountEvent::*;
    use super::*;

    fn after(events: &[AccountEvent]) -> Option<AccountState> {
        events
            .iter()
            .try_fold(AccountState::Invited, |state, &event| state.after(event))
    }

    #[test]
    fn requires_exactly_one_enrolment_before_use() {
        assert_eq!(after(&[Enrolled, Used]), Some(AccountState::Active));
        assert_eq!([after(&[Used]), after(&[Enrolled, Enrolled])], [None, None]);
    }

    #[test]
    fn suspension_blocks_use_and_enrolment() {
        assert_eq!(
            [
                after(&[Enrolled, Suspended, Used]),
                after(&[Suspended, Enrolled])
            ],
            [None, None]
        );
    }

    #[test]
    fn reinstatement_restores_previous_state() {
        assert_eq!(
            after(&[Suspended, Suspended, Reinstated]),
            Some(AccountState::Invited)
        );
        assert_eq!(
            after(&[Enrolled, Suspended, Suspended, Reinstated]),
            Some(AccountState::Active)
        );
    }

    #[test]
    fn reset_clears_enrolment_but_keeps_suspension() {
        assert_eq!(after(&[Enrolled, Reset]), Some(AccountState::Invited));
        assert_eq!(after(&[Enrolled, Suspended, Reset, Enrolled]), None);
        assert_eq!(
            after(&[Enrolled, Suspended, Reset, Reinstated]),
            Some(AccountState::Invited)
        );
    }

    #[test]
    fn closed_account_cannot_be_reopened() {
        for event in [Enrolled, Used, Suspended, Reinstated, Reset] {
            assert_eq!(after(&[Enrolled, Closed, event]), None);
        }
    }
}
