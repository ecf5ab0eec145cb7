// SPDX-License-Identifier: Apache-2.0
//! The rules of §7 for the sealed reply. Each rule is one case, and is applied to every reply of the run.

#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use josekit::jws::{self, JwsVerifier};
use openssl::asn1::Asn1Time;
use openssl::x509::X509;
use serde_json::Value;

use crate::expectation::Verdict;
use crate::reply::{Reply, excerpt};
use crate::report::CaseResult;

/// A reply, with what the rules need to know about its request.
pub(crate) struct SeenReply {
    pub(crate) case: String,
    pub(crate) request: String,
    pub(crate) reply: Reply,
    pub(crate) received_at: i64,
    /// Whether the IdP could trust the request's claims, so that the reply must repeat them.
    pub(crate) must_name_request: bool,
}

struct Deviation(Verdict, String);

struct Rule {
    id: &'static str,
    expected: &'static str,
    applies_to: fn(&Reply) -> bool,
    check: fn(&SeenReply, &Context<'_>) -> Result<(), Deviation>,
}

struct Context<'a> {
    entity_id: &'a str,
    /// The `jti` values that several replies have.
    repeated_ids: BTreeSet<String>,
}

const ANY: fn(&Reply) -> bool = |_| true;
const JWT: fn(&Reply) -> bool = |reply| reply.jwt.is_some();
const WITH_CODE: fn(&Reply) -> bool = |reply| reply.jwt.is_some() || reply.code().is_some();
/// The cases of check 5 stay a minute from its limits, so they are still right with this difference.
const MAX_CLOCK_DIFFERENCE_SECONDS: f64 = 30.0;

#[rustfmt::skip]
const RULES: [Rule; 12] = [
    Rule { id: "7/reply-is-jwt", expected: "a compact JWT as the whole body", applies_to: ANY, check: is_jwt },
    Rule { id: "7/reply-typ", expected: "the typ JWT", applies_to: JWT, check: has_typ },
    Rule { id: "7/reply-signature", expected: "a signature that the first certificate in x5c verifies", applies_to: JWT, check: is_signed },
    Rule { id: "7/reply-seal-dates", expected: "a seal that is valid now", applies_to: JWT, check: has_current_seal },
    Rule { id: "7/reply-iss", expected: "the IdP's entityID in iss", applies_to: WITH_CODE, check: names_idp },
    Rule { id: "7/reply-sub", expected: "the token's sub in sub", applies_to: WITH_CODE, check: |seen, _| repeats(seen, "sub", "sub") },
    Rule { id: "7/reply-aud", expected: "the token's iss in aud", applies_to: WITH_CODE, check: |seen, _| repeats(seen, "aud", "iss") },
    Rule { id: "7/reply-jti", expected: "a new UUID in jti", applies_to: WITH_CODE, check: has_new_id },
    Rule { id: "7/reply-iat", expected: "the present time in iat, as a Unix timestamp", applies_to: WITH_CODE, check: has_time },
    Rule { id: "7/reply-code", expected: "a number from the table of messages in responseCode", applies_to: WITH_CODE, check: has_code },
    Rule { id: "7/reply-message", expected: "a text in responseMessage", applies_to: WITH_CODE, check: has_message },
    Rule { id: "7/reply-status", expected: "the HTTP status that the table of messages gives the code", applies_to: WITH_CODE, check: has_status },
];

/// Returns one result for each rule. It shows the first reply with the worst deviation.
pub(crate) fn judge(replies: &[SeenReply], entity_id: &str) -> Vec<CaseResult> {
    let mut ids = BTreeSet::new();
    let all_ids = replies
        .iter()
        .map(|seen| seen.reply.claims["jti"].to_string());
    let repeated_ids = all_ids.filter(|id| !ids.insert(id.clone())).collect();
    let context = Context {
        entity_id,
        repeated_ids,
    };
    RULES
        .iter()
        .map(|rule| rule.apply(replies, &context))
        .collect()
}

/// Returns whether a reply shows that the IdP's clock differs from this machine's. A time that is days away
/// is in another unit, and shows nothing.
pub(crate) fn clocks_differ(replies: &[SeenReply]) -> bool {
    let mut differences = replies.iter().filter_map(|seen| {
        Some((seen.reply.claims["iat"].as_f64()? - seen.received_at as f64).abs())
    });
    differences.any(|seconds| seconds > MAX_CLOCK_DIFFERENCE_SECONDS && seconds < 86_400.0)
}

