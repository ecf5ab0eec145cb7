// SPDX-License-Identifier: Apache-2.0
//! Receives a token from an office (model a) or from a citizen (model b).

mod damage;
mod queue;
mod sender;
mod signed_data;
mod storing;
mod upload;

use std::sync::Arc;

use rao_service::clock;
use rao_service::seal::SealName;
use rao_token::{Claims, FiscalCode, Jws, Outcome, Rejection, Role, Route, UnverifiedToken};
use tokio::sync::Semaphore;

pub(crate) use self::damage::Damage;
use self::damage::find_damage;
use self::queue::CommitQueue;
use self::sender::Sender;
use self::storing::Arrival;
pub(crate) use self::upload::{MAX_UPLOAD_BYTES, UploadError, find_token};
use crate::domain::channel::Channel;
use crate::services::provider::Provider;

/// Checks and stores the tokens from every channel.
#[derive(Clone)]
pub(crate) struct TokenReceiver {
    provider: Arc<Provider>,
    queue: CommitQueue,
    /// Unpacking takes memory and time, so each semaphore admits one file at a time. There are two,
    /// so that the back end never waits behind uploads from the public.
    public_unpack_permit: Arc<Semaphore>,
    back_end_unpack_permit: Arc<Semaphore>,
}

/// What an office posted.
pub(crate) struct PostedToken<'a> {
    pub(crate) body: &'a [u8],
    /// The result of check 1.
    pub(crate) parsed: Result<UnverifiedToken<'a>, Rejection>,
    /// The client's certificate chain from the TLS handshake.
    pub(crate) client: &'a [Vec<u8>],
}

/// A token that has been committed as the person's live token.
#[derive(Debug)]
pub(crate) struct Accepted {
    pub(crate) outcome: Outcome,
    pub(crate) fiscal_code: FiscalCode,
}

#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum FileError {
    #[error(transparent)]
    NoToken(UploadError),
    #[error("{}: {}", .1.reason, .0)]
    Damaged(Damage, Rejection),
    #[error(transparent)]
    Refused(#[from] Rejection),
}

impl From<FileError> for Rejection {
    fn from(error: FileError) -> Self {
        match error {
            FileError::NoToken(error) => error.into(),
            FileError::Damaged(_, ref rejection) => {
                Self::new(rejection.check, rejection.outcome, &error)
            }
            FileError::Refused(rejection) => rejection,
        }
    }
}

impl TokenReceiver {
    pub(crate) fn start(provider: Arc<Provider>) -> Self {
        let permit = || Arc::new(Semaphore::new(1));
        Self {
            queue: CommitQueue::start(provider.service.clone()),
            provider,
            public_unpack_permit: permit(),
            back_end_unpack_permit: permit(),
        }
    }

    /// Returns whether the queue has no room for another token.
    pub(crate) fn is_full(&self) -> bool {
        self.queue.is_full()
    }

    /// Receives a token from an office (model a). The client's certificate is verified on every
    /// request, because it may have been revoked since the handshake.
    pub(crate) async fn receive_from_office(
        &self,
        posted: PostedToken<'_>,
    ) -> Result<Accepted, Rejection> {
        match self
            .provider
            .trust()
            .verify(posted.client, Role::Office, clock::now())
        {
            Ok(client) => {
                self.receive(
                    posted.body,
                    posted.parsed,
                    Sender {
                        channel: Channel::Raoic,
                        client: Some(client),
                    },
                )
                .await
            }
            Err(error) => {
                let rejection =
                    Rejection::new(3, error.outcome(), format!("the TLS client: {error}"));
                let sender = Sender::without_client(Channel::Raoic);
                self.log_rejection(
                    &sender,
                    &rejection,
                    posted.client.first().and_then(|der| SealName::of(der)),
                );
                Err(self.record_rejection(rejection, None, &sender).await)
            }
        }
    }

    /// Receives the token in a citizen's file or pasted text (model b).
    pub(crate) async fn receive_file(
        &self,
        file: impl AsRef<[u8]> + Send + 'static,
        channel: Channel,
    ) -> Result<Accepted, FileError> {
        let token = match self.unpack(file, &channel).await {
            Ok(token) => token,
            Err(error) => {
                self.reject_unreadable(error.clone().into(), channel).await;
                return Err(error);
            }
        };
        let parsed = UnverifiedToken::parse(token.as_bytes(), Route::Upload);
        self.receive(token.as_bytes(), parsed, Sender::without_client(channel))
            .await
            .map_err(|rejection| match find_damage(&token, &rejection) {
                Some(damage) => FileError::Damaged(damage, rejection),
                None => FileError::Refused(rejection),
            })
    }

