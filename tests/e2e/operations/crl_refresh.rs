// SPDX-License-Identifier: Apache-2.0
//! Tests revocation checks when the CRL server hangs or serves invalid or old lists.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::routing::get;
use certs_test::Credential;
use rao_demo::loopback::{Server, free_port};
use rao_tests::mint::crl_der;

use crate::prelude::*;

#[tokio::test(flavor = "multi_thread")]
async fn keeps_last_valid_crl_when_server_misbehaves() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let (authority, revoked) = (
        world.credential("ca/public-ca")?,
        world.credential("unfit/revoked")?,
    );
    let served = Arc::new(Mutex::new(None::<Vec<u8>>));
    let serve = {
        let served = served.clone();
        async move || {
            let body = served.lock().unwrap().clone();
            if body.is_none() {
                tokio::time::sleep(Duration::from_secs(60)).await;
            }
            body.unwrap_or_default()
        }
    };
    let server = Server::http(free_port()?, Router::new().route("/crl", get(serve))).await?;
    world
        .idp
        .set(
            "trust.crls",
            json!([format!("{}/crl", server.url()), "../pki/idp.crl"]),
        )
        .set("trust.crl_timeout_seconds", 1);
    let codes = async || {
        let upload = async |mint: Mint| {
            anyhow::Ok(
                world
                    .api
                    .upload(mint.model_b(rao_token::random_below(1_000_000), 0).seal())
                    .await?
                    .1["responseCode"]
                    .clone(),
            )
        };
        anyhow::Ok(json!([
            upload(world.mint()?).await?,
            upload(Mint::new(&revoked)?).await?,
            world.api.call(Method::GET, "/readyz", "").await?.0
        ]))
    };

    let mut idp = world.idp.serve().await?;
    assert_eq!(
        codes().await?,
        json!([100, 100, 503]),
        "it starts, and accepts nothing"
    );
    assert_eq!(
        world
            .raoic_client(&world.idp)?
            .send(world.mint()?.model_a(1).seal())
            .await?,
        100
    );
    *served.lock().unwrap() = Some(crl_der(&authority, 5, (-1, 9), &[&revoked])?);
    eventually("the list arrives", async || {
        Ok(codes().await? == json!([1, 3, 200]))
    })
    .await?;

    let impostor = Credential {
        certificate: authority.certificate.clone(),
        key: revoked.key.clone(),
    };
    let misbehaviours = [
        (
            Some(crl_der(&authority, 4, (0, 9), &[])?),
            "older than the one held",
        ),
        (
            Some(crl_der(&impostor, 6, (0, 9), &[])?),
            "was not signed by",
        ),
        (
            Some(crl_der(
                &Credential {
                    key: revoked.key.clone(),
                    ..world.credential("ca/root")?
                },
                6,
                (0, 9),
                &[],
            )?),
            "Test Root CA",
        ),
        (Some(b"<html>Blocked</html>".to_vec()), "not a CRL"),
        (
            Some(vec![0x30; 16 * 1024 * 1024 + 1]),
            "larger than 16384 KiB",
        ),
        (None, "timed out"),
    ];
    for (body, complaint) in misbehaviours {
        let seen = world.idp.log().len();
        *served.lock().unwrap() = body;
        eventually(complaint, async || {
            Ok(world.idp.log()[seen..].contains(complaint))
        })
        .await?;
        assert_eq!(codes().await?, json!([1, 3, 200]), "{complaint}");
    }
    idp.kill().await?;
    let _idp = world.idp.serve().await?;
    assert_eq!(codes().await?, json!([1, 3, 200]), "after a restart");
    Ok(())
}
