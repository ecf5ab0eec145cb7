// SPDX-License-Identifier: Apache-2.0
//! Implements the nine token checks of the specification's §9.
//!
//! They run in order, and the first one that fails decides the outcome.

use std::sync::Arc;

use crate::Outcome::{self, BadRequest, ExpiredToken, InvalidToken, Unauthorized, UserExists};
use crate::jose::encryption;
use crate::{
    Certificate, Claims, FiscalCode, IcRequestData, Issuer, Jws, LIFETIME_SECONDS, Rejection, Role,
    Route, Trust, UnixTime, schema,
};

/// The tolerance for the difference between the clocks of an office and an IdP.
pub const CLOCK_TOLERANCE_SECONDS: i64 = 300;

/// The number of wrong passphrases after which a token is blocked.
pub const MAX_ATTEMPTS: i64 = 5;

/// Check 1: the token is well formed. An uploaded token must not name an audience.
pub(crate) fn check_1_form(
    bytes: &[u8],
    route: Route<'_>,
) -> Result<(Jws, Claims, Issuer), Rejection> {
    let refuse = |reason: &str| Rejection::new(1, BadRequest, reason);
    let jws = Jws::parse(bytes).map_err(|reason| refuse(&reason))?;
    let claims: Claims = schema::TOKEN
        .read(jws.payload())
        .map_err(|reason| refuse(&format!("the claims: {reason}")))?;
    let issuer = Issuer::from_iss(&claims.iss)
        .ok_or_else(|| refuse("iss is not Base64(code).Base64(reference)"))?;
    encryption::check_form(&claims.encrypted_data).map_err(refuse)?;
    if route == Route::Upload
        && claims
            .aud
            .as_ref()
            .is_some_and(|audience| !audience.is_empty())
    {
        return Err(refuse(
            "a token with aud belongs to model a and cannot be uploaded",
        ));
    }
    Ok((jws, claims, issuer))
}

/// Check 2: the algorithm is allowed and suits the key. Returns the certificate that holds the key.
pub(crate) fn check_2_algorithm(jws: &Jws, trust: &Trust) -> Result<Arc<Certificate>, Rejection> {
    // An unreadable certificate is a failure of check 1. It is detected here, where the cache of
    // verified chains avoids parsing a known seal again.
    let seal = trust
        .leaf(jws.chain())
        .map_err(|error| Rejection::new(1, BadRequest, format!("x5c: {error}")))?;
    match jws.algorithm() {
        Some(algorithm) if algorithm.suits(seal.key_kind()) => Ok(seal),
        Some(algorithm) => Err(Rejection::new(
            2,
            BadRequest,
            format!("{} does not suit the key", algorithm.name()),
        )),
        None => Err(Rejection::new(
            2,
            BadRequest,
            "alg is none of RS256, RS512, PS256, PS512, ES256 and ES512",
        )),
    }
}

/// Check 3: the token is signed by a valid, unrevoked R.A.O. seal of the office that `iss` names.
pub(crate) fn check_3_seal(
    jws: &Jws,
    seal: &Certificate,
    issuer: &Issuer,
    trust: &Trust,
    now: UnixTime,
) -> Result<(), Rejection> {
    check_3_signature(jws, seal, issuer)?;
    trust
        .verify(jws.chain(), Role::Office, now)
        .map(drop)
        .map_err(|error| Rejection::new(3, error.outcome(), error))
}

/// Runs the part of check 3 that does not depend on the time: the signature and the office code.
///
/// A seal that names no office as `PA:IT-<IPA code>` passes with a logged warning.
pub(crate) fn check_3_signature(
    jws: &Jws,
    seal: &Certificate,
    issuer: &Issuer,
) -> Result<(), Rejection> {
    // No signature is verified with an unfit key, so it is not known to be wrong.
    if let Err(error @ crate::TrustError::UnfitKey) = seal.check_key() {
        return Err(Rejection::new(3, Unauthorized, error));
    }
    if !jws.is_signed_by(seal) {
        return Err(Rejection::new(
            3,
            Unauthorized,
            "the signature was not made by the key of the x5c certificate",
        ));
    }
    match seal.office_code() {
        Some(code) if code.eq_ignore_ascii_case(&issuer.issuer_code) => {}
        Some(_) => {
            return Err(Rejection::new(
                3,
                Unauthorized,
                "the seal belongs to another office than iss names",
            ));
        }
        None => tracing::warn!(
            seal = seal.fingerprint(),
            "the seal names no office as PA:IT-<IPA code>"
        ),
    }
    Ok(())
}

/// Check 4: in model a, `aud` is this IdP's entityID.
pub(crate) fn check_4_audience(claims: &Claims, route: Route<'_>) -> Result<(), Rejection> {
    match route {
        Route::Direct { entity_id } if claims.aud.as_deref() != Some(entity_id) => Err(
            Rejection::new(4, BadRequest, "aud is not this IdP's entityID"),
        ),
        _ => Ok(()),
    }
}

