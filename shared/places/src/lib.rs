// SPDX-License-Identifier: Apache-2.0
//! Looks up current and historical Italian comuni and foreign states by cadastral (Belfiore) code.
//!
//! The built-in table derives from ANPR's archive (Ministero dell'Interno, CC BY 4.0): see
//! `NOTICE`.

mod archive;
mod built_in;
mod codes;
mod issuer;
mod local_names;
mod names;
mod state_names;
mod table;

pub use archive::{ArchiveError, read_archive};
pub use codes::{chief_town, from_istat};
pub use issuer::{ISSUER_PARTICLES, issuer_name};
pub use names::search_key;
pub use table::{Place, Places};

/// The nation code of Italy.
pub const ITALY: &str = "Z000";

/// The nation code for an unknown nation.
pub const UNKNOWN_NATION: &str = "Z998";

/// The county code of every place abroad.
pub const ABROAD: &str = "EE";

/// Returns whether `text` has the form of a cadastral code: a capital letter and three digits.
pub fn is_code(text: &str) -> bool {
    matches!(
        text.as_bytes(),
        [b'A'..=b'Z', b'0'..=b'9', b'0'..=b'9', b'0'..=b'9']
    )
}
