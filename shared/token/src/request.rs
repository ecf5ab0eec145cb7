// SPDX-License-Identifier: Apache-2.0
//! Defines `ICRequestData`, the citizen's data that a token carries in encrypted form.

use serde::{Deserialize, Deserializer, Serialize};

use crate::UnixTime;

/// The data that an office attests about a citizen (§2). Deserialisation accepts every known
/// variant, and serialisation writes the canonical form.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct IcRequestData {
    pub info: Info,
    pub electronic_identification: Identification,
    pub spid_attributes: SpidAttributes,
}

impl IcRequestData {
    /// Returns the mandatory attributes.
    pub fn person(&self) -> &Person {
        &self.spid_attributes.mandatory_attributes
    }

    /// Returns the certified email address (PEC), or `None` if it is missing or empty.
    pub fn digital_address(&self) -> Option<&str> {
        let address = self
            .spid_attributes
            .optional_attributes
            .as_ref()?
            .digital_address
            .as_deref()?;
        Some(address).filter(|address| !address.is_empty())
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Info {
    pub id: String,
    #[serde(deserialize_with = "crate::instant::deserialize")]
    pub issue_instant: UnixTime,
    pub issuer: Issuer,
}

/// The issuing office's IPA code, and an internal reference that only that office interprets.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Issuer {
    pub issuer_code: String,
    #[serde(
        default,
        deserialize_with = "empty_for_null",
        skip_serializing_if = "String::is_empty"
    )]
    pub issuer_internal_reference: String,
}

/// The means by which the fiscal code was verified. A missing value is the string `null`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Identification {
    pub identification_type: IdentificationType,
    #[serde(deserialize_with = "word_for_null")]
    pub identification_serial_code: String,
    #[serde(deserialize_with = "word_for_null")]
    pub identification_expiration_date: String,
}

impl Identification {
    /// The placeholder for a serial code or an expiry date that does not exist.
    pub const NONE: &str = "null";
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum IdentificationType {
    /// The health card.
    Ts,
    /// The fiscal-code card.
    Cf,
    /// A response from ANPR, the national population registry.
    Anpr,
    /// A consulate's certificate, for residents abroad.
    Aire,
}

impl IdentificationType {
    /// Returns the name as it is written in a token.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ts => "TS",
            Self::Cf => "CF",
            Self::Anpr => "ANPR",
            Self::Aire => "AIRE",
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SpidAttributes {
    pub mandatory_attributes: Person,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub optional_attributes: Option<OptionalAttributes>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Person {
    pub name: String,
    pub family_name: String,
    pub place_of_birth: String,
    pub county_of_birth: String,
    pub nation_of_birth: String,
    pub date_of_birth: String,
    pub gender: Gender,
    pub fiscal_number: String,
    pub email: String,
    pub id_card: IdCard,
    pub mobile_phone: MobilePhone,
    pub address: Address,
}

impl Person {
    /// Returns the given name followed by the family name. Either may be empty.
    pub fn full_name(&self) -> String {
        format!("{} {}", self.name, self.family_name)
            .trim()
            .to_owned()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Gender {
    #[serde(rename = "F")]
    Female,
    #[serde(rename = "M")]
    Male,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct IdCard {
    pub id_card_type: String,
    pub id_card_doc_number: String,
    pub id_card_issuer: String,
    pub id_card_issue_date: String,
    pub id_card_expiration_date: String,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct MobilePhone {
    pub country_calling_code: String,
    pub phone_number: String,
}

impl MobilePhone {
    /// Returns the number in international form, such as `+393470001234`.
    pub fn e164(&self) -> String {
        format!("{}{}", self.country_calling_code, self.phone_number)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", from = "ReceivedAddress")]
pub struct Address {
    pub address_type: String,
    pub address_name: String,
    pub address_number: String,
    pub postal_code: String,
    pub municipality: String,
    pub county: String,
    pub nation: String,
}

impl Address {
    /// Returns the street's type, name and number, such as `Via Liszt 21`.
    pub fn street(&self) -> String {
        let parts = [&self.address_type, &self.address_name, &self.address_number];
        parts
            .iter()
            .flat_map(|part| part.split_whitespace())
            .collect::<Vec<_>>()
            .join(" ")
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct OptionalAttributes {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub digital_address: Option<String>,
}

/// An address as it is received. §2 names a member `type`, but the specification's example names it
/// `addressType`, so an issuer may send either or both.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ReceivedAddress {
    address_type: Option<String>,
    r#type: Option<String>,
    address_name: String,
    address_number: String,
    postal_code: String,
    municipality: String,
    county: String,
    nation: String,
}

impl From<ReceivedAddress> for Address {
    fn from(received: ReceivedAddress) -> Self {
        Self {
            address_type: received
                .address_type
                .or(received.r#type)
                .unwrap_or_default(),
            address_name: received.address_name,
            address_number: received.address_number,
            postal_code: received.postal_code,
            municipality: received.municipality,
            county: received.county,
            nation: received.nation,
        }
    }
}

fn empty_for_null<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    Ok(Option::deserialize(deserializer)?.unwrap_or_default())
}

fn word_for_null<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    Ok(Option::deserialize(deserializer)?.unwrap_or_else(|| Identification::NONE.to_owned()))
}