    /// Logs and records the rejection of an upload in which no token was found.
    pub(crate) async fn reject_unreadable(
        &self,
        rejection: Rejection,
        channel: Channel,
    ) -> Rejection {
        let sender = Sender::without_client(channel);
        self.log_rejection(&sender, &rejection, None);
        self.record_rejection(rejection, None, &sender).await
    }

    /// Finds the token in a file. This runs on a blocking thread, so that it does not delay the
    /// offices' requests.
    async fn unpack(
        &self,
        file: impl AsRef<[u8]> + Send + 'static,
        channel: &Channel,
    ) -> Result<String, FileError> {
        let internal_error = || {
            Rejection::new(
                1,
                Outcome::GenericError,
                "the file could not be looked into",
            )
        };
        let semaphore = if *channel == Channel::Web {
            &self.public_unpack_permit
        } else {
            &self.back_end_unpack_permit
        };
        let permit = semaphore
            .clone()
            .acquire_owned()
            .await
            .map_err(|_| internal_error())?;
        let search = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            find_token(file.as_ref())
        });
        search
            .await
            .map_err(|_| internal_error())?
            .map_err(FileError::NoToken)
    }

    /// Runs checks 2 to 7 and 9 on the result of check 1, and records the acceptance or the
    /// rejection.
    async fn receive(
        &self,
        text: &[u8],
        parsed: Result<UnverifiedToken<'_>, Rejection>,
        sender: Sender,
    ) -> Result<Accepted, Rejection> {
        let verdict = self.verify_and_store(parsed, &sender).await;
        match &verdict {
            Ok(accepted) => {
                tracing::info!(
                    via = sender.channel.name(),
                    code = accepted.outcome.code(),
                    "token accepted"
                );
                self.count(&sender, accepted.outcome, 0);
            }
            Err(rejection) => self.log_rejection(&sender, rejection, claimed_seal(text)),
        }
        verdict
    }

    async fn verify_and_store(
        &self,
        parsed: Result<UnverifiedToken<'_>, Rejection>,
        sender: &Sender,
    ) -> Result<Accepted, Rejection> {
        let token = match parsed {
            Ok(token) => token,
            Err(rejection) => return Err(self.record_rejection(rejection, None, sender).await),
        };
        let claims = token.claims().clone();
        let verified = token.verify(self.provider.trust(), clock::now());
        let verified = match verified.and_then(|token| {
            self.provider
                .check_not_suspended(token.issuer())
                .map(|()| token)
        }) {
            Ok(verified) => verified,
            Err(rejection) => {
                return Err(self
                    .record_rejection(rejection, Some(&claims), sender)
                    .await);
            }
        };
        let outcome = self
            .queue
            .store(Arrival::new(
                &self.provider.service.store,
                verified,
                sender.clone(),
            ))
            .await?;
        Ok(Accepted {
            outcome,
            fiscal_code: claims.fiscal_number,
        })
    }

    /// Records a rejection in the register. The rejection is returned even if it cannot be
    /// recorded.
    async fn record_rejection(
        &self,
        rejection: Rejection,
        claims: Option<&Claims>,
        sender: &Sender,
    ) -> Rejection {
        let entry = sender.refusal_entry(&rejection, claims);
        let entry = if sender.is_anonymous() {
            self.provider.service.anonymous_entries.admit(entry)
        } else {
            Some(entry)
        };
        if let Some(entry) = entry
            && let Err(error) = self.provider.service.store.record(entry).await
        {
            tracing::error!("a refusal was not recorded: {error:#}");
        }
        rejection
    }

    /// Logs and counts a rejection. The log names the token's seal, or the client's seal if the
    /// token's cannot be read.
    fn log_rejection(&self, sender: &Sender, rejection: &Rejection, seal: Option<SealName>) {
        let seal = seal.or_else(|| SealName::of(sender.client.as_ref()?.der()));
        tracing::info!(
            via = sender.channel.name(),
            caller = sender.channel.caller(),
            client = sender.client_name(),
            office = seal.as_ref().map(|seal| seal.office.as_str()),
            serial = seal.as_ref().map(|seal| seal.serial.as_str()),
            code = rejection.outcome.code(),
            check = rejection.check,
            reason = rejection.reason,
            "token refused"
        );
        self.count(sender, rejection.outcome, rejection.check);
    }

    fn count(&self, sender: &Sender, outcome: Outcome, check: u8) {
        let model = if sender.channel == Channel::Raoic {
            "a"
        } else {
            "b"
        };
        let labels = [
            ("model", model),
            ("code", &outcome.code().to_string()),
            ("check", &check.to_string()),
        ];
        self.provider.service.metrics.count("tokens", &labels);
    }
}

/// Returns the name of the seal in a token's header, without verifying it.
pub(crate) fn claimed_seal(token: &[u8]) -> Option<SealName> {
    SealName::of(Jws::parse(token).ok()?.chain().first()?)
}
