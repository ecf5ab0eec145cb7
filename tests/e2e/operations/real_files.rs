// SPDX-License-Identifier: Apache-2.0
//! Tests against real files from AgID and the Ministry, which are not part of this repository.

use std::path::PathBuf;

use crate::prelude::*;

fn real_file(name: &str) -> Result<String> {
    Ok(PathBuf::from(std::env::var("RAO_TEST_REAL_FILES")?)
        .join(name)
        .display()
        .to_string())
}

#[tokio::test]
#[ignore = "needs real files: set RAO_TEST_REAL_FILES"]
async fn seal_check_explains_real_certificates() -> Result<()> {
    let (world, mut providers) = (new_world(Storage::Sqlite).await?, 0);
    for file in fs::read_dir(real_file("agid-certificates")?)? {
        let file = file?;
        let (status, report) = world
            .office
            .json(&["seal", "check", &file.path().to_string_lossy()])
            .await?;
        let is_provider = file.file_name().to_string_lossy().starts_with("idp-");
        assert_eq!(
            (status, report["role"].as_str()),
            (1, is_provider.then_some("idp")),
            "{report}"
        );
        assert!(
            !text(&report["holder"]).is_empty()
                && report["problems"]
                    .to_string()
                    .contains("could not be built"),
            "{report}"
        );
        assert!(!is_provider || text(&report["organizationIdentifier"]).starts_with("VATIT-"));
        providers += usize::from(is_provider);
    }
    assert!(providers > 0);
    Ok(())
}

#[tokio::test]
#[ignore = "needs real files: set RAO_TEST_REAL_FILES"]
async fn imports_real_idp_list_and_comuni_archive() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let providers = world
        .office
        .run_ok(&["idp", "import", &real_file("spid-registry-idps.xml")?])
        .await?;
    let identified = providers
        .as_array()
        .context("no list")?
        .iter()
        .map(|provider| provider["organization_identifier"].is_string());
    assert_eq!(
        (
            identified.len(),
            identified.clone().any(|is_so| is_so),
            identified.clone().all(|is_so| is_so)
        ),
        (12, true, false)
    );

    world
        .office
        .run_ok(&["places", "import", &real_file("ANPR_archivio_comuni.csv")?])
        .await?;
    for (name, expected) in [
        ("None", ["F931", "TO"]),
        ("napoli", ["F839", "NA"]),
        ("Bozen", ["A952", "BZ"]),
        ("Francia", ["Z110", "EE"]),
    ] {
        let found = world.office.run_ok(&["places", "find", name]).await?;
        assert_eq!([&found[0]["code"], &found[0]["county"]], expected);
    }
    Ok(())
}

#[test]
#[ignore = "needs real files: set RAO_TEST_REAL_FILES"]
fn notices_an_archive_that_is_cut_short() -> Result<()> {
    let periods =
        rao_places::read_archive(&fs::read_to_string(real_file("ANPR_archivio_comuni.csv")?)?)?;
    let places = rao_places::Places::built_in();
    assert_eq!(places.find_lost_period(&periods), None);
    for length in (500..periods.len()).step_by(500) {
        let cut = &periods[..length];
        let overlaid = places.overlaid(cut.to_vec());
        let is_abolished = |place: &rao_places::Place| {
            overlaid
                .history(&place.code)
                .iter()
                .all(|period| period.until.is_some())
        };
        let abolishes = periods
            .iter()
            .any(|place| place.until.is_none() && is_abolished(place));
        assert!(
            !abolishes || places.find_lost_period(cut).is_some(),
            "{length}"
        );
    }
    Ok(())
}

#[test]
#[ignore = "needs real files: set RAO_TEST_REAL_FILES"]
fn built_in_table_has_every_current_comune() -> Result<()> {
    let archive = fs::read_to_string(real_file("ANPR_archivio_comuni.csv")?)?;
    let rows = archive
        .lines()
        .map(|line| line.split(',').collect::<Vec<_>>());
    let living: Vec<_> = rows.filter(|row| row[2].starts_with("9999")).collect();
    assert!(living.len() > 7000);
    let places = rao_places::Places::built_in();
    for row in living {
        assert_eq!(rao_places::from_istat(row[3]), Some(row[4]));
        assert!(
            places
                .named(row[5])
                .iter()
                .any(|place| place.code == row[4] && place.until.is_none()),
            "{}",
            row[5]
        );
    }
    Ok(())
}

#[tokio::test]
#[ignore = "needs real files: set RAO_TEST_REAL_FILES"]
async fn migrates_a_database_that_sielte_wrote() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    fs::copy(
        real_file("sielte/raodb.sqlite3")?,
        world.office.folder.join("old.db"),
    )?;
    let facts: Value = serde_json::from_slice(&fs::read(real_file("sielte/facts.json")?)?)?;
    let address = world.office.url("web");
    world
        .office
        .set("ipa_code", "c_d704")
        .set("web.public_url", address)
        .set("mail.from", "altro@example.it");
    let done = world
        .office
        .run_ok(&["migrate", "sielte", "old.db"])
        .await?;
    let lists = ["taken", "notTaken"]
        .map(|list| done[list].as_array().cloned().unwrap_or_default())
        .concat();
    for (state, said) in [
        ("active", "invited at"),
        ("office-mailbox", "invited by hand"),
        ("disabled", "disabled"),
        ("locked", "locked out"),
    ] {
        let mut people = facts["operators"].as_array().into_iter().flatten();
        let name = text(&people.find(|each| each["state"] == state).context(state)?["name"])
            .to_lowercase();
        let line = lists
            .iter()
            .map(text)
            .find(|line| line.to_lowercase().contains(&name));
        assert_contains(line.context(name)?, said);
    }
    Ok(())
}
