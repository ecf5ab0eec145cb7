// SPDX-License-Identifier: Apache-2.0
//! Runs the pages behind nginx, with the manual's configuration and the packaged one.

use std::net::Ipv4Addr;
use std::process::Stdio;

use rao_demo::loopback::free_port;
use rao_tests::manual;
use reqwest::header::{CONTENT_TYPE, COOKIE, LOCATION, SET_COOKIE};
use tokio::process::{Child, Command};

use crate::idp::citizen_pages::upload_in_new_session;
use crate::prelude::*;

const PAGE: &str = "reverse-proxy.md";
const HEADING: &str = "Behind a reverse proxy";

async fn world_behind_proxy() -> Result<World> {
    let mut world = new_world(Storage::Sqlite).await?;
    append_settings(&world.idp, &manual::example(PAGE, HEADING, "toml")?)?;
    world.idp.set("pages.lookups_per_hour", 1);
    Ok(world)
}

async fn start_nginx(world: &World, port: u16) -> Result<Child> {
    let server = manual::example(PAGE, HEADING, "nginx")?
        .replace("listen 443", &format!("listen 127.0.0.1:{port}"))
        .replace(
            "/etc/ssl/spid/https",
            &world.pki.join("localhost").to_string_lossy(),
        )
        .replace(":8000", &format!(":{}", world.idp.ports["web"]));
    run_nginx(world, port, &server).await
}

async fn run_nginx(world: &World, port: u16, server: &str) -> Result<Child> {
    let folder = world.folder.path();
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {kind};"))
        .concat();
    let settings = format!(
        "daemon off; master_process off; pid nginx.pid; events {{}} http {{ access_log off; {temporary} {server} }}"
    );
    fs::write(folder.join("nginx.conf"), settings)?;
    let mut nginx = Command::new(std::env::var("RAO_TEST_NGINX")?);
    nginx
        .arg("-p")
        .arg(folder)
        .args(["-c", "nginx.conf", "-e", "stderr"]);
    let process = nginx.stderr(Stdio::null()).kill_on_drop(true).spawn()?;
    eventually("nginx listens", async || {
        Ok(tokio::net::TcpStream::connect(("127.0.0.1", port))
            .await
            .is_ok())
    })
    .await?;
    Ok(process)
}

/// Sends one multipart form as a new visitor at 127.0.1.`host`, who claims to be `claimed`. Returns where
/// it leads.
async fn send_form(
    world: &World,
    port: u16,
    (host, claimed): (u8, &str),
    path: &str,
    (name, value): (&str, &str),
) -> Result<String> {
    let client =
        rao_service::http::client(Duration::from_secs(60), Some(&world.pki.join("root.cer")))?;
    let client = client
        .no_proxy()
        .local_address(Some(Ipv4Addr::new(127, 0, 1, host).into()))
        .build()?;
    let url = format!("https://127.0.0.1:{port}{path}");
    let page = client.get(&url).send().await?;
    let cookie = page.headers()[SET_COOKIE]
        .to_str()?
        .split(';')
        .next()
        .unwrap_or_default()
        .to_owned();
    let html = page.text().await?;
    let csrf = html
        .split("name=\"csrf\" value=\"")
        .nth(1)
        .and_then(|rest| rest.split('"').next())
        .context("no form")?;
    let file = if name == "file" {
        "; filename=\"a.txt\""
    } else {
        ""
    };
    let start = "--b\r\nContent-Disposition: form-data; name=";
    let body = format!(
        "{start}\"csrf\"\r\n\r\n{csrf}\r\n{start}\"{name}\"{file}\r\n\r\n{value}\r\n--b--\r\n"
    );
    let request = client
        .post(&url)
        .header(COOKIE, cookie)
        .header("x-forwarded-for", claimed);
    let reply = request
        .header(CONTENT_TYPE, "multipart/form-data; boundary=b")
        .body(body)
        .send()
        .await?;
    Ok(reply
        .headers()
        .get(LOCATION)
        .with_context(|| reply.status())?
        .to_str()?
        .to_owned())
}

