// SPDX-License-Identifier: Apache-2.0
//! Tests two replicas of each program that share one database.

use rao_demo::deployment::Api;

use crate::idp::citizen_pages::{submit_passphrase, upload_in_new_session};
use crate::prelude::*;

on_both_databases!(
    idp_replicas_keep_invariants,
    office_replicas_keep_invariants
);

async fn idp_replicas_keep_invariants(storage: Storage) -> Result<()> {
    let mut world = World::uninitialised(test_executable(), storage).await?;
    world.idp.set("pages.lookups_per_hour", 4);
    let replicas = [world.idp.clone(), world.idp.replica()?];
    try_join_all(replicas.iter().map(|replica| replica.run_ok(&["init"]))).await?;
    let _services = try_join_all(replicas.iter().map(|replica| replica.serve())).await?;
    let (raoics, mint) = (
        [
            world.raoic_client(&replicas[0])?,
            world.raoic_client(&replicas[1])?,
        ],
        world.mint()?,
    );

    let now = rao_tests::mint::now();
    let mut codes = try_join_all(
        (0..24).map(|turn| raoics[turn % 2].send(mint.model_a(1).issued_at(now).seal())),
    )
    .await?;
    codes.sort_unstable();
    assert_eq!((codes[0], &codes[1..]), (1, &[5; 23][..]));
    assert_eq!(
        query_number(
            &world.idp,
            "SELECT COUNT(*) FROM tokens WHERE state = 'live'"
        )
        .await?,
        1
    );

    let (apis, person) = (
        replicas.each_ref().map(|replica| Api {
            url: replica.url("api"),
            ..world.api.clone()
        }),
        Citizen::numbered(1).fiscal_code,
    );
    let guesses = try_join_all((0..24).map(|turn| apis[turn % 2].redeem(&person, "wrong"))).await?;
    assert_eq!(
        guesses.iter().filter(|(status, _)| *status == 422).count(),
        4
    );

    let token = mint.model_b(2, 0).encrypted();
    let (mut session, _) = upload_in_new_session(replicas[0].url("web"), &token).await?;
    session.origin = replicas[1].url("web");
    assert_eq!(submit_passphrase(&mut session).await?.path, "/phone");
    let arrivals = try_join_all(
        (0..8).map(|turn| upload_in_new_session(replicas[turn % 2].url("web"), &token)),
    )
    .await?;
    assert_eq!(
        arrivals
            .iter()
            .filter(|(_, page)| page.status == 429)
            .count(),
        5
    );

    let accepted = try_join_all(
        (0..200).map(|turn| raoics[turn % 2].send(mint.model_a(100 + turn as u32).seal())),
    )
    .await?;
    assert_eq!(accepted, [1; 200]);
    assert_eq!(
        entry_kinds(&register_entries(&world.idp).await?)
            .iter()
            .filter(|kind| **kind == "token-received")
            .count(),
        225
    );
    world.idp.run_ok(&["register", "verify"]).await.map(drop)
}

async fn office_replicas_keep_invariants(storage: Storage) -> Result<()> {
    let mut world = World::uninitialised(test_executable(), storage).await?;
    let replicas = [world.office.clone(), world.office.replica()?];
    try_join_all(replicas.iter().map(|replica| replica.run_ok(&["init"]))).await?;
    world.mail_server = None;
    let _services = try_join_all(replicas.iter().map(|replica| replica.serve())).await?;
    let first = Clerk::administrator(&world).await?;
    let mut second = first.clone();
    second.session.origin = replicas[1].url("web");
    let mut clerks = [first, second];

    for person in 0..12 {
        let review = clerks[0].review(&Citizen::numbered(person), &[]).await?;
        let pages = try_join_all(
            clerks
                .iter_mut()
                .map(|clerk| clerk.seal(&review, "email", &[])),
        )
        .await?;
        assert!(pages[0].path == pages[1].path && pages[0].path.starts_with("/requests/"));
    }
    world
        .start_mail_server(rao_demo::smtp::Security::Starttls)
        .await?;
    clerks[1].session.post("/admin/mail", &[]).await?;
    eventually("all mail has left", async || {
        Ok(query_number(
            &world.office,
            "SELECT COUNT(*) FROM outbox WHERE state = 'sent'",
        )
        .await?
            == 12)
    })
    .await?;
    assert_eq!(
        world.mailbox.messages().len(),
        12,
        "each mail was taken by one sender"
    );

    let review = clerks[0].review(&Citizen::numbered(20), &[]).await?;
    for turn in 0..6 {
        let page = clerks[turn % 2]
            .seal(&review, "email", &[("pin", "000000")])
            .await?;
        assert_eq!(page.text.contains("Troppi tentativi"), turn == 5);
    }
    let mut left_behind = clerks[0].session.clone();
    clerks[1].session.post("/logout", &[]).await?;
    assert_eq!(left_behind.get("/requests").await?.path, "/login");
    world.office.run_ok(&["register", "verify"]).await.map(drop)
}
