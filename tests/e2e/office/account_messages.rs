//! Tests that operators and administrators are told the truth about an account and its emails.

use crate::prelude::*;

#[tokio::test]
async fn suspended_clerks_right_password_is_not_counted_as_wrong() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    let mut clerk = admin.invite(&world, "carla", &Citizen::numbered(9)).await?;
    admin.manage_account("carla", "suspend", &[]).await?;
    for _past_the_limit in 0..6 {
        assert_contains(
            &clerk.log_in_again(0).await?.text,
            "il tuo account è sospeso",
        );
        // This stands for the wait until the next one-time code.
        execute_sql(&world.office, "UPDATE operators SET totp_step = 0").await?;
    }
    admin.manage_account("carla", "reinstate", &[]).await?;
    assert_eq!(clerk.log_in_again(0).await?.status, 200);
    assert!(
        !entry_kinds(&register_entries(&world.office).await?).contains(&"operator-secret-wrong")
    );
    Ok(())
}

#[tokio::test]
async fn suspension_is_not_revealed_without_the_code() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    let mut clerk = admin.invite(&world, "carla", &Citizen::numbered(9)).await?;
    admin.manage_account("carla", "suspend", &[]).await?;
    assert_contains(&clerk.log_in_again(100).await?.text, "non sono corretti");
    Ok(())
}
