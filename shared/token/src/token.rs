// SPDX-License-Identifier: Apache-2.0
//! Runs the checks on a received token, with one type for each stage of verification.

use crate::checks::{
    CLOCK_TOLERANCE_SECONDS, check_1_form, check_2_algorithm, check_3_seal, check_3_signature,
    check_4_audience, check_5_freshness, check_6_lifetime, check_7_expiry, check_8_content,
};
use crate::jose::encryption;
use crate::{
    Certificate, Claims, ContentKey, IcRequestData, Issuer, Jws, Passphrase, Rejection, Role,
    Trust, TrustError, UnixTime,
};

/// The way in which a token reached the IdP.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Route<'a> {
    /// Model a: the office sent it to the IdP with this entityID.
    Direct { entity_id: &'a str },
    /// Model b: the citizen uploaded it.
    Upload,
}

/// A token that passed check 1. Its claims cannot be trusted yet.
#[derive(Debug)]
pub struct UnverifiedToken<'a> {
    route: Route<'a>,
    parts: VerifiedToken,
}

impl<'a> UnverifiedToken<'a> {
    /// Parses a token. Fails if it does not pass check 1.
    pub fn parse(bytes: &[u8], route: Route<'a>) -> Result<Self, Rejection> {
        let (jws, claims, issuer) = check_1_form(bytes, route)?;
        Ok(Self {
            route,
            parts: VerifiedToken {
                jws,
                claims,
                issuer,
            },
        })
    }

    /// Returns the unverified claims.
    pub fn claims(&self) -> &Claims {
        &self.parts.claims
    }

    /// Runs checks 2 to 7 in the specification's order, and fails at the first one that does not
    /// pass.
    pub fn verify(self, trust: &Trust, now: UnixTime) -> Result<VerifiedToken, Rejection> {
        let VerifiedToken {
            jws,
            claims,
            issuer,
        } = &self.parts;
        let seal = check_2_algorithm(jws, trust)?;
        check_3_seal(jws, &seal, issuer, trust, now)?;
        check_4_audience(claims, self.route)?;
        check_5_freshness(claims, self.route, now)?;
        check_6_lifetime(claims)?;
        check_7_expiry(claims.exp, now)?;
        Ok(self.parts)
    }
}

/// A token that passed checks 1 to 7.
#[derive(Debug)]
pub struct VerifiedToken {
    jws: Jws,
    claims: Claims,
    issuer: Issuer,
}

/// The reason why a token's data could not be read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum OpenError {
    #[error("the passphrase does not open the token")]
    WrongPassphrase,
    #[error(transparent)]
    Rejected(#[from] Rejection),
}

impl VerifiedToken {
    /// Verifies a stored token again, because it may have expired or its seal may no longer be
    /// valid.
    ///
    /// Fails if check 1, 2, 3, 6 or 7 does not pass. Checks 4 and 5 apply only on arrival.
    pub fn recheck(stored: &[u8], trust: &Trust, now: UnixTime) -> Result<Self, Rejection> {
        // `Route::Direct` lets check 1 accept a token with or without `aud`.
        let (jws, claims, issuer) = check_1_form(stored, Route::Direct { entity_id: "" })?;
        let seal = check_2_algorithm(&jws, trust)?;
        check_3_seal(&jws, &seal, &issuer, trust, now)?;
        check_6_lifetime(&claims)?;
        check_7_expiry(claims.exp, now)?;
        Ok(Self {
            jws,
            claims,
            issuer,
        })
    }

    /// Decrypts the citizen's data. Fails if the passphrase is wrong or check 8 does not pass.
    pub fn open(&self, passphrase: &Passphrase) -> Result<IcRequestData, OpenError> {
        self.open_with(&ContentKey::of(passphrase))
    }

    /// Works like [`Self::open`], but takes the key that was derived from the passphrase.
    pub fn open_with(&self, key: &ContentKey) -> Result<IcRequestData, OpenError> {
        let plaintext = encryption::decrypt_with(&self.claims.encrypted_data, key)
            .ok_or(OpenError::WrongPassphrase)?;
        Ok(check_8_content(&plaintext, &self.claims, &self.issuer)?)
    }

