//! Turning a stored token and its passphrase into the citizen's data.

pub(crate) mod expiry;

use anyhow::Result;
use rao_service::clock;
use rao_service::database::{Row, Sql};
use rao_service::register::Entry;
use rao_service::store::{Lookup, Write};
use rao_token::checks::{MAX_ATTEMPTS, check_7_expiry};
use rao_token::{FiscalCode, IcRequestData, OpenError, Outcome, Passphrase, Rejection, VerifiedToken};

use crate::provider::{Channel, Provider};
use crate::receiving::about_token;
use crate::storage::SEALED_TOKEN;

/// A person's token that can be redeemed now.
pub(crate) struct LiveToken {
    pub(crate) id: Lookup,
    pub(crate) attempts_left: i64,
    last_wrong_guess: Option<Lookup>,
    token: VerifiedToken,
}

/// The data of a token that its passphrase opened.
pub(crate) struct OpenedToken {
    pub(crate) id: Lookup,
    pub(crate) data: IcRequestData,
}

/// Why a person's token gives no data.
pub(crate) enum Obstacle {
    /// Whether the person has an identity is not told: anybody can type a fiscal code.
    NoToken,
    WrongPassphrase {
        attempts_left: i64,
    },
    Refused(Rejection),
}

impl Provider {
    /// The person's live token, without trying a passphrase.
    pub(crate) async fn live_token(&self, person: &FiscalCode) -> Result<Result<LiveToken, Obstacle>> {
        self.judge(self.service.store.database().row(self.standing_of(person)).await?.as_ref())
    }

    /// [`Self::live_token`], under the write lock.
    pub(crate) async fn locked_live_token(
        &self,
        write: &mut Write<'_>,
        person: &FiscalCode,
    ) -> Result<Result<LiveToken, Obstacle>> {
        self.judge(write.row(self.standing_of(person)).await?.as_ref())
    }

    /// Tries a passphrase. Right or wrong, the answer leaves only after the try is durable.
    ///
    /// `guess` names a browser's guess. The same wrong one twice running tells nothing new, and costs one attempt.
    pub(crate) async fn redeem(
        &self,
        person: &FiscalCode,
        passphrase: &Passphrase,
        channel: Channel,
        guess: Option<Lookup>,
    ) -> Result<Result<OpenedToken, Obstacle>> {
        let mut write = self.service.store.write().await?;
        let result = match self.locked_live_token(&mut write, person).await? {
            Ok(live) if guess.is_some() && guess == live.last_wrong_guess => {
                Err(Obstacle::WrongPassphrase { attempts_left: live.attempts_left })
            }
            Ok(live) => try_passphrase(&mut write, live, passphrase, channel, guess).await?,
            Err(obstacle) => {
                if let Some(entry) = self.entry_for(&obstacle, person, channel) {
                    write.record(entry)?;
                }
                Err(obstacle)
            }
        };
        write.commit().await?;
        let label = match &result {
            Ok(_) => "1".to_owned(),
            Err(Obstacle::NoToken) => "no-token".to_owned(),
            Err(Obstacle::WrongPassphrase { .. }) => "wrong-passphrase".to_owned(),
            Err(Obstacle::Refused(rejection)) => rejection.outcome.code().to_string(),
        };
        tracing::info!(via = channel.name(), result = label, "redemption");
        self.service.metrics.count("redemptions", &[("result", &label)]);
        Ok(result)
    }

    /// The entry for a redemption that never came to the passphrase, unless strangers have used up their allowance.
    pub(crate) fn entry_for(&self, obstacle: &Obstacle, person: &FiscalCode, channel: Channel) -> Option<Entry> {
        let Obstacle::Refused(rejection) = obstacle else {
            return self.service.anonymous_entries.admit(Entry::new("no-token-found").with("via", channel.name()));
        };
        let entry = refusal(rejection).about(person).with("via", channel.name());
        if channel == Channel::Web { self.service.anonymous_entries.admit(entry) } else { Some(entry) }
    }

    fn standing_of(&self, person: &FiscalCode) -> Sql {
        let person = self.service.store.person(person);
        Sql::new(
            "SELECT (SELECT COUNT(*) FROM identities WHERE person = ?), id, state, wrong_attempts, expires_at, sealed, last_wrong_guess
             FROM (SELECT 1) one LEFT JOIN tokens ON person = ? AND is_current = 1",
        )
        .bind(person)
        .bind(person)
    }

    fn judge(&self, standing: Option<&Row>) -> Result<Result<LiveToken, Obstacle>> {
        let row = standing.ok_or_else(|| anyhow::anyhow!("the query gave no row"))?;
        let (has_identity, now) = (row.get::<i64>(0)? > 0, clock::now());
        let Some(id) = row.get::<Option<Lookup>>(1)? else { return Ok(Err(Obstacle::NoToken)) };
        let verdict = match row.get(2)? {
            _ if has_identity => Err(Rejection::new(9, Outcome::UserExists, "the person already has an identity")),
            "dead" | "spent" => Err(Rejection::new(9, Outcome::InvalidToken, "the token is dead or spent")),
            "live" => check_7_expiry(row.get(4)?, now),
            _ => Err(Rejection::new(7, Outcome::ExpiredToken, "the token has expired and was erased")),
        };
        if let Err(rejection) = verdict {
            return Ok(Err(Obstacle::Refused(rejection)));
        }
        let sealed = self.service.store.decrypt(SEALED_TOKEN, id, row.get(5)?)?;
        let (attempts_left, last_wrong_guess) = (MAX_ATTEMPTS - row.get::<i64>(3)?, row.get(6)?);
        let token = VerifiedToken::recheck(&sealed, self.service.trust.trust(), now);
        Ok(token.map(|token| LiveToken { id, attempts_left, last_wrong_guess, token }).map_err(Obstacle::Refused))
    }
}

async fn try_passphrase(
    write: &mut Write<'_>,
    live: LiveToken,
    passphrase: &Passphrase,
    channel: Channel,
    guess: Option<Lookup>,
) -> Result<Result<OpenedToken, Obstacle>> {
    let (entry, result) = match live.token.open(passphrase) {
        Ok(data) => {
            let now = write.now();
            write.execute(Sql::new("UPDATE tokens SET redeemed_at = ? WHERE id = ?").bind(now).bind(live.id)).await?;
            (Entry::new("token-redeemed"), Ok(OpenedToken { id: live.id, data }))
        }
        Err(OpenError::Rejected(rejection)) => (refusal(&rejection), Err(Obstacle::Refused(rejection))),
        Err(OpenError::WrongPassphrase) => {
            let attempts_left = live.attempts_left - 1;
            let count = Sql::new(
                "UPDATE tokens SET wrong_attempts = wrong_attempts + 1, state = ?, last_wrong_guess = ? WHERE id = ?",
            );
            write
                .execute(count.bind(if attempts_left > 0 { "live" } else { "dead" }).bind(guess).bind(live.id))
                .await?;
            let obstacle = match attempts_left {
                1.. => Obstacle::WrongPassphrase { attempts_left },
                _ => Obstacle::Refused(Rejection::new(9, Outcome::InvalidToken, "the last attempt was wrong")),
            };
            (Entry::new("passphrase-wrong").with("attemptsLeft", attempts_left), Err(obstacle))
        }
    };
    write.record(about_token(entry.with("via", channel.name()), live.token.claims()))?;
    Ok(result)
}

fn refusal(rejection: &Rejection) -> Entry {
    Entry::new("redemption-refused")
        .with("responseCode", rejection.outcome.code())
        .with("check", rejection.check)
        .with("reason", rejection.reason.as_str())
}
