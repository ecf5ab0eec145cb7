// SPDX-License-Identifier: Apache-2.0
//! Sets up one office and one IdP in a folder, and connects them to each other and to the
//! stand-ins.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use openssl::pkey::PKey;
use rao_service::{files, tls};
use serde_json::Value;

use crate::anpr::{self, Anpr};
pub use crate::api::Api;
use crate::cie::Cie;
use crate::client::{Login, Session};

use crate::back_office::BackOffice;
use crate::guide::Guide;
use crate::installation::Installation;
use crate::loopback::{self, Server, free_port};
use crate::mailbox::Mailbox;
use crate::people::Citizen;
use crate::smtp::{self, Security};
use crate::{oauth, oidc_onboarding, onboarding};

/// The office's IPA code.
pub const IPA_CODE: &str = "c_h501";
/// The IdP's VAT number.
pub const VAT_NUMBER: &str = "00000000001";
/// The IdP's entityID.
pub const ENTITY_ID: &str = "https://idp.example.it";

/// The installations of both programs, and the running stand-ins. [`Installation::serve`] starts
/// the programs themselves.
pub struct Deployment {
    /// The folder of the test PKI, in the layout that `certs-test` writes.
    pub pki: PathBuf,
    pub office: Installation,
    pub idp: Installation,
    pub api: Api,
    /// The office's API. It listens only after [`Self::offer_back_office`].
    pub back_office: Api,
    /// The secret of the clients that [`Self::offer_oidc`] registers.
    pub client_secret: String,
    pub mailbox: Arc<Mailbox>,
    pub anpr: Arc<Anpr>,
    pub cie: Arc<Cie>,
    pub guide: Arc<Guide>,
    /// The server of the mailbox page and of every HTTP stand-in.
    pub stand_ins: Server,
    /// The SMTP stand-in. Set it to `None` to simulate an outage.
    pub mail_server: Option<Server>,
    mail_port: u16,
}

impl Deployment {
    /// Writes both programs' settings beside the PKI in `folder/pki`, and starts the stand-ins. It
    /// does not run `init`. Fails if the PKI is missing, a file cannot be written or a port cannot
    /// be bound.
    pub async fn lay_out(carrier: &Path, folder: &Path) -> Result<Self> {
        let office = Installation::new(
            carrier,
            "rao-office",
            folder.join("office"),
            &["web", "metrics"],
        )?;
        let idp = Installation::new(
            carrier,
            "idp-raoic",
            folder.join("idp"),
            &["raoic", "api", "web"],
        )?;
        let (mailbox, port) = (Mailbox::new(), free_port()?);
        let api = Api {
            url: idp.url("api"),
            key: hex::encode(rao_token::random_bytes::<32>()),
        };
        let back_office = Api {
            url: loopback::url(free_port()?),
            key: hex::encode(rao_token::random_bytes::<32>()),
        };
        let client_secret = hex::encode(rao_token::random_bytes::<32>());
        let oidc_onboarding = oidc_onboarding::Client {
            issuer: idp.url("web"),
            origin: loopback::url(port),
            secret: client_secret.clone(),
        };
        // The PDND client can use any RSA key.
        let pdnd_key = fs::read(folder.join("pki/localhost.key"))?;
        let anpr = Anpr::new(loopback::url(port), &PKey::private_key_from_pem(&pdnd_key)?)?;
        let secrets = [
            (&office, "mail.password", mailbox.password.as_bytes()),
            (&office, "pdnd.key", &pdnd_key),
            (&idp, "sms.key", mailbox.password.as_bytes()),
            (&idp, "api.key", api.key.as_bytes()),
        ];
        for (installation, name, secret) in secrets {
            files::create(&installation.folder.join(name), secret)?;
        }
        let guide = Arc::new(Guide {
            mailbox: mailbox.clone(),
            anpr: anpr.clone(),
            back_office: BackOffice::new(back_office.clone()),
            clerk: Default::default(),
        });
        let cie = Cie::new(&loopback::url(port));
        let pages = [
            cie.router(),
            oauth::router(mailbox.clone()),
            anpr.router(),
            onboarding::router(api.clone()),
            oidc_onboarding.router(),
            guide.router(),
        ];
        let stand_ins = Server::http(
            port,
            pages
                .into_iter()
                .fold(mailbox.router(), axum::Router::merge),
        )
        .await?;
        fs::write(folder.join("crest.png"), include_bytes!("../crest.png"))?;
        let mut town = Self {
            pki: folder.join("pki"),
            office,
            idp,
            api,
            back_office,
            client_secret,
            mailbox,
            anpr,
            cie,
            guide,
            stand_ins,
            mail_server: None,
            mail_port: free_port()?,
        };
        fs::write(town.office.config(), town.office_settings())?;
        fs::write(town.idp.config(), town.idp_settings())?;
        town.start_mail_server(Security::Starttls).await?;
        Ok(town)
    }

