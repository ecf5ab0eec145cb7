//! The test harness: an IdP whose use cases are called directly, without its handlers. Everything
//! runs on the test's own thread, whose clock moves only when the test moves it.

use std::sync::{Arc, LazyLock, Mutex};

use anyhow::{Context, Result};
use axum::routing::post;
use axum::{Json, Router};
use certs_test::{Credential, CrlPlan, Person, Profile};
use rao_mint::{ENTITY_ID, Mint, PASSPHRASE, SETTING, Token};
use rao_service::clock;
use rao_service::register::{self, Recorded};
use rao_service::store::Store;
use rao_token::{Crl, FiscalCode, Outcome, Passphrase, Route, UnverifiedToken};
use rao_web::{Language, Secret};
use serde_json::Value;
use tempfile::TempDir;

use crate::help_desk::{self, Status};
use crate::identities::audit::{self, Exhibit};
use crate::identities::{self, IssueError};
use crate::journey::handover::{self, Handover};
use crate::journey::opening::{self, Admitted, JourneyError, Visit};
use crate::journey::phone::{PhoneCheck, PhoneError};
use crate::journey::sms::Gateway;
use crate::life::channel::Channel;
use crate::provider::{Provider, Setup};
use crate::receiving::{Posted, Reception};
use crate::redemption::{self, Attempt, Claimant, Obstacle, OpenedToken};

/// A second seal of the office in [`SETTING`]. [`Idp::revoke`] revokes it.
pub(super) static DOOMED: LazyLock<Credential> = LazyLock::new(|| {
    SETTING
        .pki
        .public_ca
        .issue(&Profile::office("c_h501"))
        .unwrap()
});
static OWN_SEAL: LazyLock<Credential> =
    LazyLock::new(|| SETTING.pki.idp_ca.issue(&Profile::provider("1")).unwrap());

pub(super) struct Idp {
    pub(super) provider: Arc<Provider>,
    pub(super) reception: Reception,
    pub(super) phone: PhoneCheck,
    pub(super) messages: Arc<Mutex<Vec<Sms>>>,
    _folder: TempDir,
}

#[derive(Debug, Clone)]
pub(super) struct Sms {
    pub(super) to: String,
    pub(super) code: String,
}

impl Idp {
    pub(super) async fn new() -> Result<Self> {
        Self::with("").await
    }

    /// Starts an IdP with additional settings.
    pub(super) async fn with(settings: &str) -> Result<Self> {
        clock::stop_this_thread_at(rao_mint::now());
        let folder = tempfile::tempdir()?;
        OWN_SEAL.save(folder.path(), "seal")?;
        for (name, ca) in [
            ("root", &SETTING.pki.root),
            ("public", &SETTING.pki.public_ca),
            ("idp", &SETTING.pki.idp_ca),
        ] {
            std::fs::write(folder.path().join(name), ca.certificate.to_der()?)?;
        }
        let messages = Arc::default();
        let file = folder.path().join("settings.toml");
        let text = format!(
            "entity_id = '{ENTITY_ID}'\ndatabase = 'sqlite://data.db'\nkeyring = 'keyring'\napi.key_file = 'api.key'
             seal = {{ certificate = 'seal.pem', key = 'seal.key' }}
             trust = {{ roots = ['root'], intermediates = ['public', 'idp'] }}
             listen = {{ raoic = '127.0.0.1:0', api = '127.0.0.1:0' }}\nsms.url = '{}'\n{settings}",
            start_gateway(Arc::clone(&messages)).await?
        );
        std::fs::write(&file, text)?;
        let setup = Setup::load(&file)?;
        rao_service::commands::finish_init(&setup.installation, Vec::new(), "").await?;
        let provider = Provider::open(setup).await?;
        let gateway = Gateway::new(
            provider.settings.sms.as_ref().context("no [sms]")?,
            &provider.service.settings,
        )?;
        let phone = PhoneCheck {
            provider: provider.clone(),
            gateway: Some(Arc::new(gateway)),
        };
        let idp = Self {
            reception: Reception::start(provider.service.clone()),
            provider,
            phone,
            messages,
            _folder: folder,
        };
        idp.publish_crl(1, &[]).map(|()| idp)
    }

    pub(super) fn store(&self) -> &Store {
        self.provider.store()
    }

    pub(super) fn revoke(&self) -> Result<()> {
        self.publish_crl(2, &[&DOOMED])
    }

    /// Starts or ends a CRL outage, during which no seal can be verified.
    pub(super) fn set_outage(&self, is_out: bool) {
        self.provider
            .trust()
            .set_unread_source(is_out.then_some("public.crl"));
    }

    /// Advances the clock and runs the expiry job.
    pub(super) async fn wait(&self, seconds: i64) -> Result<()> {
        clock::stop_this_thread_at(clock::now() + seconds);
        crate::expiry::erase_expired(&self.provider).await
    }

