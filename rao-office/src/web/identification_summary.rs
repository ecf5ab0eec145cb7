//! Describes how a fiscal code was verified, for the review page and the request's page.

use rao_token::Identification;

use super::page::Page;

/// Returns a label and a value that describe how the fiscal code was verified.
pub(crate) fn identification_fact(
    page: &Page,
    identification: &Identification,
) -> (&'static str, String) {
    let kind = page.name_of("identification", identification.identification_type.name());
    let expiry = rao_service::i18n::italian_date(&identification.identification_expiration_date);
    let details = [
        ("review.serial", &identification.identification_serial_code),
        ("review.valid_until", &expiry),
    ];
    let details = details
        .into_iter()
        .filter(|(_, value)| *value != Identification::NONE)
        .map(|(key, value)| page.with(key, value));
    (
        page.t("field.identificationType"),
        [kind]
            .into_iter()
            .chain(details)
            .collect::<Vec<_>>()
            .join(", "),
    )
}
