// SPDX-License-Identifier: Apache-2.0
//! Converts a citizen's data to OpenID Connect claims, in the SPID and CIE profiles, and to SPID's
//! SAML attributes.

use rao_places::{ABROAD, Places};
use rao_service::{clock, text};
use rao_token::{Gender, IcRequestData, IdCard};
use serde_json::{Value, json};

/// Builds `claims.spid`, `claims.cie` and `claims.saml`. Unknown values are left out.
pub(crate) fn for_every_profile(
    data: &IcRequestData,
    places: &Places,
    is_phone_verified: bool,
) -> Value {
    let person = data.person();
    let address = &person.address;
    let card = &person.id_card;
    let is_female = person.gender == Gender::Female;
    let comune = |code: &str, day| match places.nearest(code, day) {
        Some(place) if !place.is_state() => Some(place.name.clone()),
        _ if code.starts_with('Z') && rao_places::is_code(code) => None,
        _ => Some(code.to_owned()),
    };
    let county = |county: &str| Some(county.to_owned()).filter(|county| county != ABROAD);
    let postal_address = |country_claim: &str| {
        json!({
            "street_address": address.street(),
            "postal_code": address.postal_code,
            "locality": comune(&address.municipality, clock::today()),
            "region": county(&address.county),
            country_claim: places.country_code(&address.nation),
        })
    };
    let spid = json!({
        "given_name": person.name,
        "family_name": person.family_name,
        "place_of_birth": { "locality": person.place_of_birth, "region": person.county_of_birth },
        "birthdate": person.date_of_birth,
        "gender": if is_female { "female" } else { "male" },
        "https://attributes.eid.gov.it/fiscal_number": person.fiscal_number,
        "document_details": {
            "type": card.id_card_type,
            "document_number": card.id_card_doc_number,
            "issuer": { "name": card.id_card_issuer },
            "date_of_issuance": card.id_card_issue_date,
            "date_of_expiry": card.id_card_expiration_date,
        },
        "phone_number": person.mobile_phone.e164(),
        "email": person.email,
        "https://attributes.eid.gov.it/e_delivery_service": data.digital_address(),
        "address": postal_address("country_code"),
    });
    let cie = json!({
        "given_name": person.name,
        "family_name": person.family_name,
        "place_of_birth": {
            "locality": comune(&person.place_of_birth, person.date_of_birth.parse().unwrap_or_else(|_| clock::today())),
            "region": county(&person.county_of_birth),
            "country": places.country_code(&person.nation_of_birth),
        },
        "birthdate": person.date_of_birth,
        "gender": if is_female { "femmina" } else { "maschio" },
        "fiscal_number": person.fiscal_number.trim_start_matches("TINIT-"),
        "document_details": electronic_card(card),
        "phone_number": person.mobile_phone.e164(),
        "phone_number_verified": is_phone_verified,
        "email": person.email,
        // Half of the passphrase should have been sent to this address, but only the office knows
        // whether it was.
        "email_verified": false,
        "e_delivery_service": data.digital_address(),
        "address": postal_address("country"),
    });
    let saml = json!({
        "name": person.name,
        "familyName": person.family_name,
        "fiscalNumber": format!("TINIT-{}", person.fiscal_number.trim_start_matches("TINIT-")),
        "placeOfBirth": person.place_of_birth,
        "countyOfBirth": person.county_of_birth,
        "dateOfBirth": person.date_of_birth,
        "gender": if is_female { "F" } else { "M" },
        "email": person.email,
        "mobilePhone": person.mobile_phone.e164().trim_start_matches('+'),
        "digitalAddress": data.digital_address(),
        "idCard": saml_id_card(card),
        "domicileStreetAddress": address.street(),
        "domicilePostalCode": address.postal_code,
        "domicileMunicipality": comune(&address.municipality, clock::today()),
        "domicileProvince": address.county,
        "domicileNation": places.country_code(&address.nation),
    });
    without_unknowns(json!({ "spid": spid, "cie": cie, "saml": saml }))
}

/// Builds the claims about a person that the ID token and the userinfo reply both have.
pub(crate) fn for_oidc(data: &IcRequestData, places: &Places, is_phone_verified: bool) -> Value {
    let mut profiles = for_every_profile(data, places, is_phone_verified);
    let mut claims = profiles["spid"].take();
    // Keycloak reads a dot in a claim's name as nesting, so each name that is a URL gets a plain twin.
    for name in ["fiscal_number", "e_delivery_service"] {
        claims[name] = claims[format!("https://attributes.eid.gov.it/{name}")].clone();
    }
    for name in ["phone_number_verified", "email_verified"] {
        claims[name] = profiles["cie"][name].take();
    }
    claims["saml"] = profiles["saml"].take();
    without_unknowns(claims)
}

