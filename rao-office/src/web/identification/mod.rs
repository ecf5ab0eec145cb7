//! The identification form and its review page.

pub(crate) mod draft;
pub(crate) mod field_messages;
pub(crate) mod form;
pub(crate) mod form_fields;
pub(crate) mod lookups;
pub(crate) mod review;
