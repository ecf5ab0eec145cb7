// SPDX-License-Identifier: Apache-2.0
//! The state of an identification form, and how the operator's input changes it.

use std::collections::{BTreeMap, BTreeSet};

use rao_places::Places;
use rao_service::clock;
use rao_service::i18n::Locale;
use rao_token::FiscalCode;
use serde::{Deserialize, Serialize};

use crate::domain::intake::{self, Draft, FormField, Mrz, Provenance, Sources};
use crate::services::anpr::AnprAnswer;

pub(crate) const EMAIL_AGAIN_FIELD: &str = "emailAgain";
pub(crate) const MRZ_FIELD: &str = "mrz";
pub(crate) const PHONE_AGAIN_FIELD: &str = "phoneNumberAgain";

/// The whole state of the identification form, as the `drafts` table stores it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct FormState {
    /// The values that the form shows, typed or filled in.
    pub(crate) draft: Draft,
    pub(crate) provenance: Provenance,
    /// The contacts as they were typed a second time. The counter's page does not ask for that, but
    /// another program may send them.
    pub(crate) email_again: String,
    pub(crate) phone_again: String,
    pub(crate) answer: Option<AnprAnswer>,
    /// The machine-readable zone (MRZ) as a document reader typed it.
    pub(crate) zone: String,
    pub(crate) origin: Option<DraftOrigin>,
    pub(crate) back_office: Option<BackOfficeOrigin>,
    /// The user name of the colleague in whose session the form was filled in, if it was not the
    /// session of the draft's owner.
    pub(crate) started_by: Option<String>,
    /// The operator has not submitted the form yet, so errors are not shown.
    pub(crate) is_unsent: bool,
    /// The number of the latest change. The browser numbers its changes, because they can arrive out
    /// of order and from several tabs. It is at least 1 in a stored draft.
    pub(crate) edit: u64,
    /// The number of the latest change to each field.
    pub(super) field_edits: BTreeMap<String, u64>,
}

/// The data that a draft keeps from the earlier request on which it is based.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct DraftOrigin {
    /// Whether the draft is that request's own form, submitted again with changes after sealing.
    pub(crate) is_correction: bool,
    pub(crate) language: Locale,
    /// That request's id and fiscal code. A draft from version 0.2.0 has neither.
    pub(crate) request: Option<String>,
    pub(crate) person: Option<FiscalCode>,
}

/// The back office's draft that a form came from.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct BackOfficeOrigin {
    pub(crate) draft: String,
    /// The name of the API key that posted it.
    pub(crate) caller: String,
}

/// A form as the browser sent it.
#[derive(Debug, Clone, Default)]
pub(crate) struct FormInput {
    pub(crate) values: Vec<(FormField, InputValue)>,
    pub(crate) email_again: Option<String>,
    pub(crate) phone_again: Option<String>,
    pub(crate) zone: String,
    /// The clerk pressed the button that queries ANPR.
    pub(crate) asks_anpr: bool,
    /// The user name of the colleague who opened the form, if it was not the sender.
    pub(crate) colleague: Option<String>,
    /// The names of the fields that the clerk has changed. Only the page's script knows them.
    pub(crate) changed: Option<BTreeSet<String>>,
    /// The number of this change.
    pub(crate) edit: u64,
    /// The number of the stored draft's latest change, when the page last heard of it.
    pub(crate) base: u64,
}

#[derive(Debug, Clone)]
pub(crate) enum InputValue {
    Typed(String),
    /// The page had filled in this value, and the operator left it as it was.
    Filled(String),
}

impl FormState {
    /// Returns whether `input` has anything that this draft lacks.
    pub(crate) fn lacks(&self, input: &FormInput) -> bool {
        let mut changed = input.changed.iter().flatten();
        self.edit < input.base || changed.any(|name| self.is_newer(input, name))
    }

