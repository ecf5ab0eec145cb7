// SPDX-License-Identifier: Apache-2.0
//! The identification form and its review page.

pub(crate) mod autosave;
pub(crate) mod back_office;
pub(crate) mod compat;
pub(crate) mod draft;
mod field_messages;
mod field_states;
mod form;
mod form_fields;
mod form_input;
pub(crate) mod places;
pub(crate) mod review;
