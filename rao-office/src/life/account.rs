//! Everything that can happen to an operator's account.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum AccountState {
    /// It has a one-time link, and no password yet.
    Invited,
    Active,
    Suspended {
        is_enrolled: bool,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Event {
    /// Its link was used.
    Enrolled,
    /// Its holder logged in, opened a page or changed their secrets.
    Used,
    Suspended,
    Reinstated,
    /// Its secrets were voided, and it got a new link.
    Reset,
}

impl AccountState {
    /// Nothing, if the event cannot happen.
    pub(crate) fn after(self, event: Event) -> Option<Self> {
        use AccountState::*;
        match (self, event) {
            (_, Event::Reset) => Some(Invited),

            (Invited, Event::Enrolled) | (Active, Event::Used) => Some(Active),
            (Invited, Event::Used) | (Active, Event::Enrolled) => None,
            (Invited | Active, Event::Suspended) => Some(Suspended { is_enrolled: self == Active }),
            (Invited | Active, Event::Reinstated) => Some(self),

            (Suspended { .. }, Event::Enrolled | Event::Used) => None,
            (Suspended { .. }, Event::Suspended) => Some(self),
            (Suspended { is_enrolled }, Event::Reinstated) => Some(if is_enrolled { Active } else { Invited }),
        }
    }

    pub(crate) fn allows(self, event: Event) -> bool {
        self.after(event).is_some()
    }

    pub(crate) fn is_suspended(self) -> bool {
        matches!(self, Self::Suspended { .. })
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Invited => "invited",
            Self::Active => "active",
            Self::Suspended { .. } => "suspended",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Event::*;
    use super::*;

    fn after(events: &[Event]) -> Option<AccountState> {
        events.iter().try_fold(AccountState::Invited, |state, &event| state.after(event))
    }

    #[test]
    fn an_account_is_used_only_after_its_link_and_the_link_only_once() {
        assert_eq!(after(&[Enrolled, Used]), Some(AccountState::Active));
        assert_eq!([after(&[Used]), after(&[Enrolled, Enrolled])], [None, None]);
    }

    #[test]
    fn a_suspension_stops_both_the_holder_and_the_link() {
        assert_eq!([after(&[Enrolled, Suspended, Used]), after(&[Suspended, Enrolled])], [None, None]);
    }

    #[test]
    fn a_reinstated_account_is_as_it_was() {
        assert_eq!(after(&[Suspended, Suspended, Reinstated]), Some(AccountState::Invited));
        assert_eq!(after(&[Enrolled, Suspended, Suspended, Reinstated]), Some(AccountState::Active));
    }

    #[test]
    fn a_reset_makes_any_account_an_invited_one() {
        for before in [&[][..], &[Enrolled], &[Enrolled, Suspended]] {
            assert_eq!(after(&[before, &[Reset]].concat()), Some(AccountState::Invited));
        }
    }
}
