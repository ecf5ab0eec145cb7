// SPDX-License-Identifier: Apache-2.0
//! Chooses a language from the `Accept-Language` header.

use rao_service::i18n::Locale;

/// Returns the locale in `offered` that has the highest weight in an `Accept-Language` header.
pub(crate) fn preferred_locale(header: &str, offered: &[Locale]) -> Option<Locale> {
    let candidates = header.split(',').filter_map(|item| {
        let (range, weight) = item.split_once(';').unwrap_or((item, "q=1"));
        let locale = Locale::from_tag(range.trim().split('-').next()?)
            .filter(|each| offered.contains(each))?;
        let weight: f32 = weight.split_once('=')?.1.trim().parse().ok()?;
        (weight > 0.0).then_some((locale, weight))
    });
    candidates
        .reduce(|best, next| if next.1 > best.1 { next } else { best })
        .map(|(locale, _)| locale)
}

#[cfg(test)]
mod tests {
    use super::Locale::{self, *};
    use super::preferred_locale;

    #[test]
    fn picks_offered_language_with_highest_weight() {
        for (header, expected) in [
            ("de-IT,de;q=0.9,it;q=0.5", Some(German)),
            ("sl, en;q=0.3, FR-ch ; q=0.8", Some(French)),
            ("en,it", Some(English)),
            ("de;q=0,it;q=0.1", Some(Italian)),
            ("ro,*;q=0.5", None),
            ("de;q=many,;;,", None),
        ] {
            assert_eq!(preferred_locale(header, Locale::ALL), expected, "{header}");
        }
        assert_eq!(
            preferred_locale("de,it;q=0.5", &[Italian, English]),
            Some(Italian)
        );
    }
}
