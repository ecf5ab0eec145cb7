// SPDX-License-Identifier: Apache-2.0
//! Embeds the JSON Schemas of AgID's "Token R.A.O. pubblico" 1.4, with the corrections that
//! `docs/protocol.md` explains.

/// The schema of the citizen's data, which a token carries in encrypted form (table A.1).
pub const IC_REQUEST_DATA: &str = include_str!("../ic-request-data.schema.json");

/// The schema of a token's claims (table A.2).
pub const TOKEN: &str = include_str!("../token.schema.json");

/// The schema of the claims in an identity provider's reply (table A.3).
pub const RESPONSE: &str = include_str!("../response.schema.json");
