// SPDX-License-Identifier: Apache-2.0
//! The pages on which operators log in and manage their own credentials.

pub(crate) mod account;
pub(crate) mod federation;
pub(crate) mod first_pin;
mod interruption;
pub(crate) mod invitation;
pub(crate) mod login;
pub(crate) mod login_required;
pub(crate) mod oidc;
pub(crate) mod password_reset;
