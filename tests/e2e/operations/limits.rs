// SPDX-License-Identifier: Apache-2.0
//! Tests the limits on size, time and load, with input that just exceeds each one.

use rao_tests::world::{database, send_signal};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::prelude::*;

const MAX_BODY_BYTES: usize = 256 * 1024;

/// Sends `start` and returns whatever comes back before the server closes the connection.
async fn send_and_read_until_closed(port: u16, start: &str) -> Result<String> {
    read_until_closed(connect_and_send(port, start).await?).await
}

async fn connect_and_send(port: u16, start: &str) -> Result<TcpStream> {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).await?;
    stream.write_all(start.as_bytes()).await?;
    Ok(stream)
}

async fn read_until_closed(mut stream: TcpStream) -> Result<String> {
    let mut reply = Vec::new();
    let _reset = tokio::time::timeout(Duration::from_secs(40), stream.read_to_end(&mut reply))
        .await
        .context("the server kept the connection")?;
    Ok(String::from_utf8_lossy(&reply).into_owned())
}

#[tokio::test]
async fn limits_size_of_bodies_headers_and_forms() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, raoic, mint) = (
        world.idp.serve().await?,
        world.raoic_client(&world.idp)?,
        world.mint()?,
    );
    let padded = |token: String, length: usize| token.clone() + &" ".repeat(length - token.len());
    assert_eq!(
        [
            raoic
                .send(padded(mint.model_a(1).seal(), MAX_BODY_BYTES))
                .await?,
            raoic
                .send(padded(mint.model_a(2).seal(), MAX_BODY_BYTES + 1))
                .await?,
            raoic.send(vec![b'a'; 8 << 20]).await?
        ],
        [1, 4, 4]
    );
    assert_eq!(
        [
            world
                .api
                .upload(padded(mint.model_b(3, 0).seal(), MAX_BODY_BYTES))
                .await?
                .0,
            world
                .api
                .upload(padded(mint.model_b(4, 0).seal(), MAX_BODY_BYTES + 1))
                .await?
                .0
        ],
        [200, 400]
    );
    assert_eq!(
        world
            .api
            .call(
                Method::POST,
                "/v1/redemptions",
                " ".repeat(MAX_BODY_BYTES + 1)
            )
            .await?
            .0,
        413
    );

    let (port, head) = (
        world.idp.ports["api"],
        format!(
            "POST /v1/uploads HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {}\r\n",
            world.api.key
        ),
    );
    assert_contains(
        &send_and_read_until_closed(
            port,
            &format!("{head}Content-Length: {}\r\n\r\n", MAX_BODY_BYTES + 1),
        )
        .await?,
        "larger than 256 KiB",
    );
    assert_contains(
        &send_and_read_until_closed(
            port,
            &format!(
                "{head}Transfer-Encoding: chunked\r\n\r\n50000\r\n{}",
                "a".repeat(MAX_BODY_BYTES + 1)
            ),
        )
        .await?,
        "larger than 256 KiB",
    );
    assert_contains(
        &send_and_read_until_closed(
            port,
            &format!("{head}Padding: {}\r\n\r\n", "a".repeat(32 * 1024)),
        )
        .await?,
        " 431 ",
    );

    let mut session = Session::new(world.idp.url("web"));
    session.get("/fiscal-code").await?;
    assert_eq!(
        session
            .post("/fiscal-code", &[("fiscal_code", &"a".repeat(16 * 1024))])
            .await?
            .status,
        413
    );
    Ok(())
}

#[tokio::test]
async fn rejects_form_with_over_100_fields() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, mut session) = (world.idp.serve().await?, Session::new(world.idp.url("web")));
    session.get("/fiscal-code").await?;
    for (fields, is_refused) in [(100, false), (101, true)] {
        // The CSRF token counts as one field, and the file as another.
        let typed = session
            .post("/fiscal-code", &vec![("x", ""); fields - 1])
            .await?;
        let with_file = session
            .upload("/fiscal-code", &vec![("x", ""); fields - 2], "file", b"")
            .await?;
        assert_eq!(
            [typed.status == 413, with_file.status == 413],
            [is_refused; 2]
        );
    }
    Ok(())
}

#[tokio::test]
async fn limits_size_of_crl_and_export_line() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    world
        .office
        .set("trust.crls", "['../pki/public.crl', 'long.crl']");
    for over in [0, 1] {
        fs::write(
            world.office.folder.join("long.crl"),
            vec![b'x'; (16 << 20) + over],
        )?;
        fs::write(
            world.office.folder.join("export"),
            "x".repeat((2 << 20) - 1 + over) + "\n",
        )?;
        let of_crl = world.office.run(&["doctor"]).await?.stdout;
        let of_export = world
            .office
            .run(&["register", "verify", "--export", "export"])
            .await?
            .stdout;
        assert_eq!(
            [of_crl.contains("larger than"), of_export.contains("2 MiB")],
            [over == 1; 2],
            "{of_crl}{of_export}"
        );
    }
    Ok(())
}

#[tokio::test]
async fn limits_size_of_command_input_files() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (spaces, mib) = (|length| " ".repeat(length), 1024 * 1024);
    for (installation, command, content, complaint) in [
        (
            &world.office,
            ["idp", "import"],
            spaces(8 * mib + 1),
            "larger than 8192 KiB",
        ),
        (
            &world.office,
            ["idp", "import"],
            "<a>".repeat(65),
            "more than 64 levels",
        ),
        (
            &world.office,
            ["places", "import"],
            spaces(32 * mib + 1),
            "larger than 32768 KiB",
        ),
        (
            &world.office,
            ["seal", "check"],
            spaces(mib + 1),
            "larger than 1024 KiB",
        ),
        (
            &world.idp,
            ["identities", "import"],
            format!("MLDRNT80H57L885T\n{}", "a".repeat(80 * 1024)),
            "64 KiB",
        ),
    ] {
        fs::write(installation.folder.join("input"), content)?;
        let output = installation.run(&[command[0], command[1], "input"]).await?;
        assert_ne!(output.status, 0, "{command:?}");
        assert_contains(&(output.stdout + &output.stderr), complaint);
    }
    Ok(())
}

