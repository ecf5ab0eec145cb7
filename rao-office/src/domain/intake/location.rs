// SPDX-License-Identifier: Apache-2.0
//! Resolves a place, a county and a nation to their three codes. Each can be typed as a code or a
//! name, and some can be left blank.

use std::cmp::Reverse;

use jiff::civil::Date;
use rao_places::{ABROAD, ITALY, Place, is_code, search_key};

use super::{FormField, Intake};

/// The parameters for resolving one place.
pub(super) struct PlaceQuery<'a> {
    /// The fields of the place, its county and its nation.
    pub(super) items: [FormField; 3],
    pub(super) day: Option<Date>,
    /// The place code in the fiscal code. It is the default for a blank place, and chooses between
    /// places with the same name.
    pub(super) from_code: Option<&'a str>,
}

pub(super) struct Location {
    pub(super) code: String,
    pub(super) county: String,
    pub(super) nation: String,
    /// The place's period of validity that is nearest to the day. It is `None` only for a foreign
    /// state that is not in the table.
    pub(super) period: Option<Place>,
}

pub(super) fn is_italy(nation: &str) -> bool {
    nation.eq_ignore_ascii_case(ITALY)
        || ["italia", "italy", "it", "ita"].contains(&search_key(nation).as_str())
}

impl Intake<'_> {
    pub(super) fn locate(&mut self, query: &PlaceQuery<'_>) -> Option<Location> {
        let [place_item, county_item, nation_item] = query.items;
        let typed = self.optional(place_item);
        let county = self.optional(county_item);
        let nation = self.nation(nation_item, query.from_code);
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
                .or(query.from_code)
                .map(str::to_owned)
                .or_else(|| self.error(place_item, "problem.required", &[]))?,
            _ => self.find_by_name(name, &county, abroad, query)?,
        };

        let period = self
            .places
            .nearest(&code, query.day.unwrap_or(self.today))
            .cloned();
        let (own_county, own_nation) = match &period {
            Some(comune) if !comune.is_state() => (comune.county.clone(), ITALY.to_owned()),
            _ if code.starts_with('Z') && code != ITALY => (ABROAD.to_owned(), code.clone()),
            _ => return self.error(place_item, "problem.unknown_place", &[&code]),
        };
        // A county may be given by the name of its capital.
        let is_own_county = county == own_county
            || (county.len() > 2
                && self
                    .places
                    .named(&county)
                    .iter()
                    .any(|town| town.county == own_county));
        if !county.is_empty() && !is_own_county && query.day.is_some() {
            self.warn(county_item, "problem.other_county", &[&county, &own_county]);
        }
        if nation.is_some_and(|nation| nation != own_nation) {
            let label = period.as_ref().map_or(code.clone(), Place::label);
            // A birthplace may have passed to another country since the birth. If it matches the
            // fiscal code, this is only a warning.
            if query.from_code != Some(&code) {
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

    /// Reads the nation's code. Returns `Some(None)` if the field is blank.
    fn nation(&mut self, item: FormField, from_code: Option<&str>) -> Option<Option<String>> {
        let typed = self.optional(item)?;
        let upper = typed.to_ascii_uppercase();
        if typed.is_empty() || (is_code(&upper) && upper.starts_with('Z')) {
            return Some(Some(upper).filter(|code| !code.is_empty()));
        }
        if is_italy(&typed) {
            return Some(Some(ITALY.to_owned()));
        }
        let states = self
            .places
            .named(&typed)
            .into_iter()
            .chain(self.places.with_country_code(&upper))
            .filter(|place| place.is_state());
        // If a territory has the same ISO code as its state, prefer the state, which has the lower
        // cadastral code.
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

    /// Splits the county from `Livo (TN)`, or from `Livo TN` unless the whole text is a place's
    /// name. Text in brackets is always a county: `Cameri (NO)` is not Camerino.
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

    fn find_by_name(
        &mut self,
        name: &str,
        county: &str,
        abroad: Option<&str>,
        query: &PlaceQuery<'_>,
    ) -> Option<String> {
        let item = query.items[0];
        let day = query.day.unwrap_or(self.today);
        let places = self.places;
        let mut found = places.named(name);
        let state = abroad.or(query.from_code.filter(|code| code.starts_with('Z')));
        let is_meant = |place: &&Place| {
            state == Some(&place.code)
                || query.from_code == Some(&place.code)
                || if place.is_state() {
                    abroad.is_none()
                } else {
                    place.county == county
                }
        };
        // A foreign town has no code, so the token gives only its state. This also applies if an
        // Italian comune has the same name, such as San Paolo.
        if found.is_empty() || (state.is_some() && !found.iter().any(is_meant)) {
            let Some(state) = state else {
                return self.error(item, "problem.unknown_place", &[name]);
            };
            if abroad.is_none() || query.from_code != abroad {
                let label = places
                    .nearest(state, day)
                    .map_or(state.to_owned(), Place::label);
                self.warn(item, "problem.foreign_town", &[name, &label]);
            }
            return Some(state.to_owned());
        }
        // Apply each filter in order, and skip a filter that would leave no candidate.
        let filters: [&dyn Fn(&Place) -> bool; 5] = [
            &|place| abroad == Some(&place.code),
            &|place| {
                places
                    .history(&place.code)
                    .iter()
                    .any(|period| period.county == county)
            },
            &|place| query.from_code == Some(&place.code),
            &|place| place.exists_on(day),
            &|place| {
                places
                    .history(&place.code)
                    .iter()
                    .any(|period| period.exists_on(day))
            },
        ];
        for fits in filters {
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
