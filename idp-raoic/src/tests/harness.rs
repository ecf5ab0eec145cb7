// SPDX-License-Identifier: Apache-2.0
//! The test harness: an IdP whose use cases are called directly, without its handlers. Everything
//! runs on the test's own thread, whose clock moves only when the test moves it.

use std::sync::{Arc, LazyLock, Mutex};

use anyhow::{Context, Result};
use axum::http::StatusCode;
use axum::routing::post;
use axum::{Json, Router};
use certs_test::{Credential, CrlPlan, Person, Profile};
use rao_mint::{ENTITY_ID, Mint, PASSPHRASE, PKI_FIXTURE, TokenBuilder};
use rao_service::database::Sql;
use rao_service::i18n::Language;
use rao_service::register::{self, Recorded};
use rao_service::store::Store;
use rao_service::{Secret, clock};
use rao_token::{Crl, FiscalCode, Outcome, Passphrase, Route, UnverifiedToken};
use serde_json::Value;
use tempfile::TempDir;

use crate::domain::channel::Channel;
use crate::domain::typed_code::TypedCode;
use crate::services::help_desk::{self, PersonStatus, WithdrawalError};
use crate::services::identities::audit::{self, ParsedEvidence};
use crate::services::identities::{self, Basis, CodeList, IssueError};
use crate::services::journey::handover::{self, Handover};
use crate::services::journey::phone::{PhoneError, PhoneVerifier, SendMode};
use crate::services::journey::sms::SmsGateway;
use crate::services::journey::start::{self, JourneyError, Visit};
use crate::services::live_token::{Claimant, RedemptionError};
use crate::services::provider::{Provider, ProviderConfig};
use crate::services::receiving::{PostedToken, TokenReceiver};
use crate::services::redemption::{self, Attempt, OpenedJourney, OpenedToken};

/// A second seal of the office in [`PKI_FIXTURE`]. [`Idp::revoke`] revokes it.
pub(super) static REVOCABLE_SEAL: LazyLock<Credential> = LazyLock::new(|| {
    PKI_FIXTURE
        .pki
        .public_ca
        .issue(&Profile::office("c_h501"))
        .unwrap()
});
static OWN_SEAL: LazyLock<Credential> = LazyLock::new(|| {
    PKI_FIXTURE
        .pki
        .idp_ca
        .issue(&Profile::provider("1"))
        .unwrap()
});

pub(super) struct Idp {
    pub(super) provider: Arc<Provider>,
    pub(super) receiver: TokenReceiver,
    pub(super) phone: PhoneVerifier,
    pub(super) messages: Arc<Mutex<Vec<SentSms>>>,
    /// The status with which the SMS gateway answers.
    pub(super) gateway_status: Arc<Mutex<StatusCode>>,
    _folder: TempDir,
}

#[derive(Debug, Clone)]
pub(super) struct SentSms {
    pub(super) to: String,
    pub(super) code: String,
}

impl Idp {
    pub(super) async fn new() -> Result<Self> {
        Self::with_settings("").await
    }