/// Opens 120 connections that stop sending at different points. The sixth stops within its body.
async fn open_idle_connections(world: &World) -> Result<Vec<TcpStream>> {
    let ports = &world.idp.ports;
    let half_a_body = format!(
        "POST /v1/uploads HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {}\r\nContent-Length: 900\r\n\r\neyJ",
        world.api.key
    );
    let idlers = [
        (ports["raoic"], ""),
        (ports["raoic"], "\x16\x03\x01"),
        (ports["web"], ""),
        (ports["web"], "GET / HTTP/1.1\r\nHo"),
        (ports["web"], "GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n"),
        (ports["api"], &half_a_body),
    ];
    try_join_all(
        idlers
            .iter()
            .cycle()
            .take(120)
            .map(|(port, start)| connect_and_send(*port, start)),
    )
    .await
}

#[tokio::test]
async fn slow_clients_do_not_block_others() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let _idp = world
        .idp
        .set("limits.client_timeout_seconds", 300)
        .serve()
        .await?;
    let _idle = open_idle_connections(&world).await?;
    let raoic = world.raoic_client(&world.idp)?;
    assert_eq!(raoic.send(world.mint()?.model_a(1).seal()).await?, 1);
    Ok(())
}

#[tokio::test]
async fn drops_slow_clients() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let idp = world
        .idp
        .set("limits.client_timeout_seconds", 2)
        .serve()
        .await?;
    // The IdP is paused while the clients send, so its timeouts start after all the bytes are there.
    send_signal(&idp, "STOP").await?;
    let idle = open_idle_connections(&world).await?;
    send_signal(&idp, "CONT").await?;
    let replies = try_join_all(idle.into_iter().map(read_until_closed)).await?;
    assert_contains(&replies[5], "did not arrive whole and in time");
    Ok(())
}

#[tokio::test]
async fn stalled_uploads_do_not_block_small_forms() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, mut stalled) = (world.idp.serve().await?, Vec::new());
    for _ in 0..4 {
        let mut stream = TcpStream::connect(("127.0.0.1", world.idp.ports["web"])).await?;
        stream
            .write_all(b"POST /upload HTTP/1.1\r\nHost: x\r\nContent-Length: 8388608\r\n\r\n")
            .await?;
        stream.write_all(&vec![b'a'; 8 * 1024 * 1024 - 1]).await?;
        stalled.push(stream);
    }
    let answers = stalled.iter_mut().map(|stream| {
        Box::pin(async {
            let mut start = [0; 12];
            stream.read_exact(&mut start).await.map(|_| start)
        })
    });
    assert_eq!(
        &futures_util::future::select_all(answers).await.0?,
        b"HTTP/1.1 303",
        "24 MiB hold only three"
    );
    assert_eq!(
        crate::idp::citizen_pages::upload_in_new_session(
            world.idp.url("web"),
            &world.mint()?.model_b(1, 0)
        )
        .await?
        .1
        .path,
        "/passphrase"
    );
    Ok(())
}

#[tokio::test]
async fn closes_connections_over_the_limit() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let _idp = world
        .idp
        .set("limits.connections", 8)
        .set("limits.client_timeout_seconds", 300)
        .serve()
        .await?;
    let (port, request) = (
        world.idp.ports["web"],
        "GET /healthz HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n",
    );
    let mut held = try_join_all((0..8).map(|_| TcpStream::connect(("127.0.0.1", port)))).await?;
    assert_eq!(send_and_read_until_closed(port, request).await?, "");
    assert_eq!(
        world
            .raoic_client(&world.idp)?
            .send(world.mint()?.model_a(1).seal())
            .await?,
        1,
        "each listener has its own"
    );
    held.pop();
    eventually("the free place is used", async || {
        Ok(send_and_read_until_closed(port, request)
            .await?
            .contains("200 OK"))
    })
    .await
}

#[tokio::test(flavor = "multi_thread")]
async fn sheds_load_when_queue_is_full() -> Result<()> {
    const CLIENTS: u32 = 400;
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, raoic, mint) = (
        world.idp.serve().await?,
        world.raoic_client(&world.idp)?,
        world.mint()?,
    );
    let tokens: Vec<_> = (0..CLIENTS)
        .map(|person| mint.model_a(person).seal())
        .collect();
    // Hold the write lock, so that the queue fills up however fast the machine is.
    let database = database(&world.idp).await?;
    let stall = database
        .begin_locking(rao_service::database::Sql::new("SELECT 1"))
        .await?;
    let mut calls: tokio::task::JoinSet<_> = tokens
        .into_iter()
        .map(|token| {
            let raoic = raoic.clone();
            async move { raoic.send(token).await }
        })
        .collect();
    for _ in 0..CLIENTS - 256 - 64 {
        assert_eq!(
            calls.join_next().await.context("no call")???,
            100,
            "a refusal does not wait for the database"
        );
    }
    drop(stall);
    let codes = calls
        .join_all()
        .await
        .into_iter()
        .collect::<Result<Vec<_>>>()?;
    let accepted = codes.iter().filter(|&&code| code == 1).count() as i64;
    assert!(
        accepted >= 192 && codes.iter().all(|code| [1, 100].contains(code)),
        "{accepted}"
    );
    assert_eq!(
        query_number(&world.idp, "SELECT COUNT(*) FROM tokens").await?,
        accepted
    );
    Ok(())
}
