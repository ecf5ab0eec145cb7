// SPDX-License-Identifier: Apache-2.0
//! Provides invented citizens for the demo and the tests.

use certs_test::Person;
use jiff::ToSpan;
use rao_service::clock;
use serde_json::{Value, json};

/// An invented woman, born in Vignola on 17 June 1980.
#[derive(Debug, Clone)]
pub struct Citizen {
    pub name: String,
    pub family_name: String,
    pub fiscal_code: String,
    pub email: String,
}

impl From<Person> for Citizen {
    fn from(
        Person {
            name,
            family_name,
            fiscal_code,
            email,
        }: Person,
    ) -> Self {
        Self {
            name,
            family_name,
            fiscal_code,
            email,
        }
    }
}

impl Citizen {
    /// Returns a citizen with this name. `letters` are the first six characters of her fiscal code.
    pub fn named(name: &str, family_name: &str, letters: &str) -> Self {
        Person::named(name, family_name, letters).into()
    }

    /// Returns a different citizen for each number under 85 million.
    pub fn numbered(number: u32) -> Self {
        Person::numbered(number).into()
    }

    /// Returns the values that a clerk would type at the counter, by field name.
    pub fn form(&self) -> Vec<(&'static str, String)> {
        let in_years = |years: i64| {
            clock::today()
                .saturating_add(years.years())
                .strftime("%d/%m/%Y")
                .to_string()
        };
        let fixed = [
            ("identificationType", "TS"),
            ("fiscalNumber", self.fiscal_code.as_str()),
            ("identificationSerialCode", "80380000800123456784"),
            ("identificationExpirationDate", &in_years(3)),
            ("familyName", &self.family_name),
            ("name", &self.name),
            ("idCardType", "cartaIdentita"),
            ("idCardDocNumber", "CB48213ZK"),
            ("idCardIssuer", "Comune di Vignola"),
            ("idCardIssueDate", &in_years(-3)),
            ("idCardExpirationDate", &in_years(6)),
            ("addressType", "Via"),
            ("addressName", "Inventata"),
            ("addressNumber", "3/b"),
            ("postalCode", "00129"),
            ("municipality", "Roma"),
            ("email", &self.email),
            ("emailAgain", &self.email),
            ("phoneNumber", "347 000 1234"),
            ("phoneNumberAgain", "3470001234"),
        ];
        fixed.map(|(name, value)| (name, value.to_owned())).into()
    }

    /// Returns her citizen file, the input of `rao-office issue`.
    pub fn file(&self) -> Value {
        to_file(self.form())
    }
}

/// Converts the values of the counter's form to a citizen file.
pub(crate) fn to_file(form: Vec<(&str, String)>) -> Value {
    let mut file = json!({});
    for (name, value) in form
        .into_iter()
        .filter(|(name, _)| !name.ends_with("Again"))
    {
        let person = &mut file["spidAttributes"]["mandatoryAttributes"];
        match name {
            _ if name.starts_with("identification") => {
                file["electronicIdentification"][name] = value.into()
            }
            _ if name.starts_with("idCard") => person["idCard"][name] = value.into(),
            "phoneNumber" => person["mobilePhone"][name] = value.into(),
            "fiscalNumber" | "familyName" | "name" | "email" => person[name] = value.into(),
            _ => person["address"][name] = value.into(),
        }
    }
    file
}
