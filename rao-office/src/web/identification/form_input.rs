// SPDX-License-Identifier: Apache-2.0
//! Reads the fields of a posted identification form.

use rao_web::Form;

use crate::domain::intake::FormField;
use crate::domain::operator::Operator;
use crate::services::issuing::form_state::{
    EMAIL_AGAIN_FIELD, FormInput, InputValue, MRZ_FIELD, PHONE_AGAIN_FIELD,
};

/// More than validation allows, so a value that is too long is rejected and not silently cut.
const MAX_KEPT_CHARACTERS: usize = 1000;

pub(super) fn read<const LIMIT: usize>(form: &Form<LIMIT>, me: &Operator) -> FormInput {
    let text = |name| {
        form.get(name)
            .chars()
            .take(MAX_KEPT_CHARACTERS)
            .collect::<String>()
    };
    let if_sent = |name| form.has(name).then(|| text(name));
    // This hidden field holds the values that the page had filled in.
    let filled: Form = form.unpack("filled");
    let value = |item: FormField| {
        let name = item.name();
        if !form.has(name) || (filled.has(name) && filled.get(name) == form.get(name)) {
            InputValue::Filled(text(name))
        } else {
            InputValue::Typed(text(name))
        }
    };
    let author = form.get("author");
    FormInput {
        values: FormField::ALL.map(|item| (item, value(item))).into(),
        email_again: if_sent(EMAIL_AGAIN_FIELD),
        phone_again: if_sent(PHONE_AGAIN_FIELD),
        zone: text(MRZ_FIELD),
        asks_anpr: form.get("action") == "anpr",
        colleague: (!author.is_empty() && author != me.username())
            .then(|| author.chars().take(40).collect()),
        changed: if_sent("changed")
            .map(|names| names.split_whitespace().map(str::to_owned).collect()),
        edit: form.get("edit").parse().unwrap_or(0),
        base: form.get("base").parse().unwrap_or(0),
    }
}
