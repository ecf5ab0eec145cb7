//! Passwords, one-time codes and signing PINs: setting them, and checking them at a limited rate.

use anyhow::{Result, anyhow};
use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use rao_service::Service;
use rao_service::clock::{self, MINUTE};
use rao_service::database::Sql;
use rao_service::rate_limit::RateLimit;
use rao_service::register::Entry;
use rao_service::store::{Store, Write};
use rao_web::Secret;
use tokio::sync::Semaphore;
use totp_rs::Totp;
use unicode_normalization::UnicodeNormalization;

use super::{Operator, SELECT, find, id_of, sessions};
use crate::mail::outbox;
use crate::storage::PROFILE;

/// A stranger's failures count only against their own address, so they cannot shut an operator out.
const FAILURES_OF_AN_ADDRESS: RateLimit = RateLimit { name: "log-ins by address", uses: 50, seconds: 15 * MINUTE };
const FAILURES_ON_AN_ACCOUNT: RateLimit =
    RateLimit { name: "log-ins by address and account", uses: 5, seconds: 15 * MINUTE };
/// Only whoever knows the password reaches this one, and a reset clears it.
const WRONG_CODES: RateLimit = RateLimit { name: "one-time codes", uses: 10, seconds: 15 * MINUTE };
const WRONG_PINS: RateLimit = RateLimit { name: "pins", uses: 5, seconds: 15 * MINUTE };

/// Why a secret was not accepted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Denial {
    Wrong,
    Throttled,
}

/// A new password and PIN that meet the rules.
pub(crate) struct NewSecrets {
    password: String,
    pin: String,
}

impl NewSecrets {
    /// Each secret comes with its repetition. Each error is a field's name with a key of the catalogue.
    pub(crate) fn new(
        operator: &Operator,
        [password, password_again]: [&str; 2],
        [pin, pin_again]: [&str; 2],
    ) -> Result<Self, Vec<(&'static str, &'static str)>> {
        let distinct = password.chars().collect::<std::collections::HashSet<_>>().len();
        let is_password = (12..=200).contains(&password.chars().count())
            && distinct >= 6
            && !password.to_lowercase().starts_with(operator.username());
        let is_run =
            pin.as_bytes().windows(3).all(|three| three[0].wrapping_sub(three[1]) == three[1].wrapping_sub(three[2]));
        let is_pin = (6..=12).contains(&pin.len()) && pin.bytes().all(|byte| byte.is_ascii_digit()) && !is_run;
        let checks = [
            (is_password, "password", "account.weak_password"),
            (password == password_again, "password_again", "account.not_the_same"),
            (is_pin, "pin", "account.weak_pin"),
            (pin == pin_again, "pin_again", "account.not_the_same"),
        ];
        let errors: Vec<_> =
            checks.into_iter().filter(|(passed, ..)| !passed).map(|(_, field, key)| (field, key)).collect();
        if errors.is_empty() { Ok(Self { password: password.to_owned(), pin: pin.to_owned() }) } else { Err(errors) }
    }

    async fn applied_to(self, operator: &Operator) -> Result<Operator> {
        let mut operator = operator.clone();
        (operator.profile.password, operator.profile.pin) =
            (Some(hash(self.password).await?), Some(hash(self.pin).await?));
        Ok(operator)
    }
}

impl Operator {
    /// The generator of the operator's one-time codes.
    pub(crate) fn authenticator(&self, office: &str) -> Result<Totp> {
        let builder =
            totp_rs::Builder::new().with_secret(totp_rs::Secret::new_stack(self.profile.totp_secret)).with_skew(1);
        Ok(builder
            .with_account_name(self.username())
            .with_issuer(Some(format!("RAO {}", office.replace(':', " "))))
            .build()?)
    }

    /// The time step that `code` is right for.
    fn step_of(&self, code: &str) -> Result<Option<i64>> {
        let step = self.authenticator("")?.check(&code.replace(' ', ""), clock::now().unsigned_abs());
        Ok(step.and_then(|step| step.try_into().ok()))
    }

    /// Changes with every reset, which so starts each limit afresh.
    fn limit_key(&self) -> String {
        hex::encode(self.profile.totp_secret)
    }

    /// Whether the account is still as it was read, before the slow hashing that ran outside the lock.
    async fn is_unchanged(&self, write: &mut Write<'_>) -> Result<bool> {
        let row = write.row(Sql::new(SELECT).push(" FROM operators WHERE id = ?").bind(self.id)).await?;
        let now = row.map(|row| Self::read(write.store(), &row)).transpose()?;
        Ok(now.is_some_and(|now| {
            !now.is_suspended
                && (now.profile.totp_secret, &now.profile.password)
                    == (self.profile.totp_secret, &self.profile.password)
        }))
    }

    async fn save(&self, write: &mut Write<'_>) -> Result<()> {
        let update = Sql::new("UPDATE operators SET profile = ?, link = NULL WHERE id = ?").bind(write.encrypt_json(
            PROFILE,
            self.id,
            &self.profile,
        )?);
        write.execute(update.bind(self.id)).await.map(drop)
    }
}