    /// Runs `init` for both programs. Fails if either command fails.
    pub async fn initialise(&self) -> Result<()> {
        tokio::try_join!(self.office.run_ok(&["init"]), self.idp.run_ok(&["init"])).map(drop)
    }

    /// Adds login through the stand-in for CIE to the office's settings. Logins work once
    /// [`Self::register_with_cie`] has also run. Fails if the settings cannot be read or written.
    pub fn offer_cie(&self) -> Result<()> {
        fs::write(
            self.office.folder.join("anchor.json"),
            self.cie.anchor_keys().to_string(),
        )?;
        let section = format!(
            "\n[login.federation]\ntrust_anchor = \"{}\"\ntrust_anchor_keys = \"anchor.json\"\ncontact = \"comune@pec.example.it\"\n",
            self.cie.anchor
        );
        self.office.append_settings(&section)
    }

    /// Adds the back-office API to the office's settings. Fails if a file cannot be read or written.
    pub fn offer_back_office(&self) -> Result<()> {
        files::create(
            &self.office.folder.join("anagrafe.key"),
            self.back_office.key.as_bytes(),
        )?;
        let listen = format!(
            "[listen]\napi = \"{}\"",
            self.back_office.url.trim_start_matches("http://")
        );
        let settings = fs::read_to_string(self.office.config())?.replace("[listen]", &listen);
        fs::write(self.office.config(), settings)?;
        self.office
            .append_settings("\n[api.keys]\nanagrafe = \"anagrafe.key\"\n")
    }

    /// Registers two OpenID Connect clients with the IdP: the onboarding stand-in, and the manual's example
    /// on port 3000. Fails if a file cannot be read or written.
    pub fn offer_oidc(&self) -> Result<()> {
        use oidc_onboarding::{CALLBACK_PATH, CLIENT_ID, LOGIN_PATH};
        files::create(
            &self.idp.folder.join("client.secret"),
            self.client_secret.as_bytes(),
        )?;
        let stand_ins = self.stand_ins.url();
        self.idp.append_settings(&format!(
            r#"
[[oidc.client]]
id = "{CLIENT_ID}"
secret_file = "client.secret"
redirect_uris = ["{stand_ins}{CALLBACK_PATH}"]
initiate_login_uri = "{stand_ins}{LOGIN_PATH}"
spend = "at_exchange"

[[oidc.client]]
id = "example"
secret_file = "client.secret"
redirect_uris = ["http://127.0.0.1:3000/callback"]
spend = "at_exchange"
"#
        ))
    }

    /// Registers the running office with the anchor, and waits until the office publishes its trust
    /// mark. Fails if its configuration is not valid within about 30 seconds.
    pub async fn register_with_cie(&self) -> Result<()> {
        self.cie.register(&self.office.url("web")).await?;
        for _ in 0..300 {
            if self
                .cie
                .verify_member(&self.office.url("web"))
                .await
                .is_ok()
            {
                break;
            }
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        }
        self.cie
            .verify_member(&self.office.url("web"))
            .await
            .map(drop)
    }

    /// Starts the mail server, always on the same port. Fails if its certificate cannot be read or
    /// the port cannot be bound.
    pub async fn start_mail_server(&mut self, security: Security) -> Result<()> {
        let tls = tls::server_for_browsers(
            &self.pki.join("localhost.pem"),
            &self.pki.join("localhost.key"),
        )?;
        self.mail_server =
            Some(smtp::start(self.mail_port, security, tls, self.mailbox.clone()).await?);
        Ok(())
    }

