// SPDX-License-Identifier: Apache-2.0
//! Holds the table of places and searches it by code, date and name.

use std::collections::HashSet;
use std::sync::{Arc, LazyLock, OnceLock};

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use crate::names::{search_key, short_keys};
use crate::{ABROAD, ITALY, built_in, state_names};

/// One period in the history of a comune or a state. Both dates are inclusive.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Place {
    pub code: String,
    pub name: String,
    pub county: String,
    pub from: Date,
    pub until: Option<Date>,
    /// The ISO 3166-1 alpha-2 code. It is empty for the Channel Islands, and can be empty for a
    /// state that no longer exists.
    pub country: String,
    /// Other names, separated by `|`.
    pub aliases: String,
}

impl Place {
    /// Returns whether this is a foreign state.
    pub fn is_state(&self) -> bool {
        self.county == ABROAD
    }

    /// Returns whether the period includes `day`.
    pub fn exists_on(&self, day: Date) -> bool {
        self.days_from(day) == 0
    }

    /// Returns the name and county of a comune, such as `Vignola (MO)`, or only the name of a
    /// state.
    pub fn label(&self) -> String {
        if self.is_state() {
            self.name.clone()
        } else {
            format!("{} ({})", self.name, self.county)
        }
    }

    fn days_from(&self, day: Date) -> i64 {
        let nearest = day.min(self.until.unwrap_or(Date::MAX)).max(self.from);
        nearest.duration_since(day).as_hours().abs() / 24
    }
}

/// A table of places.
#[derive(Debug)]
pub struct Places {
    /// All periods, sorted by code and then by start date. The built-in table leaves this unset
    /// until the whole table is needed.
    periods: OnceLock<Vec<Place>>,
    /// The sorted name index. Each entry has a search key, whether that key is a short form, and
    /// the index of its period.
    names: OnceLock<Vec<(String, bool, usize)>>,
}

impl Places {
    /// Returns the table that is compiled into the binary.
    pub fn built_in() -> Arc<Self> {
        static TABLE: LazyLock<Arc<Places>> = LazyLock::new(|| Arc::new(Places::lazy()));
        TABLE.clone()
    }

    /// Returns a copy of this table in which `newer` replaces the whole history of each code that
    /// it contains.
    pub fn overlaid(&self, newer: Vec<Place>) -> Self {
        let replaced: HashSet<_> = newer.iter().map(|place| place.code.clone()).collect();
        Self::new(
            self.periods()
                .iter()
                .filter(|place| !replaced.contains(&place.code))
                .cloned()
                .chain(newer)
                .collect(),
        )
    }

    /// Returns a period that [`Self::overlaid`] would lose: `newer` has its code, but none of its days.
    pub fn find_lost_period(&self, newer: &[Place]) -> Option<&Place> {
        let newer = Self::new(newer.to_vec());
        self.periods().iter().find(|own| {
            let theirs = newer.history(&own.code);
            let overlaps = |other: &Place| other.exists_on(own.from) || own.exists_on(other.from);
            !theirs.is_empty() && !theirs.iter().any(overlaps)
        })
    }

    fn new(mut periods: Vec<Place>) -> Self {
        periods.sort_by(|a, b| (&a.code, a.from).cmp(&(&b.code, b.from)));
        Self {
            periods: periods.into(),
            names: OnceLock::new(),
        }
    }

    fn lazy() -> Self {
        Self {
            periods: OnceLock::new(),
            names: OnceLock::new(),
        }
    }

    /// Returns every period of every place.
    pub fn periods(&self) -> &[Place] {
        self.periods.get_or_init(built_in::all)
    }

    /// Returns every period of `code`, oldest first.
    pub fn history(&self, code: &str) -> &[Place] {
        let periods = self
            .periods
            .get()
            .map_or_else(|| built_in::with_same_prefix(code), Vec::as_slice);
        let start = periods.partition_point(|place| place.code.as_str() < code);
        &periods[start..periods.partition_point(|place| place.code.as_str() <= code)]
    }

    /// Returns the period of `code` that includes `day`, or the nearest period if none does.
    /// Returns `None` if the code is unknown.
    pub fn nearest(&self, code: &str, day: Date) -> Option<&Place> {
        self.history(code)
            .iter()
            .rev()
            .min_by_key(|place| place.days_from(day))
    }

