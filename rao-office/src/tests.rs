// SPDX-License-Identifier: Apache-2.0
//! Holds what the unit tests of several use cases share.

use anyhow::Result;
use rao_mint::PKI_FIXTURE;
use rao_service::store::Store;
use tempfile::TempDir;

use crate::services::office::OfficeConfig;

/// Creates an office's empty store, in a folder that is deleted on drop.
pub(crate) async fn new_store() -> Result<(Store, TempDir)> {
    let folder = tempfile::tempdir()?;
    PKI_FIXTURE.office.save(folder.path(), "seal")?;
    for (name, ca) in [
        ("root", &PKI_FIXTURE.pki.root),
        ("public", &PKI_FIXTURE.pki.public_ca),
    ] {
        std::fs::write(folder.path().join(name), ca.certificate.to_der()?)?;
    }
    let file = folder.path().join("settings.toml");
    let settings =
        "ipa_code = 'c_h501'\nname = 'Roma'\ndatabase = 'sqlite://data.db'\nkeyring = 'keyring'
        seal = { certificate = 'seal.pem', key = 'seal.key' }
        trust = { roots = ['root'], intermediates = ['public'] }";
    std::fs::write(&file, settings)?;
    let installation = OfficeConfig::load(&file)?.installation;
    rao_service::commands::finish_init(&installation, Vec::new(), "").await?;
    Ok((
        Store::open(installation.program, &installation.settings).await?,
        folder,
    ))
}

/// Starts a loopback server that answers every request with `body`. Returns a client and the server's address.
pub(crate) async fn serve_body(body: Vec<u8>) -> Result<(reqwest::Client, String)> {
    let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}", socket.local_addr()?);
    let router = axum::Router::new().fallback(async move || body);
    tokio::spawn(async { axum::serve(socket, router).await });
    let client = rao_service::http::client(std::time::Duration::from_secs(60), None)?;
    Ok((client.no_proxy().build()?, url))
}