/// Joins the document's five parts with single spaces. Spaces inside a part are removed, so that a
/// reader can split the text again. Returns `None` if a part is empty.
fn saml_id_card(card: &IdCard) -> Option<String> {
    let parts = [
        &card.id_card_type,
        &card.id_card_doc_number,
        &card.id_card_issuer,
        &card.id_card_issue_date,
        &card.id_card_expiration_date,
    ]
    .map(|part| part.replace(char::is_whitespace, ""));
    (!parts.contains(&String::new())).then(|| parts.join(" "))
}

/// Returns `document_details` for an electronic identity card, which is recognised by the format of
/// its number. The CIE profile allows no other document.
fn electronic_card(card: &IdCard) -> Option<Value> {
    let number = &card.id_card_doc_number;
    let has_its_form = text::shape(number) == "AA99999AA" && !number.contains(char::is_lowercase);
    (card.id_card_type == "cartaIdentita" && has_its_form).then(|| {
        json!({
            "type": "cie",
            "document_number": card.id_card_doc_number,
            "issuer": { "name": "mint", "country_code": "ITA" },
            "date_of_issuance": card.id_card_issue_date,
            "date_of_expiry": card.id_card_expiration_date,
        })
    })
}

fn without_unknowns(value: Value) -> Value {
    let Value::Object(members) = value else {
        return value;
    };
    let members = members
        .into_iter()
        .map(|(name, value)| (name, without_unknowns(value)));
    members
        .filter(|(_, value)| ![Value::Null, json!(""), json!({})].contains(value))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn card(number: &str, issuer: &str) -> IdCard {
        IdCard {
            id_card_type: "cartaIdentita".to_owned(),
            id_card_doc_number: number.to_owned(),
            id_card_issuer: issuer.to_owned(),
            id_card_issue_date: "2024-03-20".to_owned(),
            id_card_expiration_date: "2034-06-17".to_owned(),
        }
    }

    #[test]
    fn saml_id_card_has_five_parts_or_is_left_out() {
        assert_eq!(
            saml_id_card(&card("CB 48213 ZK", "comune Vignola")).as_deref(),
            Some("cartaIdentita CB48213ZK comuneVignola 2024-03-20 2034-06-17")
        );
        assert_eq!(saml_id_card(&card("CB48213ZK", " ")), None);
    }

    #[test]
    fn saml_attributes_have_the_formats_of_the_spid_table() -> anyhow::Result<()> {
        let token = rao_mint::Mint::new(&rao_mint::PKI_FIXTURE.office)?
            .model_b(1, 0)
            .with_data("person.idCard", json!(card("CB48213ZK", "comuneVignola")))
            .with_data(
                "spidAttributes.optionalAttributes",
                json!({ "digitalAddress": "one@pec.example.it" }),
            );
        let person = certs_test::Person::numbered(1);
        let claims = for_every_profile(
            &serde_json::from_value(token.data)?,
            &Places::built_in(),
            false,
        );
        let expected = json!({
            "name": person.name,
            "familyName": person.family_name,
            "fiscalNumber": format!("TINIT-{}", person.fiscal_code),
            "placeOfBirth": "L885",
            "countyOfBirth": "MO",
            "dateOfBirth": "1980-06-17",
            "gender": "F",
            "email": person.email,
            "mobilePhone": "393470001234",
            "digitalAddress": "one@pec.example.it",
            "idCard": "cartaIdentita CB48213ZK comuneVignola 2024-03-20 2034-06-17",
            "domicileStreetAddress": "Via Inventata 3/b",
            "domicilePostalCode": "00129",
            "domicileMunicipality": "Roma",
            "domicileProvince": "RM",
            "domicileNation": "IT",
        });
        assert_eq!(claims["saml"], expected);
        Ok(())
    }

    #[test]
    fn recognises_cie_by_number_format() {
        let is_cie = |number| electronic_card(&card(number, "comuneVignola")).is_some();
        assert_eq!(
            ["CB48213ZK", "cb48213zk", "CB4821300"].map(is_cie),
            [true, false, false]
        );
    }
}