    pub(super) async fn upload(&self, token: &str) -> i64 {
        let verdict = self
            .reception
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
        let client = &[SETTING.office.certificate.to_der()?];
        let verdict = self
            .reception
            .receive_from_office(Posted {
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
    ) -> Result<OpenedToken, Obstacle> {
        let claimant = Claimant {
            person: &person(number),
            channel: &back_end(),
            has_only_the_code: false,
        };
        redemption::redeem(
            &self.provider,
            Attempt {
                claimant,
                passphrase: &Passphrase::new(passphrase),
                guess: None,
            },
        )
        .await
    }

    /// Opens a token as the pages do: with the fiscal code, then the right passphrase.
    pub(super) async fn open(&self, number: u32) -> Result<Admitted, JourneyError> {
        self.open_as(&Secret::generate(), number, PASSPHRASE).await
    }

    pub(super) async fn open_as(
        &self,
        browser: &Secret,
        number: u32,
        passphrase: &str,
    ) -> Result<Admitted, JourneyError> {
        let visit = Visit {
            browser,
            network: None,
            words: words(),
            state: None,
        };
        opening::begin_by_code(&self.provider, &visit, &person(number)).await?;
        let journey = opening::find(&self.provider, browser)
            .await?
            .context("no journey")?;
        opening::give_passphrase(&self.phone, &visit, &journey, &Passphrase::new(passphrase)).await
    }

    pub(super) fn last_sms(&self) -> Sms {
        self.messages.lock().unwrap().last().unwrap().clone()
    }

    pub(super) async fn type_sms(
        &self,
        visitor: &mut Admitted,
        code: &str,
    ) -> Result<(), PhoneError> {
        self.phone
            .check_code(&visitor.browser, &mut visitor.journey, code)
            .await
    }

    /// Completes a whole journey, and returns the hand-over code.
    pub(super) async fn go_through(&self, number: u32) -> Result<Secret> {
        let mut visitor = self.open(number).await?;
        self.type_sms(&mut visitor, &self.last_sms().code).await?;
        Ok(handover::leave(&self.provider, &visitor.browser, &visitor.journey).await?)
    }

    pub(super) async fn exchange(&self, code: &Secret) -> Result<Option<Handover>, Obstacle> {
        handover::exchange(&self.provider, code.expose(), &back_end()).await
    }

    pub(super) async fn issue(
        &self,
        number: u32,
        redemption: Option<&str>,
    ) -> Result<(), IssueError> {
        identities::issue(
            &self.provider.service,
            &person(number),
            redemption,
            &back_end(),
        )
        .await
    }

    pub(super) async fn end(&self, number: u32) -> Result<()> {
        identities::end(self.store(), &person(number), &back_end()).await
    }

    pub(super) async fn withdraw(&self, number: u32) -> Result<()> {
        help_desk::withdraw(self.store(), &person(number), &back_end())
            .await
            .map(drop)
    }

    pub(super) async fn status(&self, number: u32) -> Result<Status> {
        help_desk::status(&self.provider.service, &person(number), &back_end()).await
    }

    pub(super) async fn evidence(&self, number: u32) -> Result<Vec<Exhibit>> {
        audit::evidence_of(self.store(), &person(number), &back_end()).await
    }

    pub(super) async fn entries(&self, number: u32, kind: &str) -> Result<Vec<Recorded>> {
        let entries = register::entries_about(self.store(), &person(number)).await?;
        Ok(entries
            .into_iter()
            .filter(|entry| entry.kind == kind)
            .collect())
    }

    fn publish_crl(&self, number: u32, revoked: &[&Credential]) -> Result<()> {
        let list = SETTING.pki.public_ca.crl(&CrlPlan {
            days: (-1, 3000),
            ..CrlPlan::revoking(number, revoked)?
        })?;
        Ok(self
            .provider
            .trust()
            .offer_crl(Crl::parse(&list.to_der()?)?, clock::now())
            .map(drop)?)
    }
}

pub(super) fn person(number: u32) -> FiscalCode {
    FiscalCode::parse(&Person::numbered(number).fiscal_code).unwrap()
}

pub(super) fn back_end() -> Channel {
    Channel::Api("onboarding".into())
}

pub(super) fn words() -> rao_web::Words {
    crate::pages::CATALOGUE.words(Language::Italian)
}

/// Returns a token for model b, issued `age` seconds before the test's time.
pub(super) fn token(number: u32, age: i64) -> Token {
    under(&SETTING.office, number, age)
}

pub(super) fn under(seal: &Credential, number: u32, age: i64) -> Token {
    let issued = clock::now() - age;
    let token = Mint::new(seal)
        .unwrap()
        .upload(number, 0)
        .datum("info.issueInstant", issued);
    token
        .claim("iat", issued)
        .claim("exp", issued + rao_token::LIFETIME_SECONDS)
}

/// Returns `token` with the (`iss`, `sub`) of `model` and with this mobile number.
pub(super) fn in_place_of(model: &Token, token: Token, mobile: &str) -> Token {
    let sub = &model.claims["sub"];
    token
        .claim("sub", sub.clone())
        .datum("info.id", sub.clone())
        .datum("person.mobilePhone.phoneNumber", mobile)
}

/// Returns the response code of a result, or 404 for no token and 422 for a wrong passphrase.
pub(super) fn code_of<T>(result: &Result<T, Obstacle>) -> i64 {
    match result {
        Ok(_) => Outcome::Ok.code(),
        Err(Obstacle::NoToken) => 404,
        Err(Obstacle::WrongPassphrase { .. }) => 422,
        Err(Obstacle::Refused(rejection)) => rejection.outcome.code(),
        Err(Obstacle::Failed(error)) => panic!("{error:#}"),
    }
}

async fn start_gateway(messages: Arc<Mutex<Vec<Sms>>>) -> Result<String> {
    let take = async move |Json(body): Json<Value>| {
        let [to, text] = ["to", "text"].map(|name| body[name].as_str().unwrap().to_owned());
        messages.lock().unwrap().push(Sms {
            to,
            code: text[..6].to_owned(),
        });
    };
    let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}/", socket.local_addr()?);
    tokio::spawn(axum::serve(socket, Router::new().route("/", post(take))).into_future());
    Ok(url)
}
