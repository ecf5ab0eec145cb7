// SPDX-License-Identifier: Apache-2.0
//! Read-only access to the SQLite tables of Sielte's office software (1.0.16), for migration.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use rao_service::database::{Sql, read_sqlite_file};

const MAX_ROWS: usize = 1_000_000;

pub(crate) struct SielteOffice {
    pub(crate) settings: Option<SielteSettings>,
    pub(crate) operators: Vec<SielteOperator>,
    pub(crate) identifications: Vec<SielteIdentification>,
}

pub(crate) struct SielteSettings {
    pub(crate) name: String,
    pub(crate) ipa_code: String,
    pub(crate) sender: String,
    pub(crate) host: String,
    pub(crate) port: String,
    pub(crate) username: String,
    /// `NESSUNA`, `TLS` for STARTTLS, or `SSL`.
    pub(crate) crypto: String,
}

pub(crate) struct SielteOperator {
    pub(crate) name: String,
    pub(crate) fiscal_code: String,
    pub(crate) email: String,
    pub(crate) state: SielteOperatorState,
    pub(crate) is_admin: bool,
}

/// Sielte's `status` is false in all states but the first. Other columns tell those apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SielteOperatorState {
    Active,
    /// The operator typed a wrong password three times.
    LockedOut,
    NeverEnrolled,
    Disabled,
}

pub(crate) struct SielteIdentification {
    /// The token's `sub`, as 32 hex digits.
    pub(crate) id: String,
    pub(crate) fiscal_code: String,
    /// The time in UTC, as text.
    pub(crate) time: String,
    pub(crate) operator_code: String,
}

pub(crate) async fn read_office(file: &Path) -> Result<SielteOffice> {
    let settings = "name, issuerCode, email, host, port, username, crypto FROM agency_settingsrao ORDER \
         BY rowid";
    let operators = "o.name, o.surname, o.fiscalNumber, o.email, o.status, o.failureCounter, o.isActivated, r.role \
        FROM agency_operator o LEFT JOIN agency_role r ON r.id = o.idRole_id ORDER BY o.id";
    let identifications = "i.uuid_identity, i.fiscalNumberUser, i.timestamp_identification, o.fiscalNumber \
        FROM agency_identityrequest i LEFT JOIN agency_operator o ON o.id = i.idOperator_id ORDER BY 3";
    check_readable(file)?;
    let settings = select_as_text(file, settings)
        .await
        .context("this is not the application's database, or not a whole copy of it. The signer's goes after --signer")?
        .pop();
    let operator = |[
        name,
        surname,
        fiscal_code,
        email,
        status,
        failures,
        activated,
        role,
    ]: [String; 8]| SielteOperator {
        name: format!("{name} {surname}"),
        fiscal_code,
        email,
        state: if is_true(&status) {
            SielteOperatorState::Active
        } else if failures.parse().is_ok_and(|count: u32| count >= 3) {
            SielteOperatorState::LockedOut
        } else if is_true(&activated) {
            SielteOperatorState::Disabled
        } else {
            SielteOperatorState::NeverEnrolled
        },
        is_admin: role == "ADMIN",
    };
    let identification =
        |[id, fiscal_code, time, operator_code]: [String; 4]| SielteIdentification {
            id,
            fiscal_code,
            time,
            operator_code,
        };
    Ok(SielteOffice {
        settings: settings.map(|[name, ipa_code, sender, host, port, username, crypto]| {
            SielteSettings {
                name,
                ipa_code,
                sender,
                host,
                port,
                username,
                crypto,
            }
        }),
        operators: select_as_text(file, operators)
            .await?
            .into_iter()
            .map(operator)
            .collect(),
        identifications: select_as_text(file, identifications)
            .await?
            .into_iter()
            .map(identification)
            .collect(),
    })
}

/// Returns the key and certificate, in PEM, of the office `ipa_code` from the database of Sielte's
/// signer. One signer can serve several offices, and uses an office's last row that is active.
pub(crate) async fn read_seal(file: &Path, ipa_code: &str) -> Result<Option<String>> {
    check_readable(file)?;
    let rows = select_as_text(
        file,
        "entity, status, certData FROM api_entity ORDER BY rowid",
    )
    .await
    .context("this is not the signer's database, or not a whole copy of it")?;
    Ok(rows
        .into_iter()
        .rfind(|[entity, status, _]| entity.eq_ignore_ascii_case(ipa_code) && is_true(status))
        .map(|[.., pem]| pem))
}

fn is_true(value: &str) -> bool {
    value == "1" || value.eq_ignore_ascii_case("true")
}

/// Checks that the file exists and can be read, so that a wrong path or owner is not reported as
/// the wrong kind of database.
fn check_readable(file: &Path) -> Result<()> {
    ensure!(file.is_file(), "there is no file {}", file.display());
    rao_service::files::read_start(file, 0).map(drop)
}

/// Runs a query and returns every value as trimmed text, whatever its SQLite type.
async fn select_as_text<const COLUMNS: usize>(
    file: &Path,
    select: &'static str,
) -> Result<Vec<[String; COLUMNS]>> {
    let count = Sql::new("SELECT CAST(COUNT(*) AS TEXT) FROM (SELECT ")
        .push(select)
        .push(")");
    let count: usize = read_sqlite_file(file, count)
        .await?
        .concat()
        .concat()
        .parse()?;
    ensure!(
        count <= MAX_ROWS,
        "a table of {} has more than {MAX_ROWS} rows",
        file.display()
    );
    let rows = read_sqlite_file(file, Sql::new("SELECT ").push(select)).await?;
    Ok(rows
        .into_iter()
        .map(|row| std::array::from_fn(|column| row[column].trim().to_owned()))
        .collect())
}
