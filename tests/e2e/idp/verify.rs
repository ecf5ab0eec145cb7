// SPDX-License-Identifier: Apache-2.0
//! Tests the `verify` command.

use crate::prelude::*;

#[tokio::test]
async fn verify_reports_failed_check_without_database() -> Result<()> {
    let world = World::uninitialised(test_executable(), Storage::Sqlite).await?;
    let token = world.mint()?.model_b(1, 1000);
    fs::write(world.idp.folder.join("token.txt"), token.seal())?;
    fs::write(
        world.idp.folder.join("passphrase"),
        format!("\u{feff}{PASSPHRASE}\r\n"),
    )?;
    let opened = world
        .idp
        .run_ok(&[
            "verify",
            "token.txt",
            "--model",
            "b",
            "--passphrase-file",
            "passphrase",
        ])
        .await?;
    assert_eq!(
        [
            &opened["responseCode"],
            &opened["failedCheck"],
            &opened["data"]
        ],
        [&json!(1), &Value::Null, &token.data]
    );
    let refused = world
        .idp
        .run(&["verify", "token.txt", "--model", "a"])
        .await?;
    assert_contains(
        &refused.stdout,
        "check 3 seal       ok\ncheck 4 audience   FAILED: aud is not this IdP's entityID\ncheck 5 freshness  not reached",
    );
    assert!(refused.status == 1 && !world.idp.folder.join("data.db").exists());
    Ok(())
}
