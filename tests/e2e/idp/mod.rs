// SPDX-License-Identifier: Apache-2.0
//! Tests of the IdP: its endpoint, its API and the citizen's pages.

pub(crate) mod api_description;
pub(crate) mod api_keys;
mod citizen_accidents;
pub(crate) mod citizen_pages;
mod claims;
mod handshake;
pub(crate) mod help_desk;
mod oidc;
mod oidc_library;
pub(crate) mod receiving;
mod serving;
mod sms_gateways;
mod timeline;
pub(crate) mod uploads;
mod verify;