#[tokio::test]
#[ignore = "needs nginx: set RAO_TEST_NGINX"]
async fn each_visitor_has_a_limit_of_their_own() -> Result<()> {
    let (world, port) = (world_behind_proxy().await?, free_port()?);
    let _running = tokio::try_join!(world.idp.serve(), start_nginx(&world, port))?;
    let mut outcomes = Vec::new();
    for (number, visitor) in (1..).zip([(1, "192.0.2.1"), (2, "192.0.2.1"), (1, "192.0.2.2")]) {
        let code = Citizen::numbered(number).fiscal_code;
        outcomes.push(
            send_form(
                &world,
                port,
                visitor,
                "/fiscal-code",
                ("fiscal_code", &code),
            )
            .await?,
        );
    }
    assert!(
        outcomes[0] == outcomes[1] && outcomes[0] != outcomes[2],
        "{outcomes:?}"
    );
    assert!(!world.idp.log().contains("X-Forwarded-For"));
    Ok(())
}

#[tokio::test]
#[ignore = "needs nginx: set RAO_TEST_NGINX"]
async fn large_uploads_get_the_pages_own_answer() -> Result<()> {
    let (world, port) = (world_behind_proxy().await?, free_port()?);
    let _running = tokio::try_join!(world.idp.serve(), start_nginx(&world, port))?;
    let token = world.mint()?.model_b(1, 0).seal();
    for (host, mebibytes, expected) in [(1, 2, "/passphrase"), (2, 12, "/upload")] {
        let file = token.clone() + &" ".repeat(mebibytes << 20);
        let next = send_form(&world, port, (host, ""), "/upload", ("file", &file)).await?;
        assert!(next.starts_with(expected), "{next}");
    }
    Ok(())
}

#[tokio::test]
async fn proxy_that_names_no_client_is_logged_once_and_counted() -> Result<()> {
    let world = world_behind_proxy().await?;
    let _idp = world.idp.serve().await?;
    for number in 1..=2 {
        upload_in_new_session(world.idp.url("web"), &world.mint()?.model_b(number, 0)).await?;
    }
    assert_eq!(world.idp.log().matches("share one rate limit").count(), 1);
    let metrics = metrics_at(world.idp.url("api")).await?;
    assert!(
        metrics
            .lines()
            .any(|line| line.starts_with("rao_requests_without_client_total")
                && line.ends_with(" 2"))
    );
    Ok(())
}

#[tokio::test]
#[ignore = "needs nginx: set RAO_TEST_NGINX"]
async fn each_host_name_of_a_union_reaches_its_own_comune() -> Result<()> {
    let (mut worlds, port) = (Vec::new(), free_port()?);
    let mut servers = fs::read_to_string(in_repository("deploy/nginx/union.conf"))?
        .replace("listen 443", &format!("listen 127.0.0.1:{port}"));
    let mut running = Vec::new();
    for (comune, example_port) in [("forli", ":8001;"), ("meldola", ":8002;")] {
        let (mut world, host) = (
            new_world(Storage::Sqlite).await?,
            format!("spid.{comune}.example.it"),
        );
        append_settings(
            &world.office,
            &manual::example(PAGE, HEADING, "toml")?.replace("spid.example.it", &host),
        )?;
        running.push(
            world
                .office
                .set("name", format!("Comune di {comune}"))
                .serve()
                .await?,
        );
        servers = servers
            .replace(
                &format!("/etc/ssl/spid/{comune}"),
                &world.pki.join("localhost").to_string_lossy(),
            )
            .replace(example_port, &format!(":{};", world.office.ports["web"]));
        worlds.push(world);
    }
    let _nginx = run_nginx(&worlds[0], port, &servers).await?;
    // The test certificate is for localhost, so the name is not verified here.
    let get = async |comune: &str| {
        let host = format!("spid.{comune}.example.it");
        let client = rao_service::http::client(Duration::from_secs(60), None)?
            .no_proxy()
            .tls_danger_accept_invalid_certs(true);
        let client = client
            .resolve(&host, (Ipv4Addr::LOCALHOST, port).into())
            .build()?;
        anyhow::Ok(
            client
                .get(format!("https://{host}:{port}/login"))
                .send()
                .await?,
        )
    };
    for comune in ["forli", "meldola"] {
        let page = get(comune).await?;
        assert_contains(page.headers()[SET_COOKIE].to_str()?, "Secure");
        assert_contains(&page.text().await?, &format!("Comune di {comune}"));
    }
    assert!(get("altro").await.is_err());
    Ok(())
}
