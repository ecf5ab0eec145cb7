// SPDX-License-Identifier: Apache-2.0
//! Implements the SPID R.A.O. pubblico protocol, without I/O and without reading the clock.
//!
//! An office turns [`IcRequestData`] into [`Claims`] and signs them with its [`Seal`]. An identity
//! provider (IdP) parses the bytes into an [`UnverifiedToken`], verifies that to get a
//! [`VerifiedToken`], and decrypts the data with the citizen's passphrase. [`checks`] holds the
//! nine checks.
//!
//! In model a, the office sends the token to the IdP. In model b, the citizen uploads it. Unless
//! another document is named, `§` refers to AgID's "Token R.A.O. pubblico" 1.4.

pub mod checks;
mod claims;
mod fiscal_code;
mod instant;
mod jose;
mod outcome;
mod passphrase;
mod pki;
mod reply_formats;
mod request;
mod response;
mod schema;
mod token;
mod typed_text;

pub use self::jose::algorithm::{Algorithm, KeyKind};
pub use self::jose::encryption::{ContentKey, decrypt};
pub use self::jose::json::{check_json_size, parse_json, parse_lenient_json};
pub use self::jose::jws::{Jws, MAX_TOKEN_BYTES};
pub use self::pki::authorities::CrlOffer;
pub use self::pki::certificate::{Certificate, CertificateError};
pub use self::pki::crl::{Crl, CrlError};
pub use self::pki::revocation::Revocation;
pub use self::pki::seal::{Seal, SealError, SealKey, SoftwareKey};
pub use self::pki::trust::{Policies, Role, Trust, TrustError};
pub use claims::{Claims, LIFETIME_SECONDS};
pub use fiscal_code::FiscalCode;
pub use instant::UnixTime;
pub use outcome::{Outcome, Rejection};
pub use passphrase::Passphrase;
pub use request::{
    Address, Gender, IcRequestData, IdCard, Identification, IdentificationType, Info, Issuer,
    MobilePhone, OptionalAttributes, Person, SpidAttributes,
};
pub use response::{Addressee, Response, ResponseError};
pub use token::{KeptToken, OpenError, Route, UnverifiedToken, VerifiedToken};
pub use typed_text::{is_invisible, normalise_typed};

/// Returns cryptographically secure random bytes. Panics if the generator fails.
pub fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    aws_lc_rs::rand::fill(&mut bytes).expect("the system's random generator works");
    bytes
}

/// Returns a uniformly distributed random number below `bound`. Panics if `bound` is zero.
pub fn random_below(bound: u32) -> u32 {
    // Rejection sampling avoids modulo bias.
    let fair_limit = u32::MAX - u32::MAX % bound;
    loop {
        let drawn = u32::from_le_bytes(random_bytes());
        if drawn < fair_limit {
            return drawn % bound;
        }
    }
}

/// Returns the SHA-256 digest of `bytes`.
pub fn sha256(bytes: &[u8]) -> [u8; 32] {
    let mut digest = [0; 32];
    digest.copy_from_slice(aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, bytes).as_ref());
    digest
}
