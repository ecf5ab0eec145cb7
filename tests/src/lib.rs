//! Provides the helpers that the end-to-end tests, the benchmarks and the fixture writer share.

pub mod browser;
pub mod counter;
pub mod desk;
pub mod foreign_idp;
pub mod gate;
pub mod raoic;
pub mod relay;
pub mod world;

pub use rao_mint as mint;