    /// Applies the operator's input, and fills in what follows from it.
    ///
    /// If the input names its changed fields, the others keep what another tab has saved. But if this
    /// draft is new, or the page's draft has since been deleted, every field is taken.
    pub(crate) fn apply(&mut self, input: &FormInput, places: &Places) {
        let had_anpr_data = self.anpr_data().is_some();
        let takes_all = input.changed.is_none() || self.edit < input.base.max(1);
        for (item, value) in &input.values {
            let lacks_type = *item == FormField::IdentificationType && self.draft.is_blank(*item);
            if self.take_change(input, item.name()) || takes_all || lacks_type {
                match value {
                    InputValue::Typed(text) => {
                        self.provenance.set_typed(&mut self.draft, *item, text)
                    }
                    InputValue::Filled(_) => self.draft.set(*item, ""),
                }
            }
        }
        if self.take_change(input, MRZ_FIELD) || takes_all {
            self.zone.clone_from(&input.zone);
        }
        if input.asks_anpr {
            self.draft.set(FormField::IdentificationType, "ANPR");
        }
        // A second copy that is not sent again confirms only the value that it matches.
        let (is_same_email, is_same_phone) = self.compare_second_copies();
        for (kept, sent, is_same) in [
            (&mut self.email_again, &input.email_again, is_same_email),
            (&mut self.phone_again, &input.phone_again, is_same_phone),
        ] {
            match sent {
                Some(sent) => kept.clone_from(sent),
                None if is_same => {}
                None => kept.clear(),
            }
        }
        self.started_by = input.colleague.clone().or(self.started_by.take());
        self.edit = self.edit.max(input.edit).max(input.base).max(1);
        self.refill(had_anpr_data, places);
    }

    /// Replaces ANPR's answer, and with it the values that came from ANPR.
    pub(crate) fn set_answer(&mut self, answer: Option<AnprAnswer>, places: &Places) {
        let had_anpr_data = self.anpr_data().is_some();
        self.answer = answer;
        self.refill(had_anpr_data, places);
    }

    pub(crate) fn swap_names(&mut self) {
        let [family_name, name] =
            [FormField::FamilyName, FormField::Name].map(|item| self.draft.get(item).to_owned());
        self.provenance
            .set_typed(&mut self.draft, FormField::FamilyName, &name);
        self.provenance
            .set_typed(&mut self.draft, FormField::Name, &family_name);
    }

    /// Returns the values to validate and seal. A street that was typed in one line is read as type,
    /// name and number, while the form keeps it as it was typed.
    pub(crate) fn to_validate(&self) -> Draft {
        let mut draft = self.draft.clone();
        if self.provenance.source_of(FormField::Street).is_none() {
            draft.split_street();
        }
        draft
    }

    pub(crate) fn sources(&self, places: &Places) -> Sources {
        let code = self.draft.get(FormField::FiscalNumber);
        Sources {
            anpr: self.anpr_data().cloned(),
            fiscal_code: intake::birth_data_from_fiscal_code(code, places, clock::today()).ok(),
            document: self.mrz().and_then(Result::ok),
        }
    }

    /// Returns ANPR's answer, but only if the draft's identification type is ANPR.
    pub(crate) fn answer(&self) -> Option<&AnprAnswer> {
        self.answer.as_ref().filter(|_| self.draft.uses_anpr())
    }

    /// Returns ANPR's answer, but only if it is also about the person in the form.
    pub(crate) fn own_answer(&self) -> Option<&AnprAnswer> {
        self.answer().filter(|answer| answer.is_about(&self.draft))
    }

