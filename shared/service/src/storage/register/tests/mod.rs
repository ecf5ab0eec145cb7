// SPDX-License-Identifier: Apache-2.0
//! Tests the register against an attacker who can write to the database but has no keyring.

mod any_cell;
mod exports;
mod retention;
mod rotation;
mod sealing;

use std::sync::Arc;

use anyhow::Result;
use certs_test::{Credential, Person, Profile};
use rao_mint::PKI_FIXTURE;
use rao_token::{Crl, FiscalCode, Role, Trust};
use tempfile::TempDir;

use super::export::{self, ExportHeader, Selection};
use super::{Entry, RegisterError};
use crate::basics::clock::{self, DAY};
use crate::program::service::Service;
use crate::seals::seal::Owner;
use crate::settings::Common;
use crate::storage::database::Sql;
use crate::storage::schema::Program;
use crate::storage::store::Store;

static PROGRAM: Program = Program {
    name: "idp-raoic",
    migrations: &[],
    tables: &[],
};
static SEAL: std::sync::LazyLock<Credential> = std::sync::LazyLock::new(|| {
    PKI_FIXTURE
        .pki
        .idp_ca
        .issue(&Profile::provider("1"))
        .unwrap()
});

/// An IdP's register in a temporary folder. It uses the calling thread's test clock.
struct Fixture {
    service: Arc<Service>,
    _folder: TempDir,
}

impl Fixture {
    async fn new() -> Result<Self> {
        let folder = tempfile::tempdir()?;
        SEAL.save(folder.path(), "seal")?;
        for (name, ca) in [
            ("root", &PKI_FIXTURE.pki.root),
            ("public", &PKI_FIXTURE.pki.public_ca),
            ("idp", &PKI_FIXTURE.pki.idp_ca),
        ] {
            std::fs::write(folder.path().join(name), ca.certificate.to_der()?)?;
        }
        let settings: Common = toml::from_str(
            "database = 'sqlite://data.db'\nkeyring = 'keyring'\nseal = { certificate = 'seal.pem', key = 'seal.key' }
             trust = { roots = ['root'], intermediates = ['public', 'idp'] }",
        )?;
        let settings = Common {
            file: folder.path().join("settings.toml"),
            ..settings
        };
        Store::initialise(&PROGRAM, &settings).await?;
        let service = Service::open(
            &PROGRAM,
            settings,
            Owner {
                role: Role::Provider,
                office_code: None,
            },
        )
        .await?;
        Ok(Self {
            service,
            _folder: folder,
        })
    }

    /// Creates a register with three entries on each of the given past days, about persons 0, 1 and
    /// 2. Each day has a checkpoint after its first entry and after its last.
    async fn with_days(days_ago: &[i64]) -> Result<Self> {
        let fixture = Self::new().await?;
        for days in days_ago {
            clock::shift_this_thread(-days * DAY);
            for number in 0..3 {
                fixture
                    .store()
                    .record(Entry::without_details("seen").about(&person(number)))
                    .await?;
            }
            fixture.seal().await?;
        }
        clock::shift_this_thread(0);
        Ok(fixture)
    }

    fn store(&self) -> &Store {
        &self.service.store
    }

    fn trust(&self) -> &Trust {
        self.service.trust.trust()
    }

    fn revoke(&self, seal: &Credential) -> Result<()> {
        let list = PKI_FIXTURE
            .pki
            .idp_ca
            .crl(&certs_test::CrlPlan::revoking(1, &[seal])?)?;
        Ok(self
            .trust()
            .offer_crl(Crl::parse(&list.to_der()?)?, clock::now())
            .map(drop)?)
    }

    async fn seal(&self) -> Result<()> {
        self.store().write().await?.commit_with_checkpoint().await
    }

    async fn run(&self, statement: Sql) -> Result<()> {
        self.store().database().fetch_all(statement).await.map(drop)
    }

    async fn tamper(&self, statements: &'static str) -> Result<()> {
        self.run(Sql::new(statements)).await
    }

    async fn number(&self, query: &'static str) -> Result<i64> {
        self.store().database().number(Sql::new(query)).await
    }

    async fn verdict(&self) -> Result<String> {
        Ok(super::verify(self.store(), self.trust(), None)
            .await?
            .problem
            .unwrap_or("intact".to_owned()))
    }

    async fn export(&self, selection: Selection, through: i64) -> Result<String, RegisterError> {
        let mut file = Vec::new();
        export::write(
            self.store(),
            &self.service.seal,
            ExportHeader {
                selection,
                exported_by: None,
            },
            i64::MAX,
            through,
            &mut file,
        )
        .await?;
        Ok(String::from_utf8_lossy(&file).into_owned())
    }

    async fn prune(&self, days_ago: i64) -> Result<(), RegisterError> {
        super::retention::prune(self.store(), self.trust(), clock::now() - days_ago * DAY).await
    }
}

fn person(number: u32) -> FiscalCode {
    FiscalCode::parse(&Person::numbered(number).fiscal_code).unwrap()
}

/// Selects the entries from `from` days ago until `until` days ago.
fn period(from: i64, until: i64) -> Selection {
    Selection {
        fiscal_number: None,
        from: Some(clock::now() - from * DAY),
        before: Some(clock::now() - until * DAY),
    }
}

/// Returns the numbers of the entries that an export shows in full.
fn exported_numbers(export: &str) -> Vec<i64> {
    let parse = |text: &str| serde_json::from_str::<serde_json::Value>(text).unwrap();
    export
        .lines()
        .filter_map(|line| parse(parse(line)["entry"].as_str()?)["seq"].as_i64())
        .collect()
}

#[track_caller]
fn assert_contains(whole: impl ToString, part: &str) {
    assert!(
        whole.to_string().contains(part),
        "no {part:?} in {:?}",
        whole.to_string()
    );
}
