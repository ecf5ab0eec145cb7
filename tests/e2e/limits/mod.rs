// SPDX-License-Identifier: Apache-2.0
//! Tests each row of `docs/limits.md` just past its line, where no other test does.

mod rates;
mod rates_counter;
mod sizes;
mod sizes_files;
mod sizes_tls;
