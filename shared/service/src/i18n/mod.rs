// SPDX-License-Identifier: Apache-2.0
//! Provides the supported languages and the catalogue of translated texts.

mod catalogue;
mod lint;
mod locale;

pub use self::catalogue::{Catalogue, Translator};
pub use self::locale::{Language, Locale};

/// Reformats `2026-09-24` as `24/09/2026`. Text that is not such a date is returned unchanged.
pub fn italian_date(iso: &str) -> String {
    iso.parse::<jiff::civil::Date>().map_or_else(
        |_| iso.to_owned(),
        |day| day.strftime("%d/%m/%Y").to_string(),
    )
}
