// SPDX-License-Identifier: Apache-2.0
//! Tests that the counters to alert on exist before anything has happened.

use rao_demo::loopback::{self, free_port};

use crate::prelude::*;

#[tokio::test]
async fn every_counter_in_the_manual_starts_at_zero() -> Result<()> {
    let (mut world, port) = (new_world(Storage::Sqlite).await?, free_port()?);
    world
        .office
        .set("listen.metrics", format!("127.0.0.1:{port}"));
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let metrics =
        metrics_at(world.idp.url("api")).await? + &metrics_at(loopback::url(port)).await?;
    let words = include_str!("../../../docs/operations.md").split(['`', '{']);
    let counters: Vec<_> = words
        .filter(|word| word.starts_with("rao_") && word.ends_with("_total"))
        .collect();
    assert!(counters.len() > 10);
    for counter in counters {
        let is_zero = |line: &str| line.starts_with(counter) && line.ends_with(" 0");
        assert!(metrics.lines().any(is_zero), "{counter}");
    }
    assert_contains(
        &metrics,
        r#"rao_tokens_total{model="a",code="100",check="3"} 0"#,
    );
    Ok(())
}

#[tokio::test]
async fn alert_rules_use_only_metrics_that_are_served() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let certificate = world.pki.join("localhost");
    for (setting, extension) in [("web.certificate", "pem"), ("web.key", "key")] {
        world
            .idp
            .set(setting, certificate.with_extension(extension).display());
    }
    world.idp.set("web.public_url", "https://localhost");
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let rules = fs::read_to_string(in_repository("deploy/prometheus/alerts.yml"))?;
    let words = rules.split(|c: char| !c.is_ascii_lowercase() && c != '_');
    for name in words.filter(|word| word.starts_with("rao_")) {
        eventually(name, async || {
            let served = metrics_at(world.office.url("metrics")).await?
                + &metrics_at(world.idp.url("api")).await?;
            Ok(served
                .lines()
                .any(|line| line.split([' ', '{']).next() == Some(name)))
        })
        .await?;
    }
    Ok(())
}
