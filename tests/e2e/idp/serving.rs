// SPDX-License-Identifier: Apache-2.0
//! Tests the IdP as a running process: its metrics, its log and its shutdown.

use rao_tests::world::send_signal;

use crate::prelude::*;

#[tokio::test]
async fn reports_metrics_and_logs_and_shuts_down_gracefully() -> Result<()> {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let world = new_world(Storage::Sqlite).await?;
    let (mut idp, raoic) = (world.idp.serve().await?, world.raoic_client(&world.idp)?);
    let reply = raoic
        .client
        .post(&raoic.url)
        .body(world.mint()?.model_a(1).with_claim("aud", "x").seal())
        .send()
        .await?;
    let metrics = http()
        .get(format!("{}/metrics", world.api.url))
        .send()
        .await?
        .text()
        .await?;
    for line in [
        "rao_tokens_total{model=\"a\",code=\"4\",check=\"4\"} 1",
        "\nrao_ready 1",
        "rao_crl_age_seconds{issuer=",
        "rao_seal_expiry_seconds",
        "rao_request_duration_seconds_count{listener=\"raoic\"} 1",
    ] {
        assert_contains(&metrics, line);
    }
    let lines = world
        .idp
        .log()
        .lines()
        .map(serde_json::from_str)
        .collect::<Result<Vec<Value>, _>>()?;
    let refusal = lines
        .iter()
        .find(|line| line["message"] == "token refused")
        .context("no log line")?;
    assert_eq!(
        refusal["span"]["id"],
        reply.headers()["x-request-id"].to_str()?
    );

    let (token, mut stream) = (
        world.mint()?.model_b(2, 0).seal(),
        tokio::net::TcpStream::connect(("127.0.0.1", world.idp.ports["api"])).await?,
    );
    let head = format!(
        "POST /v1/uploads HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {}\r\nExpect: 100-continue\r\nContent-Length: {}\r\n\r\n",
        world.api.key,
        token.len()
    );
    stream.write_all(head.as_bytes()).await?;
    stream
        .read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()])
        .await?;
    send_signal(&idp, "TERM").await?;
    eventually("the shutdown begins", async || {
        Ok(world.idp.log().contains("shutting down"))
    })
    .await?;
    stream.write_all(token.as_bytes()).await?;
    let mut answer = String::new();
    stream.read_to_string(&mut answer).await?;
    assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
    assert!(idp.wait().await?.success());
    Ok(())
}