    /// Starts an IdP with additional settings.
    pub(super) async fn with_settings(settings: &str) -> Result<Self> {
        clock::stop_this_thread_at(rao_mint::now());
        let folder = tempfile::tempdir()?;
        OWN_SEAL.save(folder.path(), "seal")?;
        for (name, ca) in [
            ("root", &PKI_FIXTURE.pki.root),
            ("public", &PKI_FIXTURE.pki.public_ca),
            ("idp", &PKI_FIXTURE.pki.idp_ca),
        ] {
            std::fs::write(folder.path().join(name), ca.certificate.to_der()?)?;
        }
        let (messages, gateway_status) = (Arc::default(), Arc::default());
        let file = folder.path().join("settings.toml");
        let text = format!(
            "entity_id = '{ENTITY_ID}'\ndatabase = 'sqlite://data.db'\nkeyring = 'keyring'\napi.key_file = 'api.key'
             seal = {{ certificate = 'seal.pem', key = 'seal.key' }}
             trust = {{ roots = ['root'], intermediates = ['public', 'idp'] }}
             listen = {{ raoic = '127.0.0.1:0', api = '127.0.0.1:0', web = '127.0.0.1:0' }}\nsms.url = '{}'\n{settings}",
            start_gateway(Arc::clone(&messages), Arc::clone(&gateway_status)).await?
        );
        std::fs::write(&file, text)?;
        let setup = ProviderConfig::load(&file)?;
        rao_service::commands::finish_init(&setup.installation, Vec::new(), "").await?;
        let provider = Provider::open(setup).await?;
        let gateway = SmsGateway::new(
            provider.settings.sms.as_ref().context("no [sms]")?,
            &provider.service.settings,
        )?;
        let phone = PhoneVerifier {
            provider: provider.clone(),
            gateway: Some(Arc::new(gateway)),
        };
        let idp = Self {
            receiver: TokenReceiver::start(provider.clone()),
            provider,
            phone,
            messages,
            gateway_status,
            _folder: folder,
        };
        idp.publish_crl(1, &[]).map(|()| idp)
    }

    pub(super) fn store(&self) -> &Store {
        self.provider.store()
    }

    pub(super) fn revoke(&self) -> Result<()> {
        self.publish_crl(2, &[&REVOCABLE_SEAL])
    }

    /// Starts or ends a CRL outage, during which no seal can be verified.
    pub(super) fn set_crl_outage(&self, is_out: bool) {
        self.provider
            .trust()
            .set_unread_source(is_out.then_some("public.crl"));
    }

    /// Advances the clock and runs the expiry job.
    pub(super) async fn advance_clock(&self, seconds: i64) -> Result<()> {
        clock::stop_this_thread_at(clock::now() + seconds);
        crate::services::expiry::erase_expired(&self.provider).await
    }

    pub(super) async fn upload(&self, token: &str) -> i64 {
        let verdict = self
            .receiver
            .receive_file(token.to_owned(), back_end())
            .await
            .map_err(rao_token::Rejection::from);
        verdict
            .map_or_else(|rejection| rejection.outcome, |accepted| accepted.outcome)
            .code()
    }

    pub(super) async fn post(&self, token: &str) -> Result<i64> {
        let body = token.as_bytes();
        let parsed = UnverifiedToken::parse(
            body,
            Route::Direct {
                entity_id: ENTITY_ID,
            },
        );
        let client = &[PKI_FIXTURE.office.certificate.to_der()?];
        let verdict = self
            .receiver
            .receive_from_office(PostedToken {
                body,
                parsed,
                client,
            })
            .await;
        Ok(verdict
            .map_or_else(|rejection| rejection.outcome, |accepted| accepted.outcome)
            .code())
    }

    /// Redeems a token as the API does.
    pub(super) async fn redeem(
        &self,
        number: u32,
        passphrase: &str,
    ) -> Result<OpenedToken, RedemptionError> {
        let claimant = Claimant {
            person: &person(number),
            channel: &back_end(),
            has_only_fiscal_code: false,
        };
        redemption::redeem(
            &self.provider,
            Attempt {
                claimant,
                passphrases: &[Passphrase::new(passphrase)],
                guess: None,
            },
        )
        .await
    }

    /// Opens a token as the pages do: with the fiscal code, then the right passphrase.
    pub(super) async fn open(&self, number: u32) -> Result<OpenedJourney, JourneyError> {
        self.open_as(&Secret::generate(), number, PASSPHRASE).await
    }

    pub(super) async fn open_as(
        &self,
        browser: &Secret,
        number: u32,
        passphrase: &str,
    ) -> Result<OpenedJourney, JourneyError> {
        let visit = visit(browser);
        start::begin_by_fiscal_code(&self.provider, &visit, &person(number)).await?;
        let journey = start::find(&self.provider, browser)
            .await?
            .context("no journey")?;
        redemption::redeem_for_citizen(
            &self.phone,
            &visit,
            &journey,
            &TypedCode::new(passphrase, ""),
        )
        .await
    }

