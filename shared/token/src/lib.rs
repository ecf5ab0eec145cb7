//! The SPID R.A.O. pubblico protocol, with no I/O and no clock of its own.
//!
//! An office turns [`IcRequestData`] into [`Claims`] and seals them with its [`Seal`]. An identity provider goes
//! from bytes to [`UnverifiedToken`], [`VerifiedToken`] and back to the data; [`checks`] holds the nine checks.

mod algorithm;
mod authorities;
mod certificate;
pub mod checks;
mod claims;
mod crl;
mod dialects;
mod encryption;
mod fiscal_code;
mod instant;
mod json;
mod jws;
mod names;
mod outcome;
mod passphrase;
mod request;
mod response;
mod schema;
mod seal;
mod token;
mod trust;

pub use algorithm::{Algorithm, KeyKind};
pub use authorities::CrlOffer;
pub use certificate::{Certificate, CertificateError};
pub use claims::{Claims, LIFETIME_SECONDS};
pub use crl::{Crl, CrlError};
pub use encryption::{ContentKey, decrypt};
pub use fiscal_code::FiscalCode;
pub use instant::UnixTime;
pub use json::parse_json;
pub use jws::{Jws, MAX_TOKEN_BYTES};
pub use outcome::{Outcome, Rejection};
pub use passphrase::Passphrase;
pub use request::{
    Address, Gender, IcRequestData, IdCard, Identification, IdentificationType, Info, Issuer,
    MobilePhone, OptionalAttributes, Person, SpidAttributes,
};
pub use response::{Addressee, Response, ResponseError};
pub use seal::{Seal, SealError, SealKey, SoftwareKey};
pub use token::{KeptToken, OpenError, Route, UnverifiedToken, VerifiedToken};
pub use trust::{Policies, Role, Trust, TrustError};

/// Random bytes from the system's generator.
pub fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    aws_lc_rs::rand::fill(&mut bytes).expect("the system's random generator works");
    bytes
}

/// A uniformly drawn number below `bound`.
pub fn random_below(bound: u32) -> u32 {
    let fair_limit = u32::MAX - u32::MAX % bound;
    loop {
        let drawn = u32::from_le_bytes(random_bytes());
        if drawn < fair_limit {
            return drawn % bound;
        }
    }
}

/// The SHA-256 digest of `bytes`.
pub fn sha256(bytes: &[u8]) -> [u8; 32] {
    let mut digest = [0; 32];
    digest.copy_from_slice(aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, bytes).as_ref());
    digest
}
