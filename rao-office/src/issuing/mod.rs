//! Issues tokens, from a completed form to delivery. The counter and the `issue` command share this
//! code.

pub(crate) mod delivery;
pub(crate) mod drafts;
mod issue;
mod order;
mod precedence;
mod repeating;
pub(crate) mod review;
mod scrutiny;
mod settling;
mod vetting;
mod withdrawing;

pub(crate) use self::issue::issue;
pub(crate) use self::order::{IssueError, IssueOrder, Issued, PassphraseHandout};
pub(crate) use self::repeating::{correct, repeat};
pub(crate) use self::scrutiny::validate_at_counter;
pub(crate) use self::settling::recover_deliveries;
pub(crate) use self::vetting::validate_identification;
pub(crate) use self::withdrawing::{TokenExposure, cancel};
