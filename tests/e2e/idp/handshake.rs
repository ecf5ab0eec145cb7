// SPDX-License-Identifier: Apache-2.0
//! Tests that a TLS client must hold the key of the seal that it presents.

use std::sync::Arc;

use certs_test::{Credential, KeySpec, Profile};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use crate::prelude::*;

/// Presents the office's seal, signs the handshake with the key of `signer`, and reads the start of a reply.
async fn call_with_key_of(world: &World, signer: &Credential) -> Result<[u8; 8]> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let key = PrivatePkcs8KeyDer::from(signer.key.private_key_to_pkcs8()?);
    let presented = CertifiedKey::new(
        vec![world.credential("office")?.certificate.to_der()?.into()],
        provider.key_provider.load_private_key(key.into())?,
    );
    let mut roots = RootCertStore::empty();
    roots.add(fs::read(world.pki.join("idp-ca.cer"))?.into())?;
    let config = ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_root_certificates(roots)
        .with_client_cert_resolver(Arc::new(SingleCertAndKey::from(presented)));
    let socket = TcpStream::connect(("127.0.0.1", world.idp.ports["raoic"])).await?;
    let mut stream = TlsConnector::from(Arc::new(config))
        .connect("idp.it".try_into()?, socket)
        .await?;
    stream
        .write_all(b"GET /raoic HTTP/1.1\r\nHost: idp.it\r\n\r\n")
        .await?;
    let mut start = [0; 8];
    stream.read_exact(&mut start).await?;
    Ok(start)
}

#[tokio::test]
async fn known_seal_is_refused_from_a_client_without_its_key() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _idp = world.idp.serve().await?;
    let stranger = Credential::self_signed(&Profile {
        key: KeySpec::Rsa(3072),
        ..Profile::office("c_h501")
    })?;
    assert_eq!(
        &call_with_key_of(&world, &world.credential("office")?).await?,
        b"HTTP/1.1"
    );
    assert!(call_with_key_of(&world, &stranger).await.is_err());
    Ok(())
}
