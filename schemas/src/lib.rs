//! The JSON Schemas of AgID's "Token R.A.O. pubblico" 1.4, corrected as `docs/protocol.md` explains.

/// The citizen's data, which travels encrypted inside a token (table A.1).
pub const IC_REQUEST_DATA: &str = include_str!("../ic-request-data.schema.json");

/// The claims of a token (table A.2).
pub const TOKEN: &str = include_str!("../token.schema.json");

/// The claims of an identity provider's reply (table A.3).
pub const RESPONSE: &str = include_str!("../response.schema.json");
