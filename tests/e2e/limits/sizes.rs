// SPDX-License-Identifier: Apache-2.0
//! Tests the limits on the size of requests, forms and replies.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::prelude::*;

/// Posts a form whose body has exactly this length, and returns the HTTP status.
async fn post_form_of(session: &mut Session, path: &str, length: usize) -> Result<u16> {
    let padding = "a".repeat(length - "padding=&csrf=".len() - session.csrf.len());
    Ok(session.post(path, &[("padding", &padding)]).await?.status)
}

/// Sends a request with a padding header of this length, and returns the reply.
async fn reply_to_padding_of(port: u16, length: usize) -> Result<String> {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).await?;
    stream
        .write_all(request_with_padding(length).as_bytes())
        .await?;
    let mut reply = Vec::new();
    let _reset = stream.read_to_end(&mut reply).await;
    Ok(String::from_utf8_lossy(&reply).into_owned())
}

fn request_with_padding(length: usize) -> String {
    let padding = "a".repeat(length);
    format!("GET /healthz HTTP/1.1\r\nHost: x\r\nConnection: close\r\nPadding: {padding}\r\n\r\n")
}

#[tokio::test]
async fn refuses_headers_over_32_kib() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, port) = (world.idp.serve().await?, world.idp.ports["api"]);
    // The first request has 32 KiB in all. The second has one byte more in its names and values.
    let fitting = 32 * 1024 - request_with_padding(0).len();
    let over = 32 * 1024 + 1
        - ["Host", "x", "Connection", "close", "Padding"]
            .concat()
            .len();
    assert_contains(&reply_to_padding_of(port, fitting).await?, "HTTP/1.1 200 ");
    assert_contains(&reply_to_padding_of(port, over).await?, "HTTP/1.1 431 ");
    Ok(())
}

#[tokio::test]
async fn refuses_uploaded_file_over_8_mib() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, mut session) = (world.idp.serve().await?, Session::new(world.idp.url("web")));
    let mut file = world.mint()?.model_b(1, 0).seal().into_bytes();
    session.get("/upload").await?;
    file.resize((8 << 20) + 1, b' ');
    let refused = session.upload("/upload", &[], "file", &file).await?;
    assert_contains(&refused.text, "Questo file è troppo grande");
    file.pop();
    let accepted = session.upload("/upload", &[], "file", &file).await?;
    assert_eq!(accepted.path, "/passphrase");
    Ok(())
}

#[tokio::test]
async fn refuses_ordinary_form_over_16_kib() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, mut session) = (world.idp.serve().await?, Session::new(world.idp.url("web")));
    session.get("/fiscal-code").await?;
    for (length, status) in [(16 * 1024, 200), (16 * 1024 + 1, 413)] {
        assert_eq!(
            post_form_of(&mut session, "/fiscal-code", length).await?,
            status
        );
    }
    Ok(())
}

#[tokio::test]
async fn refuses_login_form_over_128_kib() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut session = Session::new(world.office.url("web"));
    session.get("/login").await?;
    // The form that fits is read, and is then refused because it has no password.
    for (length, status) in [(128 * 1024, 403), (128 * 1024 + 1, 413)] {
        assert_eq!(post_form_of(&mut session, "/login", length).await?, status);
    }
    Ok(())
}

#[tokio::test]
async fn refuses_automatic_saving_over_128_kib() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let path = format!("{}/typing", clerk.start_identification().await?);
    for (length, status) in [(128 * 1024, 204), (128 * 1024 + 1, 413)] {
        assert_eq!(
            post_form_of(&mut clerk.session, &path, length).await?,
            status
        );
    }
    Ok(())
}

#[tokio::test]
async fn ignores_search_after_254_characters() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let (mut session, kept) = (Clerk::administrator(&world).await?.session, "è".repeat(254));
    session.get("/requests").await?;
    let page = session
        .post("/requests", &[("fiscal_code", &format!("{kept}x"))])
        .await?;
    assert_eq!(page.value("fiscal_code"), Some(&*kept));
    Ok(())
}

#[tokio::test]
async fn refused_form_drops_value_after_300_characters() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let (mut session, kept) = (Clerk::administrator(&world).await?.session, "è".repeat(300));
    session.get("/admin/person").await?;
    let page = session
        .post("/admin/person", &[("reason", &format!("{kept}x"))])
        .await?;
    assert_eq!(page.value("reason"), Some(&*kept));
    Ok(())
}