    /// Returns the verified claims.
    pub fn claims(&self) -> &Claims {
        &self.claims
    }

    /// Returns the office that `iss` names.
    pub fn issuer(&self) -> &Issuer {
        &self.issuer
    }

    /// Returns the token as a compact JWS.
    pub fn as_str(&self) -> &str {
        self.jws.as_str()
    }

    /// Returns a string that identifies the token by `iss` and `sub`. It does not depend on how
    /// `iss` is encoded, or on the case of the office code.
    pub fn identity(&self) -> String {
        let issuer = Issuer {
            issuer_code: self.issuer.issuer_code.to_ascii_lowercase(),
            ..self.issuer.clone()
        };
        format!("{} {}", issuer.to_iss(), self.claims.sub)
    }
}

/// A token that an IdP accepted and stored. It stays readable after its seal expires or is revoked.
#[derive(Debug)]
pub struct KeptToken(VerifiedToken);

impl KeptToken {
    /// Parses a stored token. Fails if it does not pass check 1, and runs no other check.
    pub fn read(kept: &str) -> Result<Self, Rejection> {
        let (jws, claims, issuer) = check_1_form(kept.as_bytes(), Route::Direct { entity_id: "" })?;
        Ok(Self(VerifiedToken {
            jws,
            claims,
            issuer,
        }))
    }

    /// Returns the claims, which [`Self::read`] does not verify.
    pub fn claims(&self) -> &Claims {
        &self.0.claims
    }

    /// Returns the office that `iss` names.
    pub fn issuer(&self) -> &Issuer {
        &self.0.issuer
    }

    /// Returns the DER certificates of `x5c`. The seal's certificate is first.
    pub fn chain(&self) -> &[Vec<u8>] {
        self.0.jws.chain()
    }

    /// Decrypts the citizen's data. Fails if the key is wrong or check 8 does not pass.
    pub fn open_with(&self, key: &ContentKey) -> Result<IcRequestData, OpenError> {
        self.0.open_with(key)
    }

    /// Returns the time nearest to `iat` at which an IdP could have accepted the token.
    ///
    /// It differs from `iat` if the seal was not valid then, as when the office's clock was behind
    /// just after a renewal. An IdP checks the seal at the time of arrival, which can be from five
    /// minutes before `iat` until the token expires.
    pub fn acceptance_time(&self) -> UnixTime {
        let Claims { iat, exp, .. } = *self.claims();
        let Some(Ok(seal)) = self.chain().first().map(|der| Certificate::from_der(der)) else {
            return iat;
        };
        let nearest = iat.max(seal.not_before()).min(seal.not_after());
        if nearest > iat.saturating_sub(CLOCK_TOLERANCE_SECONDS) && nearest < exp {
            nearest
        } else {
            iat
        }
    }

    /// Checks the seal's chain against the CRLs that are current at `now`. The seal may have
    /// expired. Fails as [`Trust::check_revocation`] does.
    pub fn check_revocation(&self, trust: &Trust, now: UnixTime) -> Result<(), TrustError> {
        trust.check_revocation_since(self.chain(), self.acceptance_time(), now)
    }

    /// Fails if the token would not have passed checks 2 and 3 at `time`, ignoring revocation.
    ///
    /// Use [`Self::check_revocation`] for the current revocation status.
    pub fn check_seal(&self, trust: &Trust, time: UnixTime) -> Result<(), Rejection> {
        let seal = check_2_algorithm(&self.0.jws, trust)?;
        check_3_signature(&self.0.jws, &seal, &self.0.issuer)?;
        let refuse = |error: TrustError| Rejection::new(3, error.outcome(), error);
        trust.verify_chain(self.chain(), time).map_err(refuse)?;
        let has_role = trust.policies().confer(Role::Office, &seal);
        if has_role {
            Ok(())
        } else {
            Err(refuse(TrustError::WrongRole(Role::Office)))
        }
    }
}