    /// Parses the MRZ. Returns `None` if no document reader was used.
    pub(crate) fn mrz(&self) -> Option<Result<Mrz, &'static str>> {
        (!self.zone.trim().is_empty()).then(|| Mrz::parse(&self.zone, clock::today()))
    }

    /// Returns whether the second copies of the email address and of the mobile number match.
    pub(super) fn compare_second_copies(&self) -> (bool, bool) {
        let address =
            |typed: &str| intake::parse_email(typed).unwrap_or_else(|| typed.trim().to_owned());
        (
            address(&self.email_again) == address(self.draft.get(FormField::Email)),
            intake::is_same_mobile(&self.phone_again, self.draft.get(FormField::PhoneNumber)),
        )
    }

    /// Returns whether the draft is based on a request, and still has its fiscal code. Only then
    /// does sealing replace that request without a question.
    pub(crate) fn has_origins_fiscal_code(&self) -> bool {
        let person = self
            .origin
            .as_ref()
            .and_then(|origin| origin.person.as_ref());
        person.is_some() && person == self.draft.fiscal_code().as_ref()
    }

    pub(crate) fn is_blank(&self) -> bool {
        let is_choice = |item| {
            matches!(
                item,
                FormField::IdentificationType | FormField::DocumentType
            )
        };
        FormField::ALL
            .into_iter()
            .all(|item| is_choice(item) || self.draft.is_blank(item))
    }

    fn anpr_data(&self) -> Option<&Draft> {
        self.own_answer()?.registry_data()
    }

    fn is_newer(&self, input: &FormInput, name: &str) -> bool {
        self.field_edits
            .get(name)
            .is_none_or(|&saved| saved < input.edit)
    }

    /// Returns whether `input` has a new change to this field, and records that change's number.
    fn take_change(&mut self, input: &FormInput, name: &str) -> bool {
        let is_changed = input
            .changed
            .as_ref()
            .is_none_or(|changed| changed.contains(name));
        let is_taken = is_changed && self.is_newer(input, name);
        if is_taken {
            self.field_edits.insert(name.to_owned(), input.edit);
        }
        is_taken
    }

    fn refill(&mut self, had_anpr_data: bool, places: &Places) {
        if !had_anpr_data {
            self.provenance.expect_new_address(&self.draft);
        }
        let sources = self.sources(places);
        self.provenance.refill(&mut self.draft, &sources);
    }
}

impl FormInput {
    /// Returns the whole form, with the values that ANPR can have filled in taken as typed.
    pub(super) fn with_anpr_values_accepted(&self) -> Self {
        let of_document = [
            FormField::DocumentType,
            FormField::DocumentNumber,
            FormField::DocumentExpiry,
        ];
        let mut input = Self {
            changed: None,
            ..self.clone()
        };
        for (_, value) in input
            .values
            .iter_mut()
            .filter(|(item, _)| !of_document.contains(item))
        {
            if let InputValue::Filled(text) = value {
                *value = InputValue::Typed(std::mem::take(text));
            }
        }
        input
    }
}

#[cfg(test)]
mod tests {
    use super::FormField::{Email, PhoneNumber};
    use super::*;

    /// Returns a page's input. It shows these contacts, and its clerk has changed one field.
    fn input(email: &str, phone: &str, changed: FormField, [base, edit]: [u64; 2]) -> FormInput {
        FormInput {
            values: [(Email, email), (PhoneNumber, phone)]
                .map(|(item, text)| (item, InputValue::Typed(text.to_owned())))
                .into(),
            changed: Some([changed.name().to_owned()].into()),
            base,
            edit,
            ..FormInput::default()
        }
    }

    fn contacts_after(inputs: &[FormInput]) -> [String; 2] {
        let mut form_state = FormState::default();
        for input in inputs {
            form_state.apply(input, &Places::built_in());
        }
        [Email, PhoneNumber].map(|item| form_state.draft.get(item).to_owned())
    }

    #[test]
    fn changes_from_two_tabs_are_both_kept_in_any_order() {
        let first = input("old", "old", Email, [0, 10]);
        let [one, other] = [
            input("new", "old", Email, [10, 20]),
            input("old", "new", PhoneNumber, [10, 30]),
        ];
        assert_eq!(
            contacts_after(&[first.clone(), one.clone(), other.clone()]),
            ["new", "new"]
        );
        assert_eq!(contacts_after(&[first, other, one]), ["new", "new"]);
    }

    #[test]
    fn late_change_does_not_undo_a_later_one() {
        assert_eq!(
            contacts_after(&[
                input("new", "", Email, [0, 20]),
                input("old", "", Email, [0, 10])
            ])[0],
            "new"
        );
    }

    #[test]
    fn deleted_draft_is_restored_from_the_whole_page() {
        let [restarted, kept] = [
            input("", "other", PhoneNumber, [0, 5]),
            input("shown", "new", PhoneNumber, [10, 20]),
        ];
        assert_eq!(contacts_after(&[restarted, kept]), ["shown", "new"]);
    }
}
