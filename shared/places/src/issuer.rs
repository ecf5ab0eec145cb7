// SPDX-License-Identifier: Apache-2.0
//! Converts a document's issuer from the single-word form in a token to readable Italian.

use crate::{Place, Places, is_code, search_key};

/// The articles, prepositions and conjunctions that a token leaves out of an issuer's name.
pub const ISSUER_PARTICLES: &[&str] = &[
    "a", "ad", "ai", "al", "all", "alla", "alle", "con", "d", "da", "dal", "dall", "de", "degli",
    "dei", "del", "dell", "della", "delle", "dello", "di", "e", "ed", "gli", "i", "il", "in", "l",
    "la", "le", "lo", "nei", "nel", "nell", "nella", "per", "presso", "su", "sul", "sull", "sulla",
];

/// Authorities whose name is followed by a place, as a search key and a display name.
const LOCAL_AUTHORITIES: [(&str, &str); 9] = [
    ("comune", "Comune"),
    ("questura", "Questura"),
    ("prefettura", "Prefettura"),
    ("motorizzazionecivile", "Motorizzazione civile"),
    ("motorizzazione", "Motorizzazione"),
    ("capitaneriaporto", "Capitaneria di porto"),
    ("consolatogenerale", "Consolato generale"),
    ("consolato", "Consolato"),
    ("ambasciata", "Ambasciata"),
];

const NATIONAL_AUTHORITIES: [(&str, &str); 9] = [
    ("ministerointerno", "Ministero dell'Interno"),
    ("ministerotrasporti", "Ministero dei Trasporti"),
    (
        "ministeroinfrastrutturetrasporti",
        "Ministero delle Infrastrutture e dei Trasporti",
    ),
    ("ministerodifesa", "Ministero della Difesa"),
    ("ministerogiustizia", "Ministero della Giustizia"),
    ("ministeroesteri", "Ministero degli Affari Esteri"),
    ("ministeroaffariesteri", "Ministero degli Affari Esteri"),
    ("ministroaffariesteri", "Ministro degli Affari Esteri"),
    ("inps", "INPS"),
];

/// Converts `comuneForlì` to `Comune di Forlì`. An unknown authority only gets spaces between its
/// words and a capital first letter.
pub fn issuer_name(joined: &str, places: &Places) -> String {
    let key = search_key(joined);
    let code = joined
        .to_ascii_uppercase()
        .strip_prefix("C_")
        .filter(|code| is_code(code))
        .map(str::to_owned);
    if let Some(comune) = code.and_then(|code| places.history(&code).last()) {
        return format!("Comune di {}", comune.name);
    }
    if let Some((_, name)) = NATIONAL_AUTHORITIES.iter().find(|(known, _)| *known == key) {
        return (*name).to_owned();
    }
    let local = LOCAL_AUTHORITIES.iter().find_map(|(start, authority)| {
        let rest = joined
            .get(start.len()..)
            .filter(|_| key.starts_with(start))?
            .trim_start();
        let spelt = split_camel_case(rest);
        let without_preposition = spelt.strip_prefix("Di ").unwrap_or(&spelt);
        let known = [&spelt, without_preposition]
            .into_iter()
            .find_map(|name| place_name(name, places));
        let place = known.or_else(|| {
            rest.starts_with(char::is_uppercase)
                .then(|| without_preposition.to_owned())
        })?;
        Some(format!("{authority} di {place}"))
    });
    local.unwrap_or_else(|| split_camel_case(joined))
}

/// Returns the official spelling of a place, if only one spelling matches. The single-word form has
/// lost articles and prepositions, such as `La` and `nell'`. A current name comes before a former one.
fn place_name(name: &str, places: &Places) -> Option<String> {
    let is_current = |place: &&Place| place.until.is_none();
    let all = places.named(name);
    let mut named: Vec<_> = all.iter().copied().filter(is_current).collect();
    if named.is_empty() {
        let key = search_key(name);
        let current = places.periods().iter().filter(is_current);
        named = current
            .filter(|place| key_without_particles(&place.name) == key)
            .collect();
    }
    if named.is_empty() {
        named = all;
    }
    let first = &named.first()?.name;
    named
        .iter()
        .all(|place| search_key(&place.name) == search_key(first))
        .then(|| first.clone())
}

/// Returns the search key of a name without its articles and prepositions. The last word always
/// stays.
fn key_without_particles(name: &str) -> String {
    let mut words: Vec<_> = name
        .split([' ', '\'', '-', '/'])
        .filter(|word| !word.is_empty())
        .map(search_key)
        .collect();
    let last = words.pop();
    words.retain(|word| !ISSUER_PARTICLES.contains(&word.as_str()));
    words.into_iter().chain(last).collect()
}

fn split_camel_case(joined: &str) -> String {
    let (mut words, mut after_small_letter) = (String::new(), false);
    for letter in joined.chars() {
        if letter.is_uppercase() && after_small_letter {
            words.push(' ');
        }
        words.push(if words.is_empty() {
            letter.to_ascii_uppercase()
        } else {
            letter
        });
        after_small_letter = letter.is_lowercase();
    }
    words
}

#[cfg(test)]
mod tests {
    #[test]
    fn formats_issuer_as_printed_on_document() {
        for (joined, expected) in [
            ("comuneForlì", "Comune di Forlì"),
            ("comuneForli", "Comune di Forlì"),
            ("comuneReggioEmilia", "Comune di Reggio nell'Emilia"),
            ("comuneSpezia", "Comune di La Spezia"),
            ("questuraAquila", "Questura di L'Aquila"),
            ("comuneSanPietroGu", "Comune di San Pietro in Gu"),
            ("comuneDiRoma", "Comune di Roma"),
            ("c_h501", "Comune di Roma"),
            ("questuraLAquila", "Questura di L'Aquila"),
            ("motorizzazioneRoma", "Motorizzazione di Roma"),
            ("consolatoBuenosAires", "Consolato di Buenos Aires"),
            ("ministeroInterno", "Ministero dell'Interno"),
            ("ministeroTrasporti", "Ministero dei Trasporti"),
            ("comune", "Comune"),
            ("stadtMünchen", "Stadt München"),
        ] {
            assert_eq!(
                super::issuer_name(joined, &crate::Places::built_in()),
                expected
            );
        }
    }
}
