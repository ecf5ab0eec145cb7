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
pub(crate) enum Event {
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
    pub(crate) fn after(self, event: Event) -> Option<Self> {
        use AccountState::*;
        match (self, event) {
            (Closed, _) => None,
            (_, Event::Closed) => Some(Closed),
            (Invited | Active, Event::Reset) => Some(Invited),

            (Invited, Event::Enrolled) | (Active, Event::Used) => Some(Active),
            (Invited, Event::Used) | (Active, Event::Enrolled) => None,
            (Invited | Active, Event::Suspended) => Some(Suspended {
                is_enrolled: self == Active,
            }),
            (Invited | Active, Event::Reinstated) => Some(self),

            (Suspended { .. }, Event::Enrolled | Event::Used) => None,
            (Suspended { .. }, Event::Suspended) => Some(self),
            (Suspended { .. }, Event::Reset) => Some(Suspended { is_enrolled: false }),
            (Suspended { is_enrolled }, Event::Reinstated) => {
                Some(if is_enrolled { Active } else { Invited })
            }
        }
    }

    pub(crate) fn allows(self, event: Event) -> bool {
        self.after(event).is_some()
    }

    pub(crate) fn is_suspended(self) -> bool {
        matches!(self, Self::Suspended { .. })
    }

    /// Returns whether sealing in this operator's name is forbidden, even with the `issue` command.
    pub(crate) fn is_barred(self) -> bool {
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
    use super::Event::*;
    use super::*;

    fn after(events: &[Event]) -> Option<AccountState> {
        events
            .iter()
            .try_fold(AccountState::Invited, |state, &event| state.after(event))
    }

    #[test]
    fn an_account_is_used_only_after_its_link_and_the_link_only_once() {
        assert_eq!(after(&[Enrolled, Used]), Some(AccountState::Active));
        assert_eq!([after(&[Used]), after(&[Enrolled, Enrolled])], [None, None]);
    }

    #[test]
    fn a_suspension_stops_both_the_holder_and_the_link() {
        assert_eq!(
            [
                after(&[Enrolled, Suspended, Used]),
                after(&[Suspended, Enrolled])
            ],
            [None, None]
        );
    }

    #[test]
    fn a_reinstated_account_is_as_it_was() {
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
    fn a_reset_voids_the_enrolment_and_leaves_a_suspension_in_place() {
        assert_eq!(after(&[Enrolled, Reset]), Some(AccountState::Invited));
        assert_eq!(after(&[Enrolled, Suspended, Reset, Enrolled]), None);
        assert_eq!(
            after(&[Enrolled, Suspended, Reset, Reinstated]),
            Some(AccountState::Invited)
        );
    }

    #[test]
    fn nothing_reopens_a_closed_account() {
        for event in [Enrolled, Used, Suspended, Reinstated, Reset] {
            assert_eq!(after(&[Enrolled, Closed, event]), None);
        }
    }
}
