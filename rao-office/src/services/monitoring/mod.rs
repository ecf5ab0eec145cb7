// SPDX-License-Identifier: Apache-2.0
//! Lets administrators monitor the office, through alerts and register searches.

mod alerts;
mod daily_alerts;
mod register_search;

pub(crate) use self::alerts::{
    Alert, AlertKind, banner_alerts, describe_last_backup, operation_alerts, register_alert,
};
pub(crate) use self::daily_alerts::send_daily_alerts;
pub(crate) use self::register_search::{RegisterSearch, search_register};
