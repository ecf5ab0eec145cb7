// SPDX-License-Identifier: Apache-2.0
//! Loads this program's seal, and verifies the seals of others.

pub mod seal;
pub mod tls;
pub mod trust;