impl Rule {
    fn apply(&self, replies: &[SeenReply], context: &Context<'_>) -> CaseResult {
        let judged = Vec::from_iter(replies.iter().filter(|seen| (self.applies_to)(&seen.reply)));
        let sent = "The requests of the other cases";
        let mut result = CaseResult::skipped(
            self.id,
            sent,
            self.expected,
            "No reply had a form to which this rule applies.",
        );
        let deviations = Vec::from_iter(
            judged
                .iter()
                .filter_map(|seen| Some((seen, (self.check)(seen, context).err()?))),
        );
        if let Some((seen, Deviation(verdict, found))) = deviations
            .iter()
            .rev()
            .max_by_key(|(_, Deviation(verdict, _))| *verdict)
        {
            result.result = *verdict;
            result.got = excerpt(found, 300);
            result.note = Some(format!(
                "{} of {} replies break this rule, such as the reply in {}.",
                deviations.len(),
                judged.len(),
                seen.case
            ));
            result.attach(&seen.request, Some(&seen.reply));
        } else if !judged.is_empty() {
            (result.result, result.got, result.note) = (
                Verdict::Pass,
                format!("no fault in {} replies", judged.len()),
                None,
            );
        }
        result
    }
}

fn require(condition: bool, verdict: Verdict, found: impl ToString) -> Result<(), Deviation> {
    if condition {
        Ok(())
    } else {
        Err(Deviation(verdict, found.to_string()))
    }
}

fn describe(object: &Value, name: &str) -> String {
    object
        .get(name)
        .map_or(format!("no {name}"), |value| format!("{name} is {value}"))
}

fn is_jwt(SeenReply { reply, .. }: &SeenReply, _: &Context<'_>) -> Result<(), Deviation> {
    require(
        reply.jwt.is_some(),
        Verdict::Fail,
        format!("no JWT: {}", reply.describe()),
    )?;
    let found = "a JWT inside a JSON string, or after a byte-order mark. §7 calls the reply both a JSON object and a JWT";
    require(
        reply.jwt.as_deref() == Some(reply.body.trim()),
        Verdict::Warn,
        found,
    )
}

fn has_typ(SeenReply { reply, .. }: &SeenReply, _: &Context<'_>) -> Result<(), Deviation> {
    require(
        reply.header["typ"] == "JWT",
        Verdict::Fail,
        describe(&reply.header, "typ"),
    )
}

fn is_signed(SeenReply { reply, .. }: &SeenReply, _: &Context<'_>) -> Result<(), Deviation> {
    let fail = |found: String| Deviation(Verdict::Fail, found);
    let key = seal_of(reply)?
        .public_key()
        .and_then(|key| key.public_key_to_pem());
    let verifier = key
        .ok()
        .and_then(|key| verifier(reply.header["alg"].as_str()?, &key));
    let verifier = verifier.ok_or_else(|| {
        fail(format!(
            "{}, which does not fit the seal's key",
            describe(&reply.header, "alg")
        ))
    })?;
    let (signed, signature) = reply
        .jwt
        .as_deref()
        .and_then(|jwt| jwt.rsplit_once('.'))
        .unwrap_or_default();
    let signature = URL_SAFE_NO_PAD.decode(signature).unwrap_or_default();
    require(
        verifier.verify(signed.as_bytes(), &signature).is_ok(),
        Verdict::Fail,
        "a signature that does not verify",
    )
}

/// The seal's issuer is not checked, because a test environment may use any CA.
fn has_current_seal(seen: &SeenReply, _: &Context<'_>) -> Result<(), Deviation> {
    let seal = seal_of(&seen.reply)?;
    let is_current = Asn1Time::from_unix(seen.received_at as _)
        .is_ok_and(|now| seal.not_before() <= now && seal.not_after() >= now);
    let found = format!(
        "a seal valid from {} to {}. §7 sets no rule, but an office will refuse it",
        seal.not_before(),
        seal.not_after()
    );
    require(is_current, Verdict::Warn, found)
}

fn names_idp(
    SeenReply { reply, .. }: &SeenReply,
    Context { entity_id, .. }: &Context<'_>,
) -> Result<(), Deviation> {
    let bare = |id: &str| {
        id.trim_start_matches("https://")
            .trim_end_matches('/')
            .to_owned()
    };
    let found = describe(&reply.claims, "iss");
    require(
        reply.claims["iss"].as_str().map(bare) == Some(bare(entity_id)),
        Verdict::Fail,
        &found,
    )?;
    require(
        reply.claims["iss"] == *entity_id,
        Verdict::Warn,
        format!(
            "{found}. §7 wants the entityID, but Example 3 writes it in another way. Check --entity-id too"
        ),
    )
}

fn repeats(seen: &SeenReply, name: &str, in_request: &str) -> Result<(), Deviation> {
    let (own, wanted) = (
        &seen.reply.claims[name],
        &rao_mint::jws_part(&seen.request, 1)[in_request],
    );
    let found = describe(&seen.reply.claims, name);
    require(
        !seen.must_name_request || own == wanted,
        Verdict::Fail,
        format!("{found}, and the request has {wanted}"),
    )?;
    require(
        own.is_string(),
        Verdict::Warn,
        format!(
            "{found}. Table A.3 requires it, but §7 gives it no value for an unreadable request"
        ),
    )
}

