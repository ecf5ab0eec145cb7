// SPDX-License-Identifier: Apache-2.0
//! Released names that have a better successor. They keep working, but our programs do not use them.

use crate::{OidcClient, OidcClientSettings};

#[deprecated(note = "use `OidcClient`")]
pub type Plain = OidcClient;

#[deprecated(note = "use `OidcClientSettings`")]
pub type PlainSettings = OidcClientSettings;
