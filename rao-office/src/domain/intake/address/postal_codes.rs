// SPDX-License-Identifier: Apache-2.0
//! Compares an Italian postal code (CAP) with the county of its address.

use rao_token::Address;

use crate::domain::intake::{FormField, Problem};

/// The first two digits of a postal code, each with the counties that use them. Sardinia's counties
/// have changed often, and its postal codes did not follow them.
const PREFIXES: &str = "00 RM, 01 VT, 02 RI, 03 FR, 04 LT, 05 TR, 06 PG, 07 SS OT, 08 NU OG OR CA SU SS OT, \
    09 CA CI OR SU VS, 10 TO, 11 AO, 12 CN, 13 VC BI, 14 AT, 15 AL, 16 GE, 17 SV, 18 IM, 19 SP, 20 MI MB, 21 VA, \
    22 CO, 23 SO LC, 24 BG, 25 BS, 26 CR LO, 27 PV, 28 NO VB, 29 PC, 30 VE, 31 TV, 32 BL, 33 UD PN, 34 TS GO, \
    35 PD, 36 VI, 37 VR, 38 TN, 39 BZ, 40 BO, 41 MO, 42 RE, 43 PR, 44 FE, 45 RO, 46 MN, 47 FC RN, 48 RA, 50 FI, \
    51 PT, 52 AR, 53 SI, 54 MS, 55 LU, 56 PI, 57 LI, 58 GR, 59 PO, 60 AN, 61 PU, 62 MC, 63 AP FM, 64 TE, 65 PE, \
    66 CH, 67 AQ, 70 BA, 71 FG, 72 BR, 73 LE, 74 TA, 75 MT, 76 BT, 80 NA, 81 CE, 82 BN, 83 AV, 84 SA, 85 PZ, \
    86 CB IS, 87 CS, 88 CZ KR, 89 RC VV, 90 PA, 91 TP, 92 AG, 93 CL, 94 EN, 95 CT, 96 SR, 97 RG, 98 ME";

/// Returns a warning if the postal code is not one of the address's county. It is not an error,
/// because a few places are served from a neighbouring county.
pub(crate) fn check_postal_code(address: &Address) -> Option<Problem> {
    let usual = prefixes_of(&address.county);
    let is_usual = usual
        .iter()
        .any(|prefix| address.postal_code.starts_with(prefix));
    (!usual.is_empty() && !is_usual).then(|| {
        Problem::new(
            FormField::PostalCode,
            "problem.postal_code_of_other_county",
            &[&address.county, &usual.join(", ")],
        )
    })
}

fn prefixes_of(county: &str) -> Vec<&'static str> {
    PREFIXES
        .split(", ")
        .filter_map(|entry| entry.split_once(' '))
        .filter(|(_, counties)| counties.split(' ').any(|each| each == county))
        .map(|(prefix, _)| prefix)
        .collect()
}

#[cfg(test)]
mod tests {
    use rao_places::Places;

    use super::*;

    fn is_questioned(postal_code: &str, county: &str) -> bool {
        let address = Address {
            address_type: String::new(),
            address_name: String::new(),
            address_number: String::new(),
            postal_code: postal_code.to_owned(),
            municipality: String::new(),
            county: county.to_owned(),
            nation: String::new(),
        };
        check_postal_code(&address).is_some()
    }

    #[test]
    fn questions_only_a_code_of_another_county() {
        assert!(is_questioned("20124", "RM"));
        for (code, county) in [
            ("00129", "RM"),
            ("20900", "MB"),
            ("09170", "OR"),
            ("75016", "EE"),
        ] {
            assert!(!is_questioned(code, county), "{code}");
        }
    }

    #[test]
    fn knows_every_current_county() {
        let places = Places::built_in();
        let current = places
            .periods()
            .iter()
            .filter(|place| place.until.is_none() && !place.is_state());
        for place in current {
            assert!(!prefixes_of(&place.county).is_empty(), "{}", place.county);
        }
    }
}
