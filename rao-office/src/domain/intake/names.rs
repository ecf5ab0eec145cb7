// SPDX-License-Identifier: Apache-2.0
//! Validates the given name and the family name, and compares them with the fiscal code.

use super::fiscal_code::DecodedFiscalCode;
use super::{FormField, Intake, text};

const MAX_NAME_CHARACTERS: usize = 100;

/// A person's names. One may be empty, because some people have only one.
pub(super) struct Names {
    pub(super) name: String,
    pub(super) family_name: String,
}

impl Intake<'_> {
    pub(super) fn names(&mut self, code: Option<&DecodedFiscalCode>) -> Option<Names> {
        let family_name = self.name(FormField::FamilyName, FormField::Name, code);
        let name = self.name(FormField::Name, FormField::FamilyName, code);
        let name = name?;
        let family_name = family_name?;
        if let Some(code) = code {
            let differing = [
                (FormField::FamilyName, &family_name),
                (FormField::Name, &name),
            ]
            .map(|(item, value)| {
                (!code.matches_name(value, item == FormField::Name)).then_some(item)
            });
            let are_swapped =
                code.matches_name(&name, false) && code.matches_name(&family_name, true);
            for item in differing.into_iter().flatten() {
                self.warn(
                    item,
                    if are_swapped {
                        "problem.names_swapped"
                    } else {
                        "problem.name_differs_from_code"
                    },
                    &[],
                );
            }
        }
        Some(Names { name, family_name })
    }

    fn name(
        &mut self,
        item: FormField,
        other: FormField,
        code: Option<&DecodedFiscalCode>,
    ) -> Option<String> {
        let typed = self.optional(item)?;
        if typed.is_empty() {
            let code_has_none =
                code.is_some_and(|code| code.matches_name("", item == FormField::Name));
            if !code_has_none || !self.draft.get(other).contains(char::is_alphabetic) {
                return self.error(item, "problem.required", &[]);
            }
            self.warn(item, "problem.no_name", &[]);
        } else if let Some(stray) = text::find_invalid_character(&typed, " '-.,:/()") {
            return self.error(item, "problem.stray_character", &[&stray]);
        } else if !typed
            .trim_start_matches('\'')
            .starts_with(char::is_alphabetic)
        {
            return self.error(
                item,
                "problem.stray_character",
                &[&typed.chars().take(1).collect::<String>()],
            );
        } else if typed.chars().count() > MAX_NAME_CHARACTERS {
            return self.error(item, "problem.too_long", &[]);
        } else if let Some(rare) = text::find_invalid_character(&typed, " '-.,:") {
            self.warn(item, "problem.rare_in_names", &[&rare]);
        }
        Some(text::to_title_case(&typed))
    }
}