/// Checks name, password and code together, so that a refusal does not tell which was wrong. Returns a new session.
pub(crate) async fn log_in(
    service: &Service,
    [username, password, code]: [&str; 3],
    network: &str,
) -> Result<Result<(Operator, Secret), Denial>> {
    let (store, id) = (&service.store, id_of(&service.store, username));
    let operator = find(store, id).await?;
    let pair = format!("{network} {}", operator.as_ref().map_or_else(|| hex::encode(id), Operator::limit_key));
    if !FAILURES_OF_AN_ADDRESS.admit(store, network).await? || !FAILURES_ON_AN_ACCOUNT.admit(store, &pair).await? {
        return Ok(Err(Denial::Throttled));
    }
    let knows_password =
        verify(password, operator.as_ref().and_then(|operator| operator.profile.password.clone())).await?;
    if let Some(operator) = operator.as_ref().filter(|_| knows_password)
        && WRONG_CODES.admit(store, &operator.limit_key()).await?
        && let Some(step) = operator.step_of(code)?
    {
        let mut write = store.write().await?;
        if operator.is_unchanged(&mut write).await? && spend_step(&mut write, operator, step).await? {
            let session = sessions::start(&mut write, operator.id).await?;
            write.record(operator.entry("logged-in", operator.username()).with("address", network))?;
            write.commit().await?;
            for (limit, who) in [
                (FAILURES_OF_AN_ADDRESS, network),
                (FAILURES_ON_AN_ACCOUNT, &pair),
                (WRONG_CODES, &operator.limit_key()),
            ] {
                limit.refund(store, who).await?;
            }
            return Ok(Ok((operator.clone(), session)));
        }
    }
    // An unknown name may be a password typed in the wrong box, so it is not recorded.
    let entry = operator
        .map_or_else(|| Entry::new("log-in-refused"), |operator| operator.entry("log-in-refused", operator.username()));
    service.anonymous_entries.record(store, entry.with("address", network)).await?;
    Ok(Err(Denial::Wrong))
}

/// Uses up a one-time link. Returns a new session, or nothing if the code is wrong or the link has gone meanwhile.
pub(crate) async fn enrol(
    store: &Store,
    invited: &Operator,
    secrets: NewSecrets,
    code: &str,
) -> Result<Option<Secret>> {
    let Some(step) = invited.step_of(code)? else { return Ok(None) };
    let operator = secrets.applied_to(invited).await?;
    let mut write = store.write().await?;
    if !invited.is_unchanged(&mut write).await? || !spend_step(&mut write, invited, step).await? {
        return Ok(None);
    }
    operator.save(&mut write).await?;
    outbox::remove(&mut write, &hex::encode(operator.id)).await?;
    let session = sessions::start(&mut write, operator.id).await?;
    write.record(operator.entry("operator-enrolled", operator.username()))?;
    write.record(operator.entry("logged-in", operator.username()))?;
    write.commit().await.map(|()| Some(session))
}

/// Replaces password and PIN, and ends every session but `kept`.
pub(crate) async fn change(
    store: &Store,
    operator: &Operator,
    current_password: &str,
    secrets: NewSecrets,
    kept: &Secret,
) -> Result<Result<(), Denial>> {
    if let Err(denial) = check(store, operator, current_password, operator.profile.password.clone()).await? {
        return Ok(Err(denial));
    }
    let changed = secrets.applied_to(operator).await?;
    let mut write = store.write().await?;
    if !operator.is_unchanged(&mut write).await? {
        return Ok(Err(Denial::Wrong));
    }
    changed.save(&mut write).await?;
    sessions::end_others(&mut write, operator.id, kept).await?;
    write.record(operator.entry("operator-secrets-changed", operator.username()))?;
    write.commit().await.map(Ok)
}

/// Asks for the operator's own PIN before a seal.
pub(crate) async fn check_pin(store: &Store, operator: &Operator, pin: &str) -> Result<Result<(), Denial>> {
    check(store, operator, pin.trim(), operator.profile.pin.clone()).await
}

/// Guesses from inside a session share one limit, whichever secret they aim at.
async fn check(store: &Store, operator: &Operator, typed: &str, hash: Option<String>) -> Result<Result<(), Denial>> {
    if !WRONG_PINS.admit(store, &operator.limit_key()).await? {
        return Ok(Err(Denial::Throttled));
    }
    if verify(typed, hash).await? {
        return WRONG_PINS.refund(store, &operator.limit_key()).await.map(Ok);
    }
    store.record(operator.entry("operator-secret-wrong", operator.username())).await?;
    Ok(Err(Denial::Wrong))
}

async fn spend_step(write: &mut Write<'_>, operator: &Operator, step: i64) -> Result<bool> {
    let update = Sql::new("UPDATE operators SET totp_step = ? WHERE id = ? AND totp_step < ?")
        .bind(step)
        .bind(operator.id)
        .bind(step);
    Ok(write.execute(update).await? == 1)
}

async fn hash(secret: String) -> Result<String> {
    with_argon2(secret, |argon2, secret| argon2.hash_password(secret).map(|hash| hash.to_string()))
        .await?
        .map_err(|error| anyhow!("{error}"))
}

/// Without a hash it takes as long, so that time does not tell which accounts exist.
async fn verify(typed: &str, hash: Option<String>) -> Result<bool> {
    let check = move |argon2: Argon2<'_>, typed: &[u8]| match hash.as_deref().map(PasswordHash::new) {
        Some(Ok(hash)) => argon2.verify_password(typed, &hash).is_ok(),
        _ => std::hint::black_box(argon2.hash_password(typed)).is_ok() && std::hint::black_box(false),
    };
    with_argon2(typed.to_owned(), check).await
}

/// Each hash takes 19 MiB, so only two run at once.
async fn with_argon2<T: Send + 'static>(
    secret: String,
    work: impl FnOnce(Argon2<'_>, &[u8]) -> T + Send + 'static,
) -> Result<T> {
    static TURNS: Semaphore = Semaphore::const_new(2);
    let turn = TURNS.acquire().await?;
    Ok(tokio::task::spawn_blocking(move || {
        (work(Argon2::default(), secret.nfc().collect::<String>().as_bytes()), turn).0
    })
    .await?)
}
