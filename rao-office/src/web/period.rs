// SPDX-License-Identifier: Apache-2.0
//! Parses and renders the date range by which a page is filtered.

use jiff::civil::Date;
use rao_web::Field;

use super::page::Page;
use crate::domain::intake::{FieldError, parse_date};

/// A date range. Either end may be left blank.
pub(crate) struct Period {
    pub(crate) from: Option<Date>,
    pub(crate) until: Option<Date>,
}

impl Period {
    pub(crate) fn parse(from: &str, until: &str) -> Result<Self, Vec<FieldError>> {
        let mut errors = Vec::new();
        let [from, until] = [("from", from), ("until", until)].map(|(field, typed)| {
            let day = Some(typed.trim())
                .filter(|typed| !typed.is_empty())
                .map(parse_date)?;
            day.inspect_err(|_| {
                errors.push(FieldError {
                    field,
                    key: "problem.bad_date",
                })
            })
            .ok()
        });
        errors.extend(FieldError::unless(
            from.zip(until).is_none_or(|(from, until)| from <= until),
            "until",
            "list.backwards",
        ));
        if errors.is_empty() {
            Ok(Self { from, until })
        } else {
            Err(errors)
        }
    }

    pub(crate) fn fields(
        page: &Page,
        from: &str,
        until: &str,
        errors: &[FieldError],
    ) -> [Field; 2] {
        [("from", "list.from", from), ("until", "list.until", until)].map(|(name, label, value)| {
            let field = Field::new(name, page.t(label)).value(value).class("w2");
            field
                .error(page.field_error(errors, name))
                .with(page.t("identify.date_placeholder"))
        })
    }
}
