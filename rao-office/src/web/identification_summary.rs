// SPDX-License-Identifier: Apache-2.0
//! Describes how a person was identified, for the review, the request's page and the person's file.

use rao_service::i18n::Translator;
use rao_token::Identification;

use crate::domain::request::RequestRecord;
use crate::services::issuing;

/// Returns a label and a value that describe how the fiscal code was verified.
pub(crate) fn identification_fact(
    words: &Translator,
    identification: &Identification,
) -> (&'static str, String) {
    let kind = words.name_of("identification", identification.identification_type.name());
    let expiry = rao_service::i18n::italian_date(&identification.identification_expiration_date);
    let details = [
        ("review.serial", &identification.identification_serial_code),
        ("review.valid_until", &expiry),
    ];
    let details = details
        .into_iter()
        .filter(|(_, value)| *value != Identification::NONE)
        .map(|(key, value)| words.with(key, value));
    (
        words.t("field.identificationType"),
        [kind]
            .into_iter()
            .chain(details)
            .collect::<Vec<_>>()
            .join(", "),
    )
}

/// Returns a label and a text for each warning that the operator accepted.
pub(crate) fn accepted_warning_facts(
    words: &Translator,
    record: &RequestRecord,
) -> Vec<(&'static str, String)> {
    let fact = |warning: &serde_json::Value| {
        let label = if warning["field"] == issuing::CONTACTS {
            "request.contacts_confirmed"
        } else {
            "request.accepted_warning"
        };
        let message = warning["message"].as_str()?;
        let field = warning["field"]
            .as_str()
            .and_then(|path| path.rsplit('.').next())
            .unwrap_or_default();
        let field_label = words.name_of("field", field);
        let has_label = field_label != field && field != issuing::CONTACTS;
        Some((
            words.t(label),
            if has_label {
                format!("{field_label}: {message}")
            } else {
                message.to_owned()
            },
        ))
    };
    record.accepted.iter().filter_map(fact).collect()
}
