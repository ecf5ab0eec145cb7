// SPDX-License-Identifier: Apache-2.0
//! Runs the manual's example client, which uses the certified library `openid-client`, against the IdP.

use std::process::Stdio;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use rao_demo::client::Page;
use rao_demo::loopback::{self, free_port};
use tokio::process::Command;

use super::oidc::reach_summary;
use crate::prelude::*;

const SECRET: &str = "a secret with spaces & signs";

fn example_client() -> Result<String> {
    let manual = fs::read_to_string(in_repository("docs/openid-connect.md"))?;
    let block = manual
        .split("```js\n")
        .nth(1)
        .and_then(|rest| rest.split("```").next());
    Ok(block.context("the manual has no example")?.to_owned())
}

/// Follows a redirect to the other site.
async fn follow(page: Page, other: &mut Session) -> Result<Page> {
    let address = page
        .headers
        .get("location")
        .with_context(|| page.text.clone())?
        .to_str()?;
    other
        .get(
            address
                .strip_prefix(&other.origin.clone())
                .context("another site")?,
        )
        .await
}

/// Runs the client, and checks the claims that it gets for two citizens. The first starts at the client,
/// and the second at the pages.
async fn assert_client_gets_claims(world: &World, program: &str, credentials: &str) -> Result<()> {
    let port = free_port()?;
    let origin = loopback::url(port);
    let settings = format!(
        "[[oidc.client]]\nid = 'example'\n{credentials}\nredirect_uris = ['{origin}/callback']\n\
         initiate_login_uri = '{origin}/login'\nspend = 'at_exchange'"
    );
    append_settings(&world.idp, &settings)?;
    let _idp = world.idp.serve().await?;
    let mut node = Command::new("node")
        .args(["--input-type=module", "--eval", program])
        .current_dir(in_repository(".ci"))
        .envs([
            ("ISSUER", &*world.idp.url("web")),
            ("CLIENT_SECRET", SECRET),
            ("PORT", &port.to_string()),
        ])
        .stdin(Stdio::null())
        .kill_on_drop(true)
        .spawn()?;
    eventually("the client listens", async || {
        anyhow::ensure!(node.try_wait()?.is_none(), "the client has ended");
        Ok(http().get(&origin).send().await.is_ok())
    })
    .await?;

    for person in [1, 2] {
        let (mut client, mut pages) = (
            Session::new(origin.clone()),
            Session::new(world.idp.url("web")),
        );
        if person == 1 {
            follow(client.get("/login").await?, &mut pages).await?;
        }
        reach_summary(world, &mut pages, person).await?;
        let mut onward = pages.post("/summary", &[]).await?;
        if person == 2 {
            onward = follow(follow(onward, &mut client).await?, &mut pages).await?;
        }
        let shown = follow(onward, &mut client).await?.text;
        let claims: Value = serde_json::from_str(&shown).context(shown)?;
        let citizen = Citizen::numbered(person);
        assert_eq!(
            claims["fiscal_number"],
            format!("TINIT-{}", citizen.fiscal_code)
        );
        assert_eq!(claims["saml"]["familyName"], citizen.family_name);
        // The client keeps its copy of the keys, which already has the next one.
        if person == 1 {
            world.idp.run_ok(&["oidc", "rotate"]).await?;
        }
    }
    Ok(())
}

#[tokio::test]
#[ignore = "needs Node and the packages of .ci/package.json"]
async fn manuals_client_gets_claims_with_a_secret() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    fs::write(world.idp.folder.join("secret"), SECRET)?;
    assert_client_gets_claims(&world, &example_client()?, "secret_file = 'secret'").await
}

#[tokio::test]
#[ignore = "needs Node and the packages of .ci/package.json"]
async fn manuals_client_gets_claims_with_a_private_key() -> Result<()> {
    let (world, key) = (
        new_world(Storage::Sqlite).await?,
        openssl::rsa::Rsa::generate(2048)?,
    );
    let [n, e] = [key.n(), key.e()].map(|number| URL_SAFE_NO_PAD.encode(number.to_vec()));
    let keys = json!({ "keys": [{ "kty": "RSA", "n": n, "e": e }] });
    fs::write(world.idp.folder.join("jwks"), keys.to_string())?;
    let private =
        URL_SAFE_NO_PAD.encode(openssl::pkey::PKey::from_rsa(key)?.private_key_to_pkcs8()?);
    let authentication = format!(
        "oidc.PrivateKeyJwt(await crypto.subtle.importKey('pkcs8', Buffer.from('{private}', 'base64url'), \
         {{ name: 'RSA-PSS', hash: 'SHA-256' }}, false, ['sign']))"
    );
    let program =
        example_client()?.replace("oidc.ClientSecretBasic(CLIENT_SECRET)", &authentication);
    assert_client_gets_claims(&world, &program, "jwks_file = 'jwks'").await
}
