// SPDX-License-Identifier: Apache-2.0
//! Tests the limits on replies and on trust chains, against servers on loopback.

use std::time::{Duration, Instant};

use anyhow::Result;
use rao_service::clock;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use url::Url;

use crate::http_client::HttpClient;
use crate::{Federation, FederationSettings, LoginError, jose};

/// Starts a server that answers each request after `delay`, with the body that `answer` returns for
/// the request's URL. It answers with the status 404 if there is no body.
async fn serve(
    delay: Duration,
    answer: impl Fn(&Url) -> Option<String> + Send + Sync + 'static,
) -> Result<Url> {
    let socket = TcpListener::bind("127.0.0.1:0").await?;
    let root = Url::parse(&format!("http://{}", socket.local_addr()?))?;
    let base = root.clone();
    tokio::spawn(async move {
        while let Ok((mut stream, _)) = socket.accept().await {
            let mut lines = BufReader::new(&mut stream).lines();
            let first = lines.next_line().await.unwrap().unwrap();
            while !lines.next_line().await.unwrap().unwrap().is_empty() {}
            let body = answer(&base.join(first.split(' ').nth(1).unwrap()).unwrap());
            let (status, body) = body.map_or((404, String::new()), |body| (200, body));
            let reply = format!("HTTP/1.1 {status} X\r\nConnection: close\r\n\r\n{body}");
            tokio::time::sleep(delay).await;
            let _closed = stream.write_all(reply.as_bytes()).await;
        }
    });
    Ok(root)
}

#[tokio::test]
async fn provider_reply_may_have_128_kib() -> Result<()> {
    let root = serve(Duration::ZERO, |url| {
        Some("x".repeat(url.query()?.parse().ok()?))
    })
    .await?;
    let http = HttpClient::new(&root, None)?;
    assert_eq!(http.fetch(&root.join("?131072")?).await?.len(), 128 * 1024);
    let error = http.fetch(&root.join("?131073")?).await.unwrap_err();
    assert!(error.to_string().contains("larger than 128 KiB"), "{error}");
    Ok(())
}

#[tokio::test]
async fn provider_reply_is_awaited_for_10_seconds() -> Result<()> {
    let root = serve(Duration::from_millis(10_500), |_| Some("late".to_owned())).await?;
    let (http, started) = (HttpClient::new(&root, None)?, Instant::now());
    let reply = http.fetch(&root).await;
    assert!(
        matches!(reply, Err(LoginError::Unavailable(_))),
        "{reply:?}"
    );
    // A slow machine only makes this time longer.
    assert!(started.elapsed() >= Duration::from_secs(10));
    Ok(())
}

/// Answers for a federation whose entities are `/0`, `/1` and so on. The first is the anchor, and
/// each has registered only the next. They all sign with `key`, and set no `max_path_length`.
fn statement_in_line(url: &Url, key: &Value, public_keys: &Value) -> Option<String> {
    let id = |number: i32| format!("{}/{number}", url.origin().ascii_serialization());
    let issuer = url.path_segments()?.next()?.parse().ok()?;
    let subject = match url.query_pairs().next() {
        Some((_, asked)) => (asked == id(issuer + 1)).then_some(issuer + 1)?,
        None => issuer,
    };
    let kind = "openid_relying_party";
    let mark = json!({ "iss": id(0), "sub": id(subject), "id": kind });
    let claims = json!({
        "iss": id(issuer),
        "sub": id(subject),
        "iat": clock::now(),
        "exp": clock::now() + 3600,
        "jwks": public_keys,
        "authority_hints": [id(subject - 1)],
        "trust_mark_issuers": { kind: [id(0)] },
        "trust_marks": [{ "trust_mark": jose::sign("trust-mark+jwt", &mark, key).ok()? }],
        "metadata": {
            kind: {},
            "federation_entity": { "federation_fetch_endpoint": id(issuer) + "/fetch" },
        },
    });
    jose::sign("entity-statement+jwt", &claims, key).ok()
}

#[tokio::test]
async fn trust_chain_may_have_one_intermediary() -> Result<()> {
    let pair = josekit::jws::RS256.generate_key_pair(2048)?;
    let key = serde_json::to_value(pair.to_jwk_key_pair())?;
    let anchor_keys = json!({ "keys": [pair.to_jwk_public_key()] });
    let public_keys = anchor_keys.clone();
    let root = serve(Duration::ZERO, move |url| {
        statement_in_line(url, &key, &public_keys)
    })
    .await?;
    let federation = |intermediary: u8, own: u8| {
        Federation::new(FederationSettings {
            entity_id: format!("{root}{own}"),
            redirect_uri: String::new(),
            name: String::new(),
            contact: String::new(),
            policy_uri: None,
            logo_uri: None,
            anchor: format!("{root}0"),
            anchor_keys: anchor_keys.clone(),
            intermediary: Some(format!("{root}{intermediary}")),
            ca_file: None,
        })
    };
    federation(1, 2)?.check_own_chain().await?;
    // The third entity is below two intermediaries. Naming either of them gives no chain.
    for intermediary in [1, 2] {
        let error = federation(intermediary, 3)?
            .check_own_chain()
            .await
            .unwrap_err();
        assert!(error.to_string().contains("HTTP 404"), "{error}");
    }
    Ok(())
}
