// SPDX-License-Identifier: Apache-2.0
//! Finds a state by its official name, such as `Repubblica di Serbia`, or by the words of its name in
//! another order, such as `Congo Repubblica Democratica`.

use std::collections::BTreeSet;

use crate::Place;
use crate::names::search_key;

const PARTICLES: &[&str] = &[
    "d", "degli", "dei", "del", "dell", "della", "delle", "dello", "di", "e", "ed", "of", "the",
];

/// The words that give a state's form of government.
const TITLES: &[&str] = &[
    "araba",
    "bolivariana",
    "confederazione",
    "cooperativa",
    "democratica",
    "federale",
    "federativa",
    "granducato",
    "hascemita",
    "islamica",
    "kingdom",
    "plurinazionale",
    "popolare",
    "principato",
    "regno",
    "republic",
    "repubblica",
    "socialista",
    "stato",
    "sultanato",
    "unita",
];

/// What official names have in place of a state's usual name.
const OFFICIAL_FORMS: &[(&str, &str)] = &[
    ("ellenica", "grecia"),
    ("elvetica", "svizzera"),
    ("francese", "francia"),
    ("gabonese", "gabon"),
    ("kirghisa", "kirghizistan"),
    ("libanese", "libano"),
    ("orientale uruguay", "uruguay"),
    ("portoghese", "portogallo"),
    ("siriana", "siria"),
    ("slovacca", "slovacchia"),
    ("stati uniti messicani", "messico"),
    ("togolese", "togo"),
    ("tunisina", "tunisia"),
    ("unito gran bretagna irlanda nord", "unito"),
];

/// The official names of former states that would otherwise be read as their successors.
const FORMER_STATES: &[(&str, &str)] = &[
    (
        "repubblica democratica germania",
        "repubblica democratica tedesca",
    ),
    ("repubblica democratica vietnam", "vietnam nord"),
];

/// The words of a name, in no order.
#[derive(PartialEq, Eq)]
struct Words {
    titles: BTreeSet<String>,
    others: BTreeSet<String>,
}

impl Words {
    fn of(name: &str) -> Self {
        let (titles, others) = name
            .split(|c: char| !c.is_alphanumeric())
            .map(search_key)
            .filter(|word| !word.is_empty() && !PARTICLES.contains(&word.as_str()))
            .partition(|word| TITLES.contains(&word.as_str()));
        Self { titles, others }
    }
}

/// Returns the periods of the state that `name` means. Returns none if it could mean two states.
pub(crate) fn find<'a>(states: impl Iterator<Item = &'a Place>, name: &str) -> Vec<&'a Place> {
    let mut typed = Words::of(name);
    if typed.others.is_empty() || typed.titles.len() + typed.others.len() < 2 {
        return Vec::new();
    }
    if let Some((_, usual)) = FORMER_STATES
        .iter()
        .find(|(official, _)| Words::of(official) == typed)
    {
        typed = Words::of(usual);
    }
    if let Some((_, usual)) = OFFICIAL_FORMS
        .iter()
        .find(|(official, _)| Words::of(official).others == typed.others)
    {
        typed.others = Words::of(usual).others;
    }
    let (mut same, mut with_more_titles) = (Vec::new(), Vec::new());
    let mut has_rival = false;
    for state in states {
        let own = Words::of(&state.name);
        let names: Vec<_> = state.aliases.split('|').map(Words::of).collect();
        let fits =
            |name: &Words| name.others == typed.others && name.titles.is_subset(&typed.titles);
        if own == typed || names.contains(&typed) {
            same.push(state);
        // A title in a state's usual name tells it from another: Repubblica di Cina is not the
        // Repubblica Popolare Cinese.
        } else if own.titles.is_subset(&typed.titles) && (fits(&own) || names.iter().any(fits)) {
            with_more_titles.push(state);
        } else if own.others == typed.others {
            // Repubblica Popolare di Corea has a title of one Korea, and all the titles of the other.
            has_rival |= own
                .titles
                .intersection(&typed.titles)
                .any(|title| title != "repubblica");
        }
    }
    let found = if same.is_empty() && !has_rival {
        with_more_titles
    } else {
        same
    };
    let is_one_state = found
        .iter()
        .all(|state| search_key(&state.name) == search_key(&found[0].name));
    if is_one_state { found } else { Vec::new() }
}

#[cfg(test)]
mod tests {
    use crate::Places;

    #[test]
    fn finds_states_by_official_name() {
        for (name, code) in [
            ("REPUBBLICA DI SERBIA", Some("Z158")),
            ("CONGO REPUBBLICA DEMOCRATICA", Some("Z312")),
            ("Repubblica del Congo", Some("Z311")),
            ("Repubblica Federale di Germania", Some("Z112")),
            ("Regno del Marocco", Some("Z330")),
            ("Repubblica Islamica dell'Iran", Some("Z224")),
            ("Repubblica Araba Siriana", Some("Z240")),
            ("Repubblica Democratica Popolare di Corea", Some("Z214")),
            (
                "Regno Unito di Gran Bretagna e Irlanda del Nord",
                Some("Z114"),
            ),
            ("GERMANIA REPUBBLICA DEMOCRATICA", Some("Z111")),
            ("Repubblica Democratica del Vietnam", Some("Z245")),
            ("Repubblica Popolare di Corea", None),
            ("Repubblica di Cina", None),
            ("Repubblica di Salò", None),
            ("Repubblica Federale", None),
        ] {
            let places = Places::built_in();
            assert_eq!(
                places.named(name).last().map(|state| &*state.code),
                code,
                "{name}"
            );
        }
    }
}
