// SPDX-License-Identifier: Apache-2.0
//! Issues tokens, from a completed form to delivery. The counter and the `issue` command share this
//! code.

pub(crate) mod anpr_lookup;
pub(crate) mod back_office;
mod counter_checks;
pub(crate) mod delivery;
mod delivery_order;
mod delivery_outcome;
pub(crate) mod drafts;
pub(crate) mod form_state;
mod issue;
mod notices;
mod order;
mod repeat;
pub(crate) mod review;
mod validation;
mod withdrawal;

pub(crate) use self::counter_checks::{CONTACTS, validate_at_counter};
pub(crate) use self::delivery_outcome::recover_deliveries;
pub(crate) use self::issue::issue;
pub(crate) use self::notices::{describe_clock, notices_for};
pub(crate) use self::order::{IssueError, IssueOrder, Issued, PassphraseHandout};
pub(crate) use self::repeat::{correct, repeat};
pub(crate) use self::validation::{author_if_allowed, validate_identification};
pub(crate) use self::withdrawal::cancel;
