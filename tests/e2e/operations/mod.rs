//! Tests of installing, running and maintaining both programs.

pub(crate) mod crashes;
pub(crate) mod crl_refresh;
pub(crate) mod double_clicks;
pub(crate) mod durability;
pub(crate) mod faults;
pub(crate) mod hsm;
pub(crate) mod limits;
pub(crate) mod maintenance;
pub(crate) mod postgres;
pub(crate) mod readiness;
pub(crate) mod real_files;
pub(crate) mod register;
pub(crate) mod repeated_forms;
pub(crate) mod replicas;
pub(crate) mod seals;
pub(crate) mod setup;
pub(crate) mod stored_data;
