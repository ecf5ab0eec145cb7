//! The state of an identification form, and how the operator's input changes it.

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
    /// The user name of the colleague in whose session the form was filled in, if it was not the
    /// session of the draft's owner.
    pub(crate) started_by: Option<String>,
    /// The operator has not submitted the form yet, so errors are not shown.
    pub(crate) is_unsent: bool,
    /// A counter that increases with each change in the browser, because changes can arrive out of
    /// order.
    pub(crate) edit: u64,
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

/// What the browser sent: the whole form, or the fields that have changed.
#[derive(Debug, Clone, Default)]
pub(crate) struct FormInput {
    pub(crate) values: Vec<(FormField, InputValue)>,
    pub(crate) email_again: Option<String>,
    pub(crate) phone_again: Option<String>,
    pub(crate) zone: Option<String>,
    /// The user name of the colleague who opened the form, if it was not the sender.
    pub(crate) colleague: Option<String>,
    pub(crate) edit: u64,
}

#[derive(Debug, Clone)]
pub(crate) enum InputValue {
    Typed(String),
    /// The page had filled in this value, and the operator left it as it was.
    Filled(String),
}

impl FormState {
    /// Applies the operator's input, and fills in what follows from it.
    pub(crate) fn apply(&mut self, input: &FormInput, places: &Places) {
        for (item, value) in &input.values {
            match value {
                InputValue::Typed(text) => self.provenance.set_typed(&mut self.draft, *item, text),
                InputValue::Filled(_) => self.draft.set(*item, ""),
            }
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
        if let Some(zone) = &input.zone {
            self.zone.clone_from(zone);
        }
        self.started_by = input.colleague.clone().or(self.started_by.take());
        self.edit = self.edit.max(input.edit);
        self.refill(places);
    }

    /// Replaces ANPR's answer, and with it the values that came from ANPR.
    pub(crate) fn set_answer(&mut self, answer: Option<AnprAnswer>, places: &Places) {
        if self.anpr_data().is_none() {
            self.provenance.expect_new_address(&self.draft);
        }
        self.answer = answer;
        self.refill(places);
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

    fn refill(&mut self, places: &Places) {
        let sources = self.sources(places);
        self.provenance.refill(&mut self.draft, &sources);
    }
}

impl FormInput {
    /// Returns the input with every filled value taken as typed.
    pub(super) fn all_accepted(&self) -> Self {
        let mut input = self.clone();
        for (_, value) in &mut input.values {
            if let InputValue::Filled(text) = value {
                *value = InputValue::Typed(std::mem::take(text));
            }
        }
        input
    }
}
