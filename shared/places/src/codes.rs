// SPDX-License-Identifier: Apache-2.0
//! Looks up places by ISTAT code and by two-letter county (provincia) code.

/// Returns the cadastral code for the ISTAT code that ANPR uses: six digits for an existing comune,
/// or three for a state. Returns `None` if the code is unknown.
pub fn from_istat(code: &str) -> Option<&'static str> {
    include_str!("../istat.csv")
        .lines()
        .find_map(|line| line.strip_prefix(code)?.strip_prefix(','))
}

/// Returns a county's chief town, such as `Modena` for `MO`, or `None` if the county is unknown.
pub fn chief_town(county: &str) -> Option<&'static str> {
    CHIEF_TOWNS
        .split(',')
        .find_map(|entry| entry.trim_start().strip_prefix(county)?.strip_prefix(' '))
}

const CHIEF_TOWNS: &str = "AG Agrigento, AL Alessandria, AN Ancona, AO Aosta, AP Ascoli Piceno, AQ L'Aquila, \
    AR Arezzo, AT Asti, AV Avellino, BA Bari, BG Bergamo, BI Biella, BL Belluno, BN Benevento, BO Bologna, \
    BR Brindisi, BS Brescia, BT Barletta, BZ Bolzano, CA Cagliari, CB Campobasso, CE Caserta, CH Chieti, \
    CI Carbonia, CL Caltanissetta, CN Cuneo, CO Como, CR Cremona, CS Cosenza, CT Catania, CZ Catanzaro, EN Enna, \
    FC Forlì, FE Ferrara, FG Foggia, FI Firenze, FM Fermo, FO Forlì, FR Frosinone, GE Genova, GO Gorizia, \
    GR Grosseto, IM Imperia, IS Isernia, KR Crotone, LC Lecco, LE Lecce, LI Livorno, LO Lodi, LT Latina, LU Lucca, \
    MB Monza, MC Macerata, ME Messina, MI Milano, MN Mantova, MO Modena, MS Massa, MT Matera, NA Napoli, NO Novara, \
    NU Nuoro, OG Lanusei, OR Oristano, OT Olbia, PA Palermo, PC Piacenza, PD Padova, PE Pescara, PG Perugia, PI Pisa, \
    PN Pordenone, PO Prato, PR Parma, PS Pesaro, PT Pistoia, PU Pesaro, PV Pavia, PZ Potenza, RA Ravenna, \
    RC Reggio Calabria, RE Reggio Emilia, RG Ragusa, RI Rieti, RM Roma, RN Rimini, RO Rovigo, SA Salerno, SI Siena, \
    SO Sondrio, SP La Spezia, SR Siracusa, SS Sassari, SU Carbonia, SV Savona, TA Taranto, TE Teramo, TN Trento, \
    TO Torino, TP Trapani, TR Terni, TS Trieste, TV Treviso, UD Udine, VA Varese, VB Verbania, VC Vercelli, \
    VE Venezia, VI Vicenza, VR Verona, VS Sanluri, VT Viterbo, VV Vibo Valentia";

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Places;

    #[test]
    fn istat_codes_map_to_known_places() {
        let found = ["058091", "024129", "271", "218", "998", "0580", ""].map(from_istat);
        assert_eq!(
            found,
            [
                Some("H501"),
                Some("M439"),
                Some("Z158"),
                Some("Z113"),
                None,
                None,
                None
            ]
        );
        let (places, table) = (Places::built_in(), include_str!("../istat.csv"));
        assert!(
            table
                .lines()
                .all(|line| !places.history(&line[line.len() - 4..]).is_empty())
        );
    }

    #[test]
    fn every_current_county_contains_its_chief_town() {
        let places = Places::built_in();
        for comune in places
            .periods()
            .iter()
            .filter(|place| place.until.is_none() && !place.is_state())
        {
            let town = chief_town(&comune.county).unwrap_or_else(|| panic!("{}", comune.county));
            assert!(
                places
                    .named(town)
                    .iter()
                    .any(|place| place.county == comune.county),
                "{town}"
            );
        }
    }
}
