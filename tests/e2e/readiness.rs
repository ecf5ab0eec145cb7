//! Tests that `/readyz`, `rao_ready` and `doctor` report success exactly when the IdP can accept a
//! valid token and reply to it.

use certs_test::CrlPlan;

use crate::prelude::*;

on_both_databases!(a_database_that_takes_no_writes_is_not_ready);

/// Returns whether `/readyz`, `rao_ready` and `doctor` report success, and then whether a valid
/// token is accepted.
async fn signs(world: &World) -> Result<[bool; 4]> {
    let metrics = http()
        .get(format!("{}/metrics", world.api.url))
        .send()
        .await?
        .text()
        .await?;
    let token = world.mint()?.direct(rao_token::random_below(1_000_000));
    Ok([
        world.api.call(Method::GET, "/readyz", "").await?.0 == 200,
        metrics.contains("\nrao_ready 1"),
        world.idp.run(&["doctor"]).await?.status == 0,
        matches!(world.raoic(&world.idp)?.send(token.seal()).await, Ok(1)),
    ])
}

#[tokio::test]
async fn only_the_offices_crl_decides() -> Result<()> {
    for (authority, file, is_ready) in [
        ("ca/public-ca", "public.crl", false),
        ("ca/idp-ca", "idp.crl", true),
    ] {
        let world = world(Storage::Sqlite).await?;
        let stale = CrlPlan {
            days: (-9, -1),
            ..CrlPlan::revoking(1, &[])?
        };
        fs::write(
            world.pki.join(file),
            world.credential(authority)?.crl(&stale)?.to_der()?,
        )?;
        let _idp = world.idp.serve().await?;
        assert_eq!(signs(&world).await?, [is_ready; 4], "{file}");
    }
    Ok(())
}

async fn a_database_that_takes_no_writes_is_not_ready(storage: Storage) -> Result<()> {
    let world = world(storage).await?;
    let _idp = world.idp.serve().await?;
    assert_eq!(signs(&world).await?, [true; 4]);
    execute(&world.idp, "UPDATE store_head SET is_moved = 1").await?;
    assert_eq!(signs(&world).await?, [false; 4]);
    execute(&world.idp, "UPDATE store_head SET is_moved = 0").await?;
    assert_eq!(signs(&world).await?, [true; 4]);
    Ok(())
}

#[tokio::test]
async fn a_provider_whose_own_seal_was_revoked_is_not_ready() -> Result<()> {
    let world = world(Storage::Sqlite).await?;
    let _idp = world.idp.serve().await?;
    certs_test::revoke(&world.pki, &world.pki.join("idp.pem"))?;
    eventually("the CRL is read", async || {
        Ok(world.api.call(Method::GET, "/readyz", "").await?.0 == 503)
    })
    .await?;
    assert_eq!(signs(&world).await?[..3], [false; 3]);
    Ok(())
}
