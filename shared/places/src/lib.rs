//! Italian comuni and foreign states through time, by cadastral (Belfiore) code.
//!
//! The built-in table derives from ANPR's archive (Ministero dell'Interno, CC BY 4.0): see `NOTICE`.

mod archive;
mod built_in;
mod codes;
mod names;
mod table;

pub use archive::{ArchiveError, read_archive};
pub use codes::{chief_town, from_istat};
pub use names::search_key;
pub use table::{Place, Places};

/// The nation code of Italy.
pub const ITALY: &str = "Z000";

/// The code of a nation that is not known.
pub const UNKNOWN_NATION: &str = "Z998";

/// The county of every place abroad.
pub const ABROAD: &str = "EE";

/// Whether `text` has the form of a cadastral code: a capital and three digits.
pub fn is_code(text: &str) -> bool {
    matches!(
        text.as_bytes(),
        [b'A'..=b'Z', b'0'..=b'9', b'0'..=b'9', b'0'..=b'9']
    )
}
