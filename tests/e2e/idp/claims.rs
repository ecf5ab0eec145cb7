// SPDX-License-Identifier: Apache-2.0
//! Tests the SPID and CIE claims that the back-end API gives for a redeemed token.

use crate::prelude::*;

#[tokio::test]
async fn claims_follow_spid_and_cie_profiles() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, mint) = (world.idp.serve().await?, world.mint()?);
    let claims = async |token: rao_tests::mint::TokenBuilder| {
        world.api.upload(token.seal()).await?;
        anyhow::Ok(world.api.redeem(token.fiscal_code(), PASSPHRASE).await?.1["claims"].take())
    };
    let citizen = Citizen::numbered(1);
    let expected = json!({
        "spid": {
            "given_name": citizen.name,
            "family_name": citizen.family_name,
            "birthdate": "1980-06-17",
            "gender": "female",
            "place_of_birth": { "locality": "L885", "region": "MO" },
            "https://attributes.eid.gov.it/fiscal_number": format!("TINIT-{}", citizen.fiscal_code),
            "document_details": {
                "type": "cartaIdentita",
                "document_number": "CB48213ZK",
                "issuer": { "name": "comuneVignola" },
                "date_of_issuance": "2023-03-20",
                "date_of_expiry": "2032-06-17",
            },
            "phone_number": "+393470001234", "email": citizen.email,
            "address": {
                "street_address": "Via Inventata 3/b",
                "postal_code": "00129",
                "locality": "Roma",
                "region": "RM",
                "country_code": "IT",
            },
        },
        "cie": {
            "given_name": citizen.name,
            "family_name": citizen.family_name,
            "birthdate": "1980-06-17",
            "gender": "femmina",
            "place_of_birth": { "locality": "Vignola", "region": "MO", "country": "IT" },
            "fiscal_number": citizen.fiscal_code,
            "document_details": {
                "type": "cie",
                "document_number": "CB48213ZK",
                "issuer": { "name": "mint", "country_code": "ITA" },
                "date_of_issuance": "2023-03-20",
                "date_of_expiry": "2032-06-17",
            },
            "phone_number": "+393470001234",
            "phone_number_verified": false,
            "email": citizen.email,
            "email_verified": false,
            "address": {
                "street_address": "Via Inventata 3/b",
                "postal_code": "00129",
                "locality": "Roma",
                "region": "RM",
                "country": "IT",
            },
        },
    });
    let found = claims(mint.model_b(1, 0)).await?;
    for profile in ["spid", "cie"] {
        assert_eq!(found[profile], expected[profile]);
    }

    let changes = [
        ("address.municipality", "Z112"),
        ("address.county", "EE"),
        ("address.nation", "Z112"),
        ("placeOfBirth", "Z118"),
        ("countyOfBirth", "EE"),
        ("nationOfBirth", "Z118"),
        ("idCard.idCardType", "passaporto"),
    ];
    let abroad = claims(
        changes
            .iter()
            .fold(mint.model_b(2, 0), |token, (path, value)| {
                token.with_data(&format!("person.{path}"), *value)
            }),
    )
    .await?;
    assert_eq!(
        ["domicileMunicipality", "domicileProvince", "domicileNation"]
            .map(|name| abroad["saml"][name].as_str()),
        [None, Some("EE"), Some("DE")]
    );
    assert_eq!(
        abroad["spid"]["address"],
        json!({ "street_address": "Via Inventata 3/b", "postal_code": "00129", "country_code": "DE" })
    );
    assert_eq!(
        (
            abroad["cie"].get("place_of_birth"),
            abroad["cie"].get("document_details")
        ),
        (None, None)
    );
    Ok(())
}
