use crate::checks::{
    check_1_form, check_2_algorithm, check_3_seal, check_3_signature, check_4_audience,
    check_5_freshness, check_6_lifetime, check_7_expiry, check_8_content,
};
use crate::{
    Claims, ContentKey, IcRequestData, Issuer, Jws, Passphrase, Rejection, Role, Trust, TrustError,
    UnixTime, encryption,
};

/// How a token reached the IdP.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Route<'a> {
    /// Model a: from the office, to the IdP with this entityID.
    Direct { entity_id: &'a str },
    /// Model b: from the citizen.
    Upload,
}

/// A token that passed check 1. Nothing that it says can be believed yet.
#[derive(Debug)]
pub struct UnverifiedToken<'a> {
    route: Route<'a>,
    parts: VerifiedToken,
}

impl<'a> UnverifiedToken<'a> {
    /// Runs check 1.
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

    /// What the token says of itself.
    pub fn claims(&self) -> &Claims {
        &self.parts.claims
    }

    /// Runs checks 2 to 7 in the specification's order.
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

/// Why a token did not open.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum OpenError {
    #[error("the passphrase does not open the token")]
    WrongPassphrase,
    #[error(transparent)]
    Rejected(#[from] Rejection),
}

impl VerifiedToken {
    /// Takes up a token that was accepted earlier, and repeats the checks whose verdict time can change.
    pub fn recheck(stored: &[u8], trust: &Trust, now: UnixTime) -> Result<Self, Rejection> {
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

    /// Decrypts the citizen's data and runs check 8.
    pub fn open(&self, passphrase: &Passphrase) -> Result<IcRequestData, OpenError> {
        self.open_with(&ContentKey::of(passphrase))
    }

    /// [`Self::open`], with the key that the passphrase gave.
    pub fn open_with(&self, key: &ContentKey) -> Result<IcRequestData, OpenError> {
        let plaintext = encryption::decrypt_with(&self.claims.encrypted_data, key)
            .ok_or(OpenError::WrongPassphrase)?;
        Ok(check_8_content(&plaintext, &self.claims, &self.issuer)?)
    }

    /// The verified claims.
    pub fn claims(&self) -> &Claims {
        &self.claims
    }

    /// The office that `iss` names.
    pub fn issuer(&self) -> &Issuer {
        &self.issuer
    }

    /// The token as it was sealed.
    pub fn as_str(&self) -> &str {
        self.jws.as_str()
    }

    /// The token's identity, (`iss`, `sub`), the same however `iss` is spelt.
    pub fn identity(&self) -> String {
        let issuer = Issuer {
            issuer_code: self.issuer.issuer_code.to_ascii_lowercase(),
            ..self.issuer.clone()
        };
        format!("{} {}", issuer.to_iss(), self.claims.sub)
    }
}

/// A token that an IdP accepted and kept. It can be read at any later time, whatever has become of its seal.
#[derive(Debug)]
pub struct KeptToken(VerifiedToken);

impl KeptToken {
    /// Runs check 1 only.
    pub fn read(kept: &str) -> Result<Self, Rejection> {
        let (jws, claims, issuer) = check_1_form(kept.as_bytes(), Route::Direct { entity_id: "" })?;
        Ok(Self(VerifiedToken {
            jws,
            claims,
            issuer,
        }))
    }

    /// What it says of itself.
    pub fn claims(&self) -> &Claims {
        &self.0.claims
    }

    /// The office that `iss` names.
    pub fn issuer(&self) -> &Issuer {
        &self.0.issuer
    }

    /// The DER certificates of `x5c`, its seal first.
    pub fn chain(&self) -> &[Vec<u8>] {
        self.0.jws.chain()
    }

    /// Decrypts the citizen's data and runs check 8.
    pub fn open_with(&self, key: &ContentKey) -> Result<IcRequestData, OpenError> {
        self.0.open_with(key)
    }

    /// Runs checks 2 and 3 as at `time`, but for revocation, which [`Trust::check_revocation`] tells as it is today.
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