    pub(super) fn last_sms(&self) -> SentSms {
        self.messages.lock().unwrap().last().unwrap().clone()
    }

    pub(super) async fn resend(&self, visitor: &OpenedJourney) -> Result<(), PhoneError> {
        self.phone
            .send_code(
                &visitor.browser,
                &visitor.journey,
                SendMode::Resend,
                words(),
            )
            .await
    }

    pub(super) async fn type_sms(
        &self,
        visitor: &mut OpenedJourney,
        code: &str,
    ) -> Result<(), PhoneError> {
        self.phone
            .verify_code(&visitor.browser, &mut visitor.journey, code)
            .await
    }

    /// Completes a whole journey, and returns the hand-over code.
    pub(super) async fn complete_journey(&self, number: u32) -> Result<Secret> {
        let mut visitor = self.open(number).await?;
        self.type_sms(&mut visitor, &self.last_sms().code).await?;
        Ok(handover::issue_code(&self.provider, &visitor.browser, &visitor.journey, None).await?)
    }

    pub(super) async fn exchange(
        &self,
        code: &Secret,
    ) -> Result<Option<Handover>, RedemptionError> {
        handover::exchange(&self.provider, code.expose(), &back_end()).await
    }

    pub(super) async fn issue(
        &self,
        number: u32,
        redemption: Option<&str>,
    ) -> Result<(), IssueError> {
        let basis = redemption.map_or(Basis::Unstated, Basis::Redemption);
        self.issue_on(number, basis).await
    }

    pub(super) async fn issue_on(&self, number: u32, basis: Basis<'_>) -> Result<(), IssueError> {
        identities::issue(&self.provider, &person(number), basis, &back_end()).await
    }

    pub(super) async fn import(&self, number: u32) -> Result<()> {
        let code = person(number);
        let list = CodeList::open(code.as_str().as_bytes(), None)?;
        identities::import(self.store(), list, drop).await.map(drop)
    }

    /// Uploads and redeems a token, and returns the redemption's id.
    pub(super) async fn upload_and_redeem(&self, number: u32, token: &str) -> Result<String> {
        self.upload(token).await;
        Ok(self.redeem(number, PASSPHRASE).await?.redemption_id)
    }

    /// Gives a person an identity that is based on `token`.
    pub(super) async fn enrol(&self, number: u32, token: &TokenBuilder) -> Result<()> {
        let id = self.upload_and_redeem(number, &token.seal()).await?;
        Ok(self.issue(number, Some(&id)).await?)
    }

    /// Uses up the five attempts of a person's token.
    pub(super) async fn kill_by_guessing(&self, number: u32) {
        for expected in [422, 422, 422, 422, 6] {
            assert_eq!(response_code(&self.redeem(number, "wrong").await), expected);
        }
    }

    /// Changes the database directly.
    pub(super) async fn tamper(&self, statement: &'static str) -> Result<()> {
        let database = self.store().database();
        database.fetch_all(Sql::new(statement)).await.map(drop)
    }

    pub(super) async fn end(&self, number: u32) -> Result<()> {
        identities::end(&self.provider.service, &person(number), &back_end()).await
    }

    pub(super) async fn withdraw(&self, number: u32) -> Result<()> {
        Ok(self.withdraw_before(number, None).await?)
    }

    pub(super) async fn withdraw_before(
        &self,
        number: u32,
        time: Option<i64>,
    ) -> Result<(), WithdrawalError> {
        help_desk::withdraw(self.store(), &person(number), time, &back_end()).await
    }

    pub(super) async fn status(&self, number: u32) -> Result<PersonStatus> {
        help_desk::status(&self.provider, &person(number), &back_end()).await
    }

    pub(super) async fn evidence(&self, number: u32) -> Result<Vec<ParsedEvidence>> {
        let found = audit::read_evidence(self.store(), &person(number), None, &back_end()).await;
        Ok(found?.items)
    }

    pub(super) async fn entries(&self, number: u32, kind: &str) -> Result<Vec<Recorded>> {
        let entries = register::entries_about(self.store(), &person(number)).await?;
        Ok(entries
            .into_iter()
            .filter(|entry| entry.kind == kind)
            .collect())
    }

