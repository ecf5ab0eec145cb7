// SPDX-License-Identifier: Apache-2.0
//! Tests PostgreSQL behind PgBouncer, with TLS, and over a connection that stops responding.

use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rao_demo::loopback::{Server, free_port};
use rao_service::database::Sql;
use rao_tests::world::{database, database_url};
use tempfile::TempDir;
use tokio::net::TcpStream;
use tokio::process::{Child, Command};
use url::Url;

use crate::prelude::*;

struct PgBouncer {
    _process: Child,
    _folder: TempDir,
}

/// Points both programs at the database on `port`, and returns the IdP's previous database URL.
fn redirect_database_port(world: &mut World, port: u16) -> Result<Url> {
    let (deployment, mut before) = (&mut **world, None);
    for installation in [&mut deployment.office, &mut deployment.idp] {
        let mut url: Url = database_url(installation).parse()?;
        before = Some(url.clone());
        url.set_port(Some(port)).ok().context("no port")?;
        installation.set("database", url);
    }
    before.context("no installation")
}

/// Starts PgBouncer and points both programs at it. In transaction mode it has fewer server
/// sessions than clients. It offers optional TLS with a certificate from the test PKI.
async fn start_pgbouncer(world: &mut World, mode: &str) -> Result<PgBouncer> {
    let (folder, port) = (tempfile::tempdir()?, free_port()?);
    let server = redirect_database_port(world, port)?;
    let size = if mode == "session" { 20 } else { 3 };
    let settings = format!(
        "[databases]\n* = host=127.0.0.1 port={} user={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n\
         unix_socket_dir =\nauth_type = any\npool_mode = {mode}\ndefault_pool_size = {size}\nserver_round_robin = 1\n\
         client_tls_sslmode = allow\nclient_tls_cert_file = localhost.pem\nclient_tls_key_file = localhost.key\n",
        server.port().unwrap_or(5432),
        server.username()
    );
    fs::write(folder.path().join("bouncer.ini"), settings)?;
    for name in ["localhost.pem", "localhost.key"] {
        fs::write(folder.path().join(name), fs::read(world.pki.join(name))?)?;
    }
    fs::set_permissions(folder.path(), PermissionsExt::from_mode(0o755))?;
    let mut command = Command::new(std::env::var("RAO_TEST_PGBOUNCER")?);
    // PgBouncer refuses to run as root.
    command
        .args((folder.path().metadata()?.uid() == 0).then_some("--user=nobody"))
        .arg("bouncer.ini");
    let process = command
        .current_dir(&folder)
        .stderr(Stdio::null())
        .kill_on_drop(true)
        .spawn()?;
    eventually("PgBouncer listens", async || {
        Ok(TcpStream::connect(("127.0.0.1", port)).await.is_ok())
    })
    .await?;
    Ok(PgBouncer {
        _process: process,
        _folder: folder,
    })
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL and PgBouncer: set RAO_TEST_POSTGRES and RAO_TEST_PGBOUNCER"]
async fn works_behind_pgbouncer_with_timeouts_set() -> Result<()> {
    for mode in ["session", "transaction"] {
        let mut world = World::uninitialised(test_executable(), Storage::Postgres).await?;
        let _bouncer = start_pgbouncer(&mut world, mode).await?;
        world.initialise().await?;
        let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
        let mut clerk = Clerk::administrator(&world).await?;
        assert_contains(
            &clerk
                .serve_citizen(&Citizen::numbered(1), ENTITY_ID)
                .await?
                .text,
            "ha ricevuto il pacchetto",
        );
        let redeem = async |number| {
            world
                .api
                .upload(world.mint()?.model_b(number, 0).seal())
                .await?;
            anyhow::Ok(
                world
                    .api
                    .redeem(&Citizen::numbered(number).fiscal_code, PASSPHRASE)
                    .await?
                    .0,
            )
        };
        assert_eq!(
            try_join_all((10..30).map(redeem)).await?,
            [200; 20],
            "{mode}"
        );
        tokio::try_join!(
            world.idp.run_ok(&["register", "verify"]),
            world.office.run_ok(&["register", "verify"])
        )?;

        let both = "SELECT current_setting('lock_timeout')
            || current_setting('idle_in_transaction_session_timeout') AS timeouts";
        let (_transaction, rows) = database(&world.idp)
            .await?
            .begin_locking(Sql::new(both))
            .await?;
        assert_eq!(rows[0].get::<&str>("timeouts")?, "15s30s");
    }
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL and PgBouncer: set RAO_TEST_POSTGRES and RAO_TEST_PGBOUNCER"]
async fn rejects_database_certificate_from_other_root() -> Result<()> {
    let mut world = new_world(Storage::Postgres).await?;
    let _bouncer = start_pgbouncer(&mut world, "transaction").await?;
    fs::write(
        world.office.folder.join("root.pem"),
        world.credential("ca/root")?.certificate.to_pem()?,
    )?;
    let address = database_url(&world.office).to_owned();
    for (root, status) in [("root.pem", 0), ("../pki/unfit/self-signed.pem", 2)] {
        world.office.set(
            "database",
            format!("{address}?sslmode=require&sslrootcert={root}"),
        );
        let output = world.office.run(&["register", "verify"]).await?;
        assert_eq!(
            (output.status, output.stderr.contains("certificate")),
            (status, status != 0),
            "{output:?}"
        );
    }
    Ok(())
}

/// Relays each connection until the counter is incremented. The connection then stays open but
/// carries no data, as after a failover.
async fn start_stallable_relay(
    target: u16,
    port: u16,
    generation: Arc<AtomicUsize>,
) -> Result<Server> {
    let relay = move |mut client: TcpStream, generation: Arc<AtomicUsize>| async move {
        let own = generation.load(Ordering::Relaxed);
        let mut server = TcpStream::connect(("127.0.0.1", target)).await?;
        client.set_nodelay(true).and(server.set_nodelay(true))?;
        let ended = async {
            while generation.load(Ordering::Relaxed) == own {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
        };
        tokio::select! {
            _ = tokio::io::copy_bidirectional(&mut client, &mut server) => return anyhow::Ok(()),
            () = ended => drop(server),
        }
        std::future::pending().await
    };
    Server::start(port, async move |socket| {
        while let Ok((client, _)) = socket.accept().await {
            tokio::spawn(relay(client, generation.clone()));
        }
    })
    .await
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: set RAO_TEST_POSTGRES"]
async fn recovers_from_unresponsive_database_connection() -> Result<()> {
    let (mut world, port, generation) = (
        new_world(Storage::Postgres).await?,
        free_port()?,
        Arc::new(AtomicUsize::new(0)),
    );
    let target = redirect_database_port(&mut world, port)?
        .port()
        .unwrap_or(5432);
    let _line = start_stallable_relay(target, port, generation.clone()).await?;
    let _idp = world.idp.serve().await?;
    world.api.upload(world.mint()?.model_b(1, 0).seal()).await?;

    generation.fetch_add(1, Ordering::Relaxed);
    let is_ready = async || Ok(world.api.call(Method::GET, "/readyz", "").await?.0 == 200);
    eventually("the IdP is not ready", async || Ok(!is_ready().await?)).await?;
    eventually("it is ready again", is_ready).await?;
    let person = Citizen::numbered(1).fiscal_code;
    eventually("the token opens", async || {
        Ok(world.api.redeem(&person, PASSPHRASE).await?.0 == 200)
    })
    .await?;
    world.idp.run_ok(&["register", "verify"]).await.map(drop)
}
