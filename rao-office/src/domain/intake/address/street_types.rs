// SPDX-License-Identifier: Apache-2.0
//! Recognises street types, such as Via or Piazza, and their abbreviations.

use rao_places::search_key;

/// The street types that are recognised at the start of a street's name. The six most common come
/// first.
pub(crate) const STREET_TYPES: &[&str] = &[
    "Via",
    "Viale",
    "Piazza",
    "Corso",
    "Largo",
    "Vicolo",
    "Strada",
    "Piazzale",
    "Piazzetta",
    "Località",
    "Contrada",
    "Frazione",
    "Borgo",
    "Borgata",
    "Lungomare",
    "Lungotevere",
    "Lungarno",
    "Lungolago",
    "Salita",
    "Traversa",
    "Galleria",
    "Calle",
    "Campo",
    "Campiello",
    "Fondamenta",
    "Sestiere",
    "Regione",
    "Rione",
    "Vico",
    "Vicoletto",
    "Circonvallazione",
    "Cascina",
    "Stradone",
    "Villaggio",
    "Vocabolo",
    "Rue",
    "Avenue",
    "Place",
    "Route",
    "Chemin",
    "Hameau",
];

/// Abbreviations of street types. Each is recognised with or without its dots.
const ABBREVIATIONS: &[(&str, &str)] = &[
    ("v.", "Via"),
    ("v.le", "Viale"),
    ("p.za", "Piazza"),
    ("p.zza", "Piazza"),
    ("p.", "Piazza"),
    ("p.le", "Piazzale"),
    ("p.zle", "Piazzale"),
    ("p.zzale", "Piazzale"),
    ("p.tta", "Piazzetta"),
    ("p.zzetta", "Piazzetta"),
    ("c.so", "Corso"),
    ("l.go", "Largo"),
    ("v.lo", "Vicolo"),
    ("vic.", "Vicolo"),
    ("v.co", "Vico"),
    ("str.", "Strada"),
    ("s.da", "Strada"),
    ("loc.", "Località"),
    ("c.da", "Contrada"),
    ("contr.", "Contrada"),
    ("fraz.", "Frazione"),
    ("b.go", "Borgo"),
    ("b.ta", "Borgata"),
    ("l.mare", "Lungomare"),
    ("trav.", "Traversa"),
    ("gall.", "Galleria"),
    ("reg.", "Regione"),
    ("circ.ne", "Circonvallazione"),
    ("c.na", "Cascina"),
    ("voc.", "Vocabolo"),
];

/// A German street name has no separate type: it ends with the type or begins with a preposition.
const GERMAN_ENDINGS: &[&str] = &[
    "strasse",
    "str",
    "weg",
    "gasse",
    "platz",
    "allee",
    "steig",
    "stiege",
    "ring",
    "ufer",
    "promenade",
    "passage",
    "zone",
    "siedlung",
    "lauben",
    "graben",
    "gassl",
    "dorf",
];
const GERMAN_BEGINNINGS: &[&str] = &["am", "an", "auf", "im", "zum", "zur"];

/// Returns the street type that a word names, in full or abbreviated.
pub(crate) fn parse_street_type(word: &str) -> Option<&'static str> {
    let key = search_key(word);
    let in_full = STREET_TYPES
        .iter()
        .copied()
        .find(|kind| search_key(kind) == key);
    in_full.or_else(|| {
        ABBREVIATIONS
            .iter()
            .find(|(short, _)| search_key(short) == key)
            .map(|(_, kind)| *kind)
    })
}

/// Works like [`parse_street_type`] for the first word of a street name, but ignores `P.`, which
/// there is more often an initial, as in `P. Nenni`.
pub(crate) fn parse_leading_street_type(word: &str) -> Option<&'static str> {
    parse_street_type(word).filter(|_| search_key(word) != "p")
}

pub(crate) fn is_german(name: &str) -> bool {
    let street = name.split(',').next().unwrap_or_default();
    let (key, first) = (
        search_key(street),
        search_key(street.split(' ').next().unwrap_or_default()),
    );
    GERMAN_ENDINGS.iter().any(|ending| key.ends_with(ending))
        || GERMAN_BEGINNINGS.contains(&first.as_str())
}
