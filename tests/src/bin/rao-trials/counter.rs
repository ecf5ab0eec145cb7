// SPDX-License-Identifier: Apache-2.0
//! Measures the peak memory of the counter while a clerk works at it.

use anyhow::{Context, Result, ensure};
use rao_demo::deployment::ENTITY_ID;
use rao_demo::people::Citizen;
use rao_tests::clerk::Clerk;
use rao_tests::world::World;

use crate::measure;

/// Identifies citizens in both models in turn. Each gets a PDF receipt and an email.
pub(crate) async fn run(world: World, identifications: u32) -> Result<()> {
    let (office, _idp) = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let mut clerk = Clerk::administrator(&world).await?;
    for (number, way) in (1..=identifications).zip([ENTITY_ID, "email"].into_iter().cycle()) {
        let citizen = Citizen::numbered(number);
        let request = clerk.serve_citizen(&citizen, way).await?;
        let receipt = format!("{}/receipt.pdf", request.path);
        ensure!(
            clerk.session.get(&receipt).await?.status == 200,
            "there is no receipt"
        );
        world.mailbox.wait_for(&citizen.email, 1).await?;
    }
    let peak = measure::peak_memory(office.id().context("the office has ended")?)?;
    println!("peak {peak} MiB after {identifications} identifications");
    Ok(())
}
