// SPDX-License-Identifier: Apache-2.0
//! Finds the request that a URL names.

use rao_web::Failure;

use crate::db::requests;
use crate::domain::request::Request;
use crate::web::page::{Page, parse_id};

/// Finds a request without recording the access in the register. Use it only in handlers that show
/// none of the request's personal data, or show it only to the clerk who has just sealed it.
pub(crate) async fn find_unaudited(page: &Page, id: &str) -> Result<Request, Failure> {
    requests::find(page.store(), &parse_id(id)?.to_string())
        .await?
        .ok_or(Failure::NOT_FOUND)
}
