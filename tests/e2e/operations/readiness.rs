// SPDX-License-Identifier: Apache-2.0
//! Tests that `/readyz`, `rao_ready` and `doctor` report success exactly when the IdP can accept a
//! valid token and reply to it.

use certs_test::CrlPlan;

use crate::prelude::*;

on_both_databases!(not_ready_when_database_rejects_writes);

/// Returns whether `/readyz`, `rao_ready` and `doctor` report success, and then whether a valid
/// token is accepted.
async fn readiness_signals(world: &World) -> Result<[bool; 4]> {
    let metrics = http()
        .get(format!("{}/metrics", world.api.url))
        .send()
        .await?
        .text()
        .await?;
    let token = world.mint()?.model_a(rao_token::random_below(1_000_000));
    Ok([
        world.api.call(Method::GET, "/readyz", "").await?.0 == 200,
        metrics.contains("\nrao_ready 1"),
        world.idp.run(&["doctor"]).await?.status == 0,
        matches!(
            world.raoic_client(&world.idp)?.send(token.seal()).await,
            Ok(1)
        ),
    ])
}

#[tokio::test]
async fn readiness_needs_office_crl_but_not_idp_crl() -> Result<()> {
    for (authority, file, is_ready) in [
        ("ca/public-ca", "public.crl", false),
        ("ca/idp-ca", "idp.crl", true),
    ] {
        let world = new_world(Storage::Sqlite).await?;
        let stale = CrlPlan {
            days: (-9, -1),
            ..CrlPlan::revoking(1, &[])?
        };
        fs::write(
            world.pki.join(file),
            world.credential(authority)?.crl(&stale)?.to_der()?,
        )?;
        let _idp = world.idp.serve().await?;
        assert_eq!(readiness_signals(&world).await?, [is_ready; 4], "{file}");
    }
    Ok(())
}

async fn not_ready_when_database_rejects_writes(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let _idp = world.idp.serve().await?;
    assert_eq!(readiness_signals(&world).await?, [true; 4]);
    execute_sql(&world.idp, "UPDATE store_head SET is_moved = 1").await?;
    assert_eq!(readiness_signals(&world).await?, [false; 4]);
    execute_sql(&world.idp, "UPDATE store_head SET is_moved = 0").await?;
    assert_eq!(readiness_signals(&world).await?, [true; 4]);
    execute_sql(&world.idp, "UPDATE store_head SET seq = seq - 1").await?;
    assert_eq!(readiness_signals(&world).await?, [false; 4]);
    Ok(())
}

#[tokio::test]
async fn not_ready_when_own_seal_is_revoked() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _idp = world.idp.serve().await?;
    certs_test::revoke(&world.pki, &world.pki.join("idp.pem"))?;
    eventually("the CRL is read", async || {
        Ok(world.api.call(Method::GET, "/readyz", "").await?.0 == 503)
    })
    .await?;
    assert_eq!(readiness_signals(&world).await?[..3], [false; 3]);
    Ok(())
}