    /// Returns the ISO 3166-1 code for a nation's Z-code, or `None` if it has none.
    pub fn country_code(&self, nation: &str) -> Option<&str> {
        if nation == ITALY {
            return Some("IT");
        }
        let state = self.history(nation).last().filter(|place| place.is_state());
        state
            .map(|state| state.country.as_str())
            .filter(|code| !code.is_empty())
    }

    /// Returns the periods of the states with this ISO 3166-1 code.
    pub fn with_country_code(&self, code: &str) -> impl Iterator<Item = &Place> {
        self.states().filter(move |state| state.country == code)
    }

    fn states(&self) -> impl Iterator<Item = &Place> {
        let parts: Vec<&[Place]> = match self.periods.get() {
            Some(periods) => {
                vec![&periods[periods.partition_point(|place| place.code.as_str() < "Z")..]]
            }
            None => (0..10)
                .map(|digit| built_in::with_same_prefix(&format!("Z{digit}")))
                .collect(),
        };
        parts.into_iter().flatten()
    }

    /// Returns the periods with this name or alias, ignoring accents, spacing and case. If there
    /// are none, returns those that have it as a short form, or as a state's official name.
    pub fn named(&self, name: &str) -> Vec<&Place> {
        let found = self.with_search_key(name);
        if found.is_empty() {
            state_names::find(self.states(), name)
        } else {
            found
        }
    }

    fn with_search_key(&self, name: &str) -> Vec<&Place> {
        let key = search_key(name);
        if self.periods.get().is_none() {
            let candidates = Self::new(built_in::name_candidates(&key));
            let own = |found: &Place| {
                self.history(&found.code)
                    .iter()
                    .find(|place| *place == found)
            };
            return candidates
                .with_search_key(name)
                .into_iter()
                .filter_map(own)
                .collect();
        }
        let names = self.names();
        let found = names[names.partition_point(|(each, ..)| *each < key)..]
            .iter()
            .take_while(|(each, ..)| *each == key);
        let only_short = found.clone().all(|&(_, is_short, _)| is_short);
        found
            .filter(|&&(_, is_short, _)| is_short == only_short)
            .map(|&(.., index)| &self.periods()[index])
            .collect()
    }

    /// Returns the periods of `text` if it is a cadastral code, and otherwise those whose name
    /// contains it. Exact matches come first, then prefix matches, then the rest.
    pub fn search(&self, text: &str) -> Vec<&Place> {
        let (code, key) = (text.trim().to_ascii_uppercase(), search_key(text));
        if crate::is_code(&code) || key.is_empty() {
            return self.history(&code).iter().collect();
        }
        let mut found: Vec<_> = self
            .names()
            .iter()
            .filter(|(name, ..)| name.contains(&key))
            .collect();
        found.sort_by_key(|(name, is_short, index)| {
            (
                *name != key,
                !name.starts_with(&key),
                *is_short,
                self.periods()[*index].until.is_some(),
            )
        });
        let mut seen = HashSet::new();
        found
            .into_iter()
            .filter(|(.., index)| seen.insert(*index))
            .map(|&(.., index)| &self.periods()[index])
            .collect()
    }

    /// Returns the periods whose name is within a small edit distance of `text`, nearest first.
    ///
    /// One typo is allowed in four to seven characters, and two in longer text. Shorter text
    /// matches nothing.
    pub fn near(&self, text: &str) -> Vec<&Place> {
        let key = search_key(text);
        let max_distance = match key.len() {
            ..4 => return Vec::new(),
            4..8 => 1,
            _ => 2,
        };
        let alike = self
            .names()
            .iter()
            .filter(|(name, ..)| name.len().abs_diff(key.len()) <= max_distance);
        let mut found: Vec<_> = alike
            .map(|(name, _, index)| (strsim::osa_distance(name, &key), *index))
            .filter(|&(distance, _)| distance <= max_distance)
            .collect();
        found.sort_by_key(|&(distance, index)| {
            (distance, self.periods()[index].until.is_some(), index)
        });
        found.dedup();
        found
            .into_iter()
            .map(|(_, index)| &self.periods()[index])
            .collect()
    }

