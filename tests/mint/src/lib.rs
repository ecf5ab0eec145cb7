// SPDX-License-Identifier: Apache-2.0
//! Builds valid and invalid tokens for the tests of every crate and for the probe. It depends on neither program.

mod manual;
pub mod partitions;
mod pki_fixture;
mod revocation;
mod token;

pub use self::manual::assert_events_documented;
pub use self::pki_fixture::{PKI_FIXTURE, PkiFixture, crl_der, trust_without_crls};
pub use self::revocation::RevokedEntry;
pub use self::token::{ENTITY_ID, Mint, PASSPHRASE, TokenBuilder, jws_part, now};
