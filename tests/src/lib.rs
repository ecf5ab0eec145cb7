// SPDX-License-Identifier: Apache-2.0
//! Provides the helpers that the end-to-end tests, the benchmarks and the fixture writer share.

pub mod browser;
pub mod browser_clerk;
pub mod clerk;
pub mod double_click;
pub mod faults;
pub mod manual;
pub mod mock_idp;
pub mod raoic;
pub mod relay;
pub mod sso;
pub mod world;

pub use rao_mint as mint;
