//! Reads the fields of a posted identification form.

use rao_web::Form;

use crate::domain::intake::FormField;
use crate::domain::operator::Operator;
use crate::services::issuing::form_state::{
    EMAIL_AGAIN_FIELD, FormInput, InputValue, MRZ_FIELD, PHONE_AGAIN_FIELD,
};

/// More than validation allows, so a value that is too long is rejected and not silently cut.
const MAX_KEPT_CHARACTERS: usize = 1000;

/// Reads a whole form.
pub(super) fn read_all<const LIMIT: usize>(form: &Form<LIMIT>, me: &Operator) -> FormInput {
    read(form, me, |_| true)
}

/// Reads only the fields that the script lists as changed, so that changes from another tab stay.
pub(super) fn read_changed<const LIMIT: usize>(form: &Form<LIMIT>, me: &Operator) -> FormInput {
    read(form, me, |name| {
        form.get("changed").split(' ').any(|each| each == name)
    })
}

fn read<const LIMIT: usize>(
    form: &Form<LIMIT>,
    me: &Operator,
    is_wanted: impl Fn(&str) -> bool,
) -> FormInput {
    let text = |name| {
        form.get(name)
            .chars()
            .take(MAX_KEPT_CHARACTERS)
            .collect::<String>()
    };
    let if_sent = |name| (form.has(name) && is_wanted(name)).then(|| text(name));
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
        values: FormField::ALL
            .into_iter()
            .filter(|item| is_wanted(item.name()))
            .map(|item| (item, value(item)))
            .collect(),
        email_again: if_sent(EMAIL_AGAIN_FIELD),
        phone_again: if_sent(PHONE_AGAIN_FIELD),
        zone: is_wanted(MRZ_FIELD).then(|| text(MRZ_FIELD)),
        colleague: (!author.is_empty() && author != me.username())
            .then(|| author.chars().take(40).collect()),
        edit: form.get("edit").parse().unwrap_or(0),
    }
}
