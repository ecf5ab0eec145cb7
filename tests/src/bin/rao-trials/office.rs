// SPDX-License-Identifier: Apache-2.0
//! Benchmarks the office: the cost of one issuance, and the speed of the counter's lists when there
//! are many requests.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use rao_demo::people::Citizen;
use rao_office::test_support::BenchmarkIssuer;
use rao_tests::clerk::Clerk;
use rao_tests::world::{World, database_url, execute_sql};

use crate::measure;

pub(crate) async fn run(world: World, requests: u32) -> Result<()> {
    let settings = std::fs::read_to_string(world.office.config())?;
    std::fs::write(
        world.office.config(),
        settings.replace("sqlite://data.db", database_url(&world.office)),
    )?;
    let (desk, signature) = (
        BenchmarkIssuer::open(&world.office.config()).await?,
        measure::signing_seconds(&world.credential("office")?.seal()?),
    );
    let files: Vec<_> = (0..=requests)
        .map(|person| Citizen::numbered(person).file().to_string())
        .collect();
    desk.issue(files[0].as_bytes(), "operator 0").await?;
    let (cpu, started) = (measure::cpu_seconds(std::process::id())?, Instant::now());
    // Issue on the runtime's worker threads, as the counter does.
    let issuing = tokio::spawn(async move {
        for (index, file) in files[1..].iter().enumerate() {
            desk.issue(file.as_bytes(), &format!("operator {}", index % 20))
                .await?;
        }
        anyhow::Ok(())
    });
    issuing.await??;
    let each = (measure::cpu_seconds(std::process::id())? - cpu) / f64::from(requests);
    println!(
        "{:.0} issuances/s one after another, CPU {:.0} µs each: {:.2}x one RSA-3072 signature \
         of {:.0} µs",
        f64::from(requests) / started.elapsed().as_secs_f64(),
        each * 1e6,
        each / signature,
        signature * 1e6
    );

    execute_sql(&world.office, "UPDATE outbox SET state = 'sent'").await?;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    let by_person = admin
        .session
        .post(
            "/requests",
            &[("fiscal_code", &Citizen::numbered(1).fiscal_code)],
        )
        .await?
        .path;
    let operator = admin
        .session
        .get("/requests")
        .await?
        .text
        .rsplit("<option value=\"")
        .next()
        .context("no operator")?[..32]
        .to_owned();
    let queries = [
        "",
        "?before=30",
        "?outcome=by_mail",
        "?outcome=user_exists",
        "?outcome=unsent_mail",
        "?from=1/1/2020&until=1/1/2099",
        &format!("?operator={operator}&outcome=by_mail"),
    ];
    for path in queries
        .map(|query| format!("/requests{query}"))
        .into_iter()
        .chain([by_person, "/admin".to_owned(), "/requests.csv".to_owned()])
    {
        let started = Instant::now();
        ensure!(
            admin.session.get(&path).await?.status == 200,
            "{path} failed"
        );
        println!("{:8.1} ms  {path}", started.elapsed().as_secs_f64() * 1e3);
    }
    Ok(())
}
