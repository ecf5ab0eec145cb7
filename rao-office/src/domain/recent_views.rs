// SPDX-License-Identifier: Apache-2.0
//! Remembers which views of a citizen's data were recorded in the last hour.
//!
//! It only keeps a reload from filling the register. If it is lost, a view is recorded again.

use std::collections::HashMap;

use rao_service::clock::HOUR;
use rao_service::store::BlindIndex;
use rao_token::UnixTime;

use super::events::DataPlace;

const MAX_VIEWS: usize = 10_000;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct View {
    pub(crate) operator: BlindIndex,
    pub(crate) person: BlindIndex,
    pub(crate) request: Option<String>,
    pub(crate) place: DataPlace,
}

#[derive(Debug, Default)]
pub(crate) struct RecentViews(HashMap<View, UnixTime>);

impl RecentViews {
    pub(crate) fn contains(&self, view: &View, now: UnixTime) -> bool {
        let recorded_at = self.0.get(view);
        recorded_at.is_some_and(|time| (0..HOUR).contains(&(now - time)))
    }

    pub(crate) fn insert(&mut self, view: View, now: UnixTime) {
        if self.0.len() >= MAX_VIEWS {
            self.0.clear();
        }
        self.0.insert(view, now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn view_is_recent_for_one_hour() {
        let view = View {
            operator: [1; 16],
            person: [2; 16],
            request: None,
            place: DataPlace::List,
        };
        let mut recent = RecentViews::default();
        recent.insert(view.clone(), 100);
        assert_eq!(
            [99, 100, 99 + HOUR, 100 + HOUR].map(|now| recent.contains(&view, now)),
            [false, true, true, false]
        );
    }
}
