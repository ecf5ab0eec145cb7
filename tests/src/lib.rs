//! What the end-to-end tests, the benchmark and the fixture writer share.

pub mod browser;
pub mod counter;
pub mod mint;
pub mod raoic;
pub mod relay;
pub mod world;