#[tokio::test]
async fn timeline_shows_latest_1000_events_and_counts_the_rest() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, token) = (world.idp.serve().await?, world.mint()?.model_b(1, 0));
    let identity = format!("/v1/identities/{}", token.fiscal_code());
    let timeline = async || {
        let path = format!("/v1/people/{}/events", token.fiscal_code());
        let reply = world.api.call(Method::GET, &path, "").await?.1;
        let kinds = entry_kinds(reply["events"].as_array().context("no events")?);
        anyhow::Ok(json!([
            kinds.len(),
            kinds.first(),
            kinds.last(),
            reply["omitted"]
        ]))
    };
    world.api.upload(token.seal()).await?;
    for method in [Method::PUT, Method::DELETE].into_iter().cycle().take(999) {
        world.api.call(method, &identity, "").await?;
    }
    assert_eq!(
        timeline().await?,
        json!([1000, "token-received", "identity-issued", null])
    );
    world.api.call(Method::DELETE, &identity, "").await?;
    assert_eq!(
        timeline().await?,
        json!([1000, "identity-issued", "identity-ended", 1])
    );
    Ok(())
}

#[tokio::test]
async fn refuses_identification_form_over_8_mib_or_with_over_128_kib_of_text() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let path = clerk.start_identification().await?;
    let room = 128 * 1024 - "csrfx".len() - clerk.session.csrf.len();
    for (length, is_refused) in [(room, false), (room + 1, true)] {
        let text = "a".repeat(length);
        let typed = clerk.session.post(&path, &[("x", &text)]).await?;
        assert_eq!(typed.status == 413, is_refused);
        let with_file = clerk
            .session
            .upload(&path, &[("x", &text)], "answer", b"{}")
            .await?;
        assert_eq!(with_file.status == 413, is_refused);
    }
    let large = clerk
        .session
        .upload(&path, &[], "answer", &vec![b' '; (8 << 20) - 1000])
        .await?;
    assert_ne!(large.status, 413);
    let reply = reply_to_declared_length(&clerk.session, &path, (8 << 20) + 1).await?;
    assert_contains(&reply, "/outcome/too");
    Ok(())
}

/// Sends only the head of a request. The server must refuse it without waiting for the body.
async fn reply_to_declared_length(session: &Session, path: &str, length: usize) -> Result<String> {
    let host = session.origin.trim_start_matches("http://");
    let cookies: Vec<_> = session
        .cookies
        .iter()
        .map(|(name, value)| format!("{name}={value}"))
        .collect();
    let head = format!(
        "POST {path} HTTP/1.1\r\nHost: {host}\r\nCookie: {}\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n",
        cookies.join("; ")
    );
    let (mut connection, mut reply) = (TcpStream::connect(host).await?, String::new());
    connection.write_all(head.as_bytes()).await?;
    connection.read_to_string(&mut reply).await?;
    Ok(reply)
}

#[tokio::test]
async fn refuses_interrupted_identification_over_16_kib() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut visitor = Session::new(world.office.url("web"));
    visitor.get("/login").await?;
    let room = 16 * 1024 - "csrfx".len() - visitor.csrf.len();
    for (length, status) in [(room, 403), (room + 1, 413)] {
        let path = "/identify/7c9e6679-7425-40de-944b-e07fc1f90ae7";
        assert_eq!(
            visitor
                .post(path, &[("x", &"a".repeat(length))])
                .await?
                .status,
            status
        );
    }
    Ok(())
}

#[tokio::test]
async fn refuses_metadata_over_8_mib_and_archive_of_comuni_over_32_mib() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let file = fs::File::create(world.office.folder.join("large"))?;
    for (command, mebibytes) in [("idp", 8), ("places", 32)] {
        for extra in [0, 1] {
            file.set_len((mebibytes << 20) + extra)?;
            let output = world.office.run(&[command, "import", "large"]).await?;
            let message = format!("larger than {} KiB", mebibytes * 1024);
            assert_eq!(
                (output.stderr + &output.stdout).contains(&message),
                extra == 1,
                "{command}"
            );
        }
    }
    Ok(())
}