fn has_new_id(SeenReply { reply, .. }: &SeenReply, context: &Context<'_>) -> Result<(), Deviation> {
    let (id, found) = (&reply.claims["jti"], describe(&reply.claims, "jti"));
    require(
        id.as_str()
            .is_some_and(|id| uuid::Uuid::parse_str(id).is_ok()),
        Verdict::Fail,
        &found,
    )?;
    require(
        !context.repeated_ids.contains(&id.to_string()),
        Verdict::Fail,
        format!("{found} in several replies"),
    )
}

fn has_time(seen: &SeenReply, _: &Context<'_>) -> Result<(), Deviation> {
    let (time, found) = (
        &seen.reply.claims["iat"],
        describe(&seen.reply.claims, "iat"),
    );
    require(
        time.is_number()
            || time
                .as_str()
                .is_some_and(|text| text.starts_with(|c: char| c.is_ascii_digit())),
        Verdict::Fail,
        &found,
    )?;
    require(
        time.is_number(),
        Verdict::Warn,
        format!("{found}. §7 wants a Unix timestamp, but Example 3 and Table A.3 have a date-time"),
    )?;
    let difference = time.as_f64().unwrap_or_default() - seen.received_at as f64;
    let found = format!(
        "{found}, which is {difference:.0} s from this machine's clock. Check both clocks, and that iat is in seconds"
    );
    require(
        difference.abs() <= MAX_CLOCK_DIFFERENCE_SECONDS,
        Verdict::Warn,
        found,
    )
}

fn has_code(SeenReply { reply, .. }: &SeenReply, _: &Context<'_>) -> Result<(), Deviation> {
    let is_known = reply.claims["responseCode"].is_number()
        && reply.code().and_then(|code| code.http_status()).is_some();
    require(
        is_known,
        Verdict::Fail,
        describe(&reply.claims, "responseCode"),
    )
}

fn has_message(SeenReply { reply, .. }: &SeenReply, _: &Context<'_>) -> Result<(), Deviation> {
    let has = |name: &str| reply.claims[name].is_string();
    require(
        has("responseMessage") || has("errorMessage"),
        Verdict::Fail,
        describe(&reply.claims, "responseMessage"),
    )?;
    require(
        has("responseMessage"),
        Verdict::Warn,
        "only errorMessage. Table A.3 names both",
    )
}

fn has_status(SeenReply { reply, .. }: &SeenReply, _: &Context<'_>) -> Result<(), Deviation> {
    let wanted = reply.code().and_then(|code| code.http_status());
    let found = format!(
        "{}. §7 itself does not mention the status",
        reply.describe()
    );
    require(
        wanted.is_none_or(|status| status == reply.status),
        Verdict::Warn,
        found,
    )
}

fn seal_of(reply: &Reply) -> Result<X509, Deviation> {
    let der = reply.header["x5c"][0]
        .as_str()
        .and_then(|text| STANDARD.decode(text).ok());
    der.and_then(|der| X509::from_der(&der).ok())
        .ok_or(Deviation(
            Verdict::Fail,
            "no x5c that begins with a certificate in Base64".to_owned(),
        ))
}

fn verifier(algorithm: &str, key: &[u8]) -> Option<Box<dyn JwsVerifier>> {
    fn boxed<Error>(
        verifier: Result<impl JwsVerifier + 'static, Error>,
    ) -> Option<Box<dyn JwsVerifier>> {
        Some(Box::new(verifier.ok()?))
    }
    // josekit reads a PSS key only in a form that certificates do not use, so it gets the key as a JWK.
    let as_jwk = || {
        let rsa = openssl::pkey::PKey::public_key_from_pem(key)
            .ok()?
            .rsa()
            .ok()?;
        let [n, e] = [rsa.n(), rsa.e()].map(|number| URL_SAFE_NO_PAD.encode(number.to_vec()));
        josekit::jwk::Jwk::from_bytes(
            serde_json::json!({ "kty": "RSA", "n": n, "e": e }).to_string(),
        )
        .ok()
    };
    match algorithm {
        "RS256" => boxed(jws::RS256.verifier_from_pem(key)),
        "RS384" => boxed(jws::RS384.verifier_from_pem(key)),
        "RS512" => boxed(jws::RS512.verifier_from_pem(key)),
        "PS256" => boxed(jws::PS256.verifier_from_jwk(&as_jwk()?)),
        "PS384" => boxed(jws::PS384.verifier_from_jwk(&as_jwk()?)),
        "PS512" => boxed(jws::PS512.verifier_from_jwk(&as_jwk()?)),
        "ES256" => boxed(jws::ES256.verifier_from_pem(key)),
        "ES384" => boxed(jws::ES384.verifier_from_pem(key)),
        "ES512" => boxed(jws::ES512.verifier_from_pem(key)),
        _ => None,
    }
}
