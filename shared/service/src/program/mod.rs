//! Starting, running and checking a program.

pub mod branding;
pub mod cli;
pub mod commands;
pub mod doctor;
pub(crate) mod service;
