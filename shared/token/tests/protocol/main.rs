// SPDX-License-Identifier: Apache-2.0
//! Tests the protocol library on its own, without either program.

mod certificates;
mod checks;
mod partitions;
#[cfg(test)]
mod path_cache;
#[cfg(test)]
mod replies;
mod revocation;
