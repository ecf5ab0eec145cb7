// SPDX-License-Identifier: Apache-2.0
//! The pages about sealed requests: list, detail, receipt, export and statistics.

pub(crate) mod detail;
pub(crate) mod export;
pub(crate) mod history;
pub(crate) mod list;
pub(crate) mod lookup;
mod outcome;
pub(crate) mod printing;
pub(crate) mod progress;
