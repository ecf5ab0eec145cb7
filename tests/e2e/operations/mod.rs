// SPDX-License-Identifier: Apache-2.0
//! Tests of installing, running and maintaining both programs.

mod backups;
mod clock;
mod cookies;
pub(crate) mod crashes;
pub(crate) mod crl_refresh;
pub(crate) mod disk;
mod double_clicks;
pub(crate) mod durability;
pub(crate) mod faults;
pub(crate) mod hsm;
mod https;
pub(crate) mod limits;
pub(crate) mod maintenance;
mod memory;
mod metrics;
pub(crate) mod postgres;
pub(crate) mod readiness;
pub(crate) mod real_files;
pub(crate) mod register;
pub(crate) mod repeated_forms;
pub(crate) mod replicas;
mod restores;
mod reverse_proxy;
mod seal_lifetime;
pub(crate) mod seals;
pub(crate) mod setup;
pub(crate) mod stored_data;
mod upgrades;
