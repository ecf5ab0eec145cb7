//! From a place, a county and a nation, as codes or names and some left out, to their three codes.

use std::cmp::Reverse;

use jiff::civil::Date;
use rao_places::{ABROAD, ITALY, Place, is_code, search_key};

use super::{Intake, Item};

/// A place that is to be found.
pub(super) struct Wanted<'a> {
    /// The fields of the place, its county and its nation.
    pub(super) items: [Item; 3],
    pub(super) day: Option<Date>,
    /// The place in the fiscal code, which stands in for a missing one and decides between namesakes.
    pub(super) from_code: Option<&'a str>,
}

pub(super) struct Location {
    pub(super) code: String,
    pub(super) county: String,
    pub(super) nation: String,
    /// The period nearest to the day. Only a state can be without one.
    pub(super) period: Option<Place>,
}

impl Intake<'_> {
    pub(super) fn locate(&mut self, wanted: &Wanted<'_>) -> Option<Location> {
        let [place_item, county_item, nation_item] = wanted.items;
        let typed = self.optional(place_item);
        let county = self.optional(county_item);
        let nation = self.nation(nation_item, wanted.from_code);
        let typed = typed?;
        let county = county?.trim_matches(['(', ')']).to_uppercase();
        let nation = nation?;
        let (name, county) = match self.split_county(&typed) {
            Some((name, beside)) if county.is_empty() => (name, beside),
            Some((name, _)) => (name, county),
            None => (typed.as_str(), county),
        };
        let abroad = nation.as_deref().filter(|&nation| nation != ITALY);
        let code = match name.to_ascii_uppercase() {
            code if is_code(&code) => code,
            _ if name.is_empty() => abroad
                .or(wanted.from_code)
                .map(str::to_owned)
                .or_else(|| self.error(place_item, "problem.required", &[]))?,
            _ => self.by_name(name, &county, abroad, wanted)?,
        };

        let period = self
            .places
            .nearest(&code, wanted.day.unwrap_or(self.today))
            .cloned();
        let (own_county, own_nation) = match &period {
            Some(comune) if !comune.is_state() => (comune.county.clone(), ITALY.to_owned()),
            _ if code.starts_with('Z') && code != ITALY => (ABROAD.to_owned(), code.clone()),
            _ => return self.error(place_item, "problem.unknown_place", &[&code]),
        };
        // A county may be given by the name of its chief town.
        let is_own_county = county == own_county
            || (county.len() > 2
                && self
                    .places
                    .named(&county)
                    .iter()
                    .any(|town| town.county == own_county));
        if !county.is_empty() && !is_own_county && wanted.day.is_some() {
            self.warn(county_item, "problem.other_county", &[&county, &own_county]);
        }
        if nation.is_some_and(|nation| nation != own_nation) {
            let label = period.as_ref().map_or(code.clone(), Place::label);
            // A birthplace may have changed hands since, and there the fiscal code tells which is meant.
            if wanted.from_code != Some(&code) {
                return self.error(nation_item, "problem.other_nation", &[&label]);
            }
            self.warn(nation_item, "problem.other_nation", &[&label]);
        }
        Some(Location {
            code,
            county: own_county,
            nation: own_nation,
            period,
        })
    }

    /// The typed nation's code, if one was typed.
    fn nation(&mut self, item: Item, from_code: Option<&str>) -> Option<Option<String>> {
        let typed = self.optional(item)?;
        let upper = typed.to_ascii_uppercase();
        if typed.is_empty() || (is_code(&upper) && upper.starts_with('Z')) {
            return Some(Some(upper).filter(|code| !code.is_empty()));
        }
        if ["italia", "italy", "it", "ita"].contains(&search_key(&typed).as_str()) {
            return Some(Some(ITALY.to_owned()));
        }
        let states = self
            .places
            .named(&typed)
            .into_iter()
            .chain(self.places.with_country_code(&upper))
            .filter(|place| place.is_state());
        // A territory that shares its state's ISO code has the higher cadastral one.
        match states.max_by_key(|state| {
            (
                from_code == Some(&state.code),
                state.until.is_none(),
                Reverse(&state.code),
            )
        }) {
            Some(state) => Some(Some(state.code.clone())),
            None => self.error(item, "problem.unknown_place", &[&typed]),
        }
    }

    /// `Livo (TN)`, or `Livo TN` unless all of that is a name. With brackets it never is: `Cameri (NO)` is not Camerino.
    fn split_county<'t>(&self, typed: &'t str) -> Option<(&'t str, String)> {
        let (name, county) = typed
            .trim_end_matches([')', ' '])
            .rsplit_once(['(', ' ', ','])?;
        let is_county = county.len() == 2 && county.bytes().all(|byte| byte.is_ascii_alphabetic());
        let is_whole_name = || {
            self.places
                .named(typed)
                .iter()
                .any(|place| !typed.ends_with(')') && place.name.contains(' '))
        };
        (is_county && !is_whole_name()).then(|| {
            (
                name.trim_end_matches([' ', ',', '-', '(']),
                county.to_ascii_uppercase(),
            )
        })
    }

    fn by_name(
        &mut self,
        name: &str,
        county: &str,
        abroad: Option<&str>,
        wanted: &Wanted<'_>,
    ) -> Option<String> {
        let item = wanted.items[0];
        let day = wanted.day.unwrap_or(self.today);
        let places = self.places;
        let mut found = places.named(name);
        let state = abroad.or(wanted.from_code.filter(|code| code.starts_with('Z')));
        let is_meant = |place: &&Place| {
            state == Some(&place.code)
                || wanted.from_code == Some(&place.code)
                || if place.is_state() {
                    abroad.is_none()
                } else {
                    place.county == county
                }
        };
        // A foreign town has no code, even with an Italian namesake such as San Paolo: the token names only its state.
        if found.is_empty() || (state.is_some() && !found.iter().any(is_meant)) {
            let Some(state) = state else {
                return self.error(item, "problem.unknown_place", &[name]);
            };
            if abroad.is_none() || wanted.from_code != abroad {
                let label = places
                    .nearest(state, day)
                    .map_or(state.to_owned(), Place::label);
                self.warn(item, "problem.foreign_town", &[name, &label]);
            }
            return Some(state.to_owned());
        }
        let clues: [&dyn Fn(&Place) -> bool; 5] = [
            &|place| abroad == Some(&place.code),
            &|place| {
                places
                    .history(&place.code)
                    .iter()
                    .any(|period| period.county == county)
            },
            &|place| wanted.from_code == Some(&place.code),
            &|place| place.exists_on(day),
            &|place| {
                places
                    .history(&place.code)
                    .iter()
                    .any(|period| period.exists_on(day))
            },
        ];
        for fits in clues {
            if found.iter().any(|place| fits(place)) {
                found.retain(|place| fits(place));
            }
        }
        found.dedup_by_key(|place| &place.code);
        if let [only] = found[..] {
            return Some(only.code.clone());
        }
        let choices: Vec<_> = found
            .iter()
            .map(|place| format!("{} = {}", place.label(), place.code))
            .collect();
        self.error(item, "problem.ambiguous_place", &[&choices.join(", ")])
    }
}