    fn names(&self) -> &[(String, bool, usize)] {
        self.names.get_or_init(|| {
            let mut names = Vec::new();
            for (index, Place { name, aliases, .. }) in self.periods().iter().enumerate() {
                let own = search_key(name);
                for alias in aliases
                    .split('|')
                    .filter(|alias| !alias.is_empty())
                    .map(search_key)
                {
                    // Documents from bilingual comuni print both names, as "Bolzano/Bozen".
                    names.extend(
                        [format!("{own}{alias}"), format!("{alias}{own}"), alias]
                            .map(|key| (key, false, index)),
                    );
                }
                names.extend(
                    short_keys(name)
                        .into_iter()
                        .filter(|key| *key != own)
                        .map(|key| (key, true, index)),
                );
                names.push((own, false, index));
            }
            names.sort_unstable();
            names.dedup();
            names
        })
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    #[test]
    fn county_depends_on_date_with_inclusive_end() {
        let places = Places::built_in();
        let county = |day| places.nearest("D704", day).unwrap().county.clone();
        assert_eq!(
            (county(date(1992, 4, 15)), county(date(1992, 4, 16))),
            ("FO".into(), "FC".into())
        );
    }

    #[test]
    fn near_matches_typos_but_not_unrelated_words() {
        let places = Places::built_in();
        let nearest = |text| places.near(text).first().map(|place| place.code.as_str());
        assert_eq!(
            ["Vignloa", "Bolonga", "Germnaia", "Qwertyuiop"].map(nearest),
            [Some("L885"), Some("A944"), Some("Z112"), None]
        );
    }

    #[test]
    fn names_are_found_however_written() {
        let places = Places::built_in();
        for (name, code) in [
            ("FORLI'", "D704"),
            ("Bozen", "A952"),
            ("Bolzano/Bozen", "A952"),
            ("None", "F931"),
            ("cina", "Z210"),
            ("URSS", "Z135"),
            ("Reggio Emilia", "H223"),
            ("Reggio Calabria", "H224"),
            ("S. Giovanni Rotondo", "H926"),
            ("Bozen/Bolzano", "A952"),
            ("San Floriano del Collio-Števerjan", "H845"),
            ("VALLECROSIA AL MARE", "L599"),
            ("Gibilterra", "Z113"),
            ("La Reunion", "Z324"),
        ] {
            assert_eq!(places.named(name)[0].code, code, "{name}");
        }
        assert_eq!(places.search("roma")[0].label(), "Roma (RM)");
    }

    #[test]
    fn lazy_and_full_tables_agree() {
        let (parts, whole) = (Places::lazy(), Places::new(built_in::all()));
        assert_eq!(built_in::all(), whole.periods(), "the file is in order");
        for place in whole.periods() {
            assert_eq!(parts.history(&place.code), whole.history(&place.code));
        }
        for (key, ..) in whole.names().iter().step_by(199) {
            assert_eq!(parts.named(key), whole.named(key), "{key}");
        }
        assert!(
            parts
                .with_country_code("DE")
                .eq(whole.with_country_code("DE"))
        );
        assert!(
            ["", "1", "é", "Y999"]
                .iter()
                .all(|text| parts.history(text).is_empty())
        );
        assert!(parts.named("").is_empty() && parts.periods.get().is_none());
    }

    #[test]
    fn includes_territories_and_historical_codes() {
        let places = Places::built_in();
        for code in
            "Z113 Z122 Z124 Z143 Z324 Z402 Z508 Z529 Z531 Z607 Z609 Z714 Z716 Z722".split(' ')
        {
            assert!(places.history(code).iter().any(Place::is_state), "{code}");
        }
        assert_eq!(
            places.history("H845").last().unwrap().name,
            "San Floriano del Collio-Števerjan"
        );
    }

    #[test]
    fn every_current_state_has_a_country_code() {
        let places = Places::built_in();
        // The Channel Islands (Z124) have two ISO codes, so the table gives them none.
        let mut living = places
            .periods()
            .iter()
            .filter(|place| place.until.is_none() && place.code != "Z124");
        assert!(living.all(|place| place.country.len() == 2));
        let codes =
            ["Z000", "Z112", "Z311", "Z312", "Z118", "H501"].map(|code| places.country_code(code));
        assert_eq!(
            codes,
            [Some("IT"), Some("DE"), Some("CG"), Some("CD"), None, None]
        );
    }
}
