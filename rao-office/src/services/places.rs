// SPDX-License-Identifier: Apache-2.0
//! Imports and loads the table of places (comuni and states).

use std::sync::Arc;

use anyhow::Result;
use rao_places::{Place, Places};
use rao_service::register::Event;
use rao_service::store::Store;

use crate::db::place_imports;
use crate::domain::events::OfficeEvent;

/// Returns the built-in table of places, overlaid with the latest import.
pub(crate) async fn current(store: &Store) -> Result<Arc<Places>> {
    Ok(place_imports::find_newer_than(store, 0)
        .await?
        .map_or_else(Places::built_in, |import| import.places))
}

/// Stores an imported archive, replacing any earlier import, and records that in the register.
pub(crate) async fn import(store: &Store, places: &[Place]) -> Result<()> {
    let mut write = store.write().await?;
    let id = write.record(
        OfficeEvent::PlacesImported {
            periods: places.len(),
        }
        .entry(),
    )?;
    place_imports::replace(&mut write, id, places)?;
    write.commit().await
}

/// Returns the labels of the places that exist in `before`, and have ended in `after`.
pub(crate) fn list_ended(before: &Places, after: &Places) -> Vec<String> {
    let is_open = |place: &Place| place.until.is_none();
    let open = before.periods().iter().filter(|place| is_open(place));
    open.filter(|place| !after.history(&place.code).iter().any(is_open))
        .map(Place::label)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_a_comune_whose_last_period_was_closed() {
        let before = Places::built_in();
        let mut history = before.history("A341").to_vec();
        assert_eq!(
            list_ended(&before, &before.overlaid(history.clone())),
            [""; 0]
        );
        history.last_mut().unwrap().until = Some(jiff::civil::date(2030, 1, 1));
        assert_eq!(
            list_ended(&before, &before.overlaid(history)),
            ["Aprilia (LT)"]
        );
    }
}