    /// Creates an administrator and logs in. Fails if the office is not running or rejects the
    /// account.
    pub async fn administrator(
        &self,
        username: &str,
        person: &Citizen,
    ) -> Result<(Login, Session)> {
        let name = format!("{} {}", person.name, person.family_name);
        let made = self
            .office
            .run_ok(&[
                "operators",
                "admin",
                username,
                "--name",
                &name,
                "--fiscal-code",
                &person.fiscal_code,
            ])
            .await?;
        Login::enrol(
            self.office.url("web"),
            username,
            made["link"].as_str().context("no link")?,
        )
        .await
    }

    /// Runs `rao-office issue` on a citizen file, and returns its exit status and its output. Fails
    /// if the output is not JSON.
    pub async fn issue(&self, file: &Value, arguments: &[&str]) -> Result<(i32, Value)> {
        let saved = tempfile::NamedTempFile::new()?;
        fs::write(&saved, file.to_string())?;
        self.office
            .json(
                &[
                    &[
                        "issue",
                        &saved.path().to_string_lossy(),
                        "--operator",
                        "op-0042",
                    ],
                    arguments,
                ]
                .concat(),
            )
            .await
    }

    fn office_settings(&self) -> String {
        let (office, stand_ins) = (&self.office.ports, self.stand_ins.url());
        format!(
            r#"ipa_code = "{IPA_CODE}"
name = "Comune di Prova"
delivery_timeout_seconds = 6
{}
[listen]
web = "127.0.0.1:{}"
metrics = "127.0.0.1:{}"

[pages]
help = "Nella demo le email arrivano su {stand_ins}"
logo = "../crest.png"
privacy_url = "{stand_ins}/notices/privacy"
accessibility_url = "{stand_ins}/notices/accessibility"

[mail]
host = "localhost"
port = {}
from = "spid@comune.example.it"
username = "{}"
password_file = "mail.password"
ca_file = "../pki/root.cer"

[[idp]]
entity_id = "{ENTITY_ID}"
name = "IdP di Prova"
raoic_url = "https://127.0.0.1:{}/raoic"
organization_identifier = "VATIT-{VAT_NUMBER}"
activation_url = "{}"
prefill = true

[anpr]
environment = "test"
url = "{stand_ins}"
token_url = "{stand_ins}/token.oauth2"
client_id = "{}"
key_id = "{}"
key = "pdnd.key"
lookup_purpose_id = "{}"
purpose_id = "{}"
"#,
            common_settings("office"),
            office["web"],
            office["metrics"],
            self.mail_port,
            smtp::USERNAME,
            self.idp.ports["raoic"],
            self.idp.url("web"),
            anpr::CLIENT_ID,
            anpr::KEY_ID,
            anpr::LOOKUP_PURPOSE,
            anpr::DETAILS_PURPOSE,
        )
    }

    fn idp_settings(&self) -> String {
        let (ports, stand_ins) = (&self.idp.ports, self.stand_ins.url());
        format!(
            r#"entity_id = "{ENTITY_ID}"
{}
[listen]
raoic = "127.0.0.1:{}"
api = "127.0.0.1:{}"
web = "127.0.0.1:{}"

[api]
key_file = "api.key"

[pages]
name = "IdP di Prova"
help = "Nella demo email e SMS arrivano su {stand_ins}"
logo = "../crest.png"
privacy_url = "{stand_ins}/notices/privacy"
accessibility_url = "{stand_ins}/notices/accessibility"
return_url = "{stand_ins}/onboarding"

[sms]
url = "{stand_ins}/sms"
auth_file = "sms.key"
"#,
            common_settings("idp"),
            ports["raoic"],
            ports["api"],
            ports["web"],
        )
    }
}

fn common_settings(seal: &str) -> String {
    format!(
        r#"database = "sqlite://data.db"
keyring = "keyring"

[seal]
certificate = "../pki/{seal}.pem"
key = "../pki/{seal}.key"

[trust]
roots = ["../pki/root.cer"]
intermediates = ["../pki/public-ca.cer", "../pki/idp-ca.cer"]
crls = ["../pki/root.crl", "../pki/public.crl", "../pki/idp.crl"]
crl_refresh_seconds = 1
"#
    )
}