/// Check 5: `iat` is less than five minutes in the future. In model a, it is also less than five
/// minutes in the past.
pub(crate) fn check_5_freshness(
    claims: &Claims,
    route: Route<'_>,
    now: UnixTime,
) -> Result<(), Rejection> {
    let age = now.saturating_sub(claims.iat);
    if age <= -CLOCK_TOLERANCE_SECONDS {
        return Err(Rejection::new(
            5,
            BadRequest,
            format!("iat is {} seconds in the future", age.unsigned_abs()),
        ));
    }
    if route != Route::Upload && age >= CLOCK_TOLERANCE_SECONDS {
        return Err(Rejection::new(
            5,
            BadRequest,
            format!("iat is {age} seconds in the past"),
        ));
    }
    Ok(())
}

/// Check 6: `exp` is exactly thirty days after `iat`.
pub(crate) fn check_6_lifetime(claims: &Claims) -> Result<(), Rejection> {
    match claims.exp - claims.iat {
        LIFETIME_SECONDS => Ok(()),
        seconds => Err(Rejection::new(
            6,
            BadRequest,
            format!("exp is {seconds} seconds after iat, not {LIFETIME_SECONDS}"),
        )),
    }
}

/// Check 7: the token has not expired. Fails if `now` is at or after `expires_at`.
pub fn check_7_expiry(expires_at: UnixTime, now: UnixTime) -> Result<(), Rejection> {
    if expires_at > now {
        Ok(())
    } else {
        Err(Rejection::new(7, ExpiredToken, "the token has expired"))
    }
}

/// Check 8: the decrypted data fits its schema and agrees with the token's `sub`, `iat`, `iss` and
/// `fiscalNumber`.
pub(crate) fn check_8_content(
    plaintext: &[u8],
    claims: &Claims,
    issuer: &Issuer,
) -> Result<IcRequestData, Rejection> {
    let refuse = |reason: String| Rejection::new(8, BadRequest, reason);
    let data: IcRequestData = schema::IC_REQUEST_DATA
        .read(plaintext)
        .map_err(|reason| refuse(format!("the data: {reason}")))?;
    let matches = [
        ("id", data.info.id == claims.sub),
        ("issueInstant", data.info.issue_instant == claims.iat),
        ("issuer", data.info.issuer == *issuer),
        (
            "fiscalNumber",
            FiscalCode::parse(&data.person().fiscal_number).as_ref() == Some(&claims.fiscal_number),
        ),
    ];
    match matches.iter().find(|(_, same)| !same) {
        Some((name, _)) => Err(refuse(format!(
            "the data's {name} differs from the token's"
        ))),
        None => Ok(data),
    }
}

/// What an IdP's stored history says about an incoming token.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Known {
    /// The token is new, or was stored before and may become live again, as after a replacement.
    NotLive,
    /// The token is the person's live token. The value is the outcome that it got when it was
    /// accepted.
    Live(Outcome),
    /// The token was blocked by five wrong passphrases, withdrawn, or used to create an identity.
    Ended,
    /// An earlier token had the same `iss` and `sub` but another fiscal code.
    ForAnotherPerson,
}

/// Check 9: the person has no identity yet, and the token can become their live token.
///
/// Returns the outcome to reply with. Fails if the person has an identity, or if `token` is
/// [`Known::Ended`] or [`Known::ForAnotherPerson`].
pub fn check_9_history(
    has_identity: bool,
    token: Known,
    has_other_live_token: bool,
) -> Result<Outcome, Rejection> {
    match token {
        _ if has_identity => Err(Rejection::new(
            9,
            UserExists,
            "the person already has an identity",
        )),
        Known::Ended => Err(Rejection::new(
            9,
            InvalidToken,
            "the token is dead, withdrawn or spent",
        )),
        Known::ForAnotherPerson => Err(Rejection::new(
            9,
            BadRequest,
            "the office used this sub for another person",
        )),
        Known::Live(answer) => Ok(answer),
        Known::NotLive if has_other_live_token => Ok(Outcome::TokenExists),
        Known::NotLive => Ok(Outcome::Ok),
    }
}

/// Check 9, second part: fails if the token is older than another token that the person has had.
///
/// Call it after [`check_9_history`] has passed.
pub fn check_9_order(issued_at: UnixTime, other_issued_at: UnixTime) -> Result<(), Rejection> {
    if other_issued_at > issued_at {
        Err(Rejection::new(9, BadRequest, NEWER_TOKEN))
    } else {
        Ok(())
    }
}

/// The reason in the rejection that [`check_9_order`] returns.
pub const NEWER_TOKEN: &str = "the person has had a newer token";