    pub(super) fn publish_crl(&self, number: u32, revoked: &[&Credential]) -> Result<()> {
        self.offer_crl(CrlPlan::revoking(number, revoked)?, 8500)
    }

    /// Publishes a CRL that revokes nothing, and expires in a day.
    pub(super) fn publish_short_crl(&self) -> Result<()> {
        self.offer_crl(CrlPlan::revoking(9, &[])?, 1)
    }

    fn offer_crl(&self, plan: CrlPlan, days: i64) -> Result<()> {
        let list = PKI_FIXTURE.pki.public_ca.crl(&CrlPlan {
            days: (-1, days),
            ..plan
        })?;
        let list = Crl::parse(&list.to_der()?)?;
        Ok(self
            .provider
            .trust()
            .offer_crl(list, clock::now())
            .map(drop)?)
    }
}

pub(super) fn person(number: u32) -> FiscalCode {
    FiscalCode::parse(&Person::numbered(number).fiscal_code).unwrap()
}

/// Returns a new seal of the office, which is valid in this range of days from now.
pub(super) fn seal_valid_for(days: (i64, i64)) -> Result<Credential> {
    PKI_FIXTURE.pki.public_ca.issue(&Profile {
        days,
        ..Profile::office("c_h501")
    })
}

pub(super) fn back_end() -> Channel {
    Channel::Api("onboarding".into())
}

pub(super) fn visit(browser: &Secret) -> Visit<'_> {
    Visit {
        browser,
        network: None,
        words: words(),
        state: None,
        authorization: None,
    }
}

pub(super) fn words() -> rao_service::i18n::Translator {
    crate::web::CATALOGUE.words(Language::Italian)
}

/// Returns a token for model b, issued `age` seconds before the test's time.
pub(super) fn token(number: u32, age: i64) -> TokenBuilder {
    token_sealed_by(&PKI_FIXTURE.office, number, age)
}

pub(super) fn token_sealed_by(seal: &Credential, number: u32, age: i64) -> TokenBuilder {
    let issued = clock::now() - age;
    let token = Mint::new(seal)
        .unwrap()
        .model_b(number, 0)
        .with_data("info.issueInstant", issued);
    token
        .with_claim("iat", issued)
        .with_claim("exp", issued + rao_token::LIFETIME_SECONDS)
}

/// Returns `token` with the (`iss`, `sub`) of `model` and with this mobile number.
pub(super) fn with_same_sub(
    model: &TokenBuilder,
    token: TokenBuilder,
    mobile: &str,
) -> TokenBuilder {
    let sub = &model.claims["sub"];
    token
        .with_claim("sub", sub.clone())
        .with_data("info.id", sub.clone())
        .with_data("person.mobilePhone.phoneNumber", mobile)
}

/// Returns the response code of a result, or 404 for no token and 422 for a wrong passphrase.
pub(super) fn response_code<T>(result: &Result<T, RedemptionError>) -> i64 {
    match result {
        Ok(_) => Outcome::Ok.code(),
        Err(RedemptionError::NoToken) => 404,
        Err(RedemptionError::WrongPassphrase { .. }) => 422,
        Err(RedemptionError::Refused(rejection)) => rejection.outcome.code(),
        Err(RedemptionError::Internal(error)) => panic!("{error:#}"),
    }
}

async fn start_gateway(
    messages: Arc<Mutex<Vec<SentSms>>>,
    status: Arc<Mutex<StatusCode>>,
) -> Result<String> {
    let take = async move |Json(body): Json<Value>| {
        let [to, text] = ["to", "text"].map(|name| body[name].as_str().unwrap().to_owned());
        messages.lock().unwrap().push(SentSms {
            to,
            code: text[..6].to_owned(),
        });
        *status.lock().unwrap()
    };
    let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}/", socket.local_addr()?);
    tokio::spawn(axum::serve(socket, Router::new().route("/", post(take))).into_future());
    Ok(url)
}
