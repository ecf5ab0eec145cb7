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
pub(crate) use self::order::{Handout, IssueError, Issued, Order};
pub(crate) use self::repeating::{correct, repeat};
pub(crate) use self::scrutiny::scrutinise;
pub(crate) use self::settling::recover_deliveries;
pub(crate) use self::vetting::vet;
pub(crate) use self::withdrawing::{Reach, cancel};
