// SPDX-License-Identifier: Apache-2.0
//! Released names that have a better successor. They keep working, but our code does not use them.

/// The earlier name of [`crate::test_support`].
pub mod probes {
    pub use crate::test_support::*;

    #[deprecated(note = "use `test_support::BenchmarkIssuer`")]
    pub type Desk = BenchmarkIssuer;

    #[deprecated(note = "use `test_support::normalise_citizen_file`")]
    pub fn read_citizen(file: &[u8]) -> Option<Vec<u8>> {
        normalise_citizen_file(file)
    }
}
