// SPDX-License-Identifier: Apache-2.0
//! Revokes the federation access token of each session that has ended for any reason, as the
//! federation's rules (§1.19) require.

use anyhow::Result;
use rao_login::Federation;
use rao_service::clock;
use rao_service::register::Event;
use rao_service::store::Store;

use super::keys;
use crate::db::login_grants::{self, StoredGrant};
use crate::domain::events::OfficeEvent;

/// Revokes every access token that is due. If the provider is down, the revocation is retried every
/// minute until the token expires.
pub(crate) async fn revoke_due(store: &Store, federation: &Federation) -> Result<()> {
    while let Some((id, StoredGrant { grant, given_in })) = login_grants::claim_due(store).await? {
        let mut event = None;
        if grant.expires_at > clock::now() {
            match federation
                .member(&keys::current(store).await?)
                .revoke(&grant)
                .await
            {
                Ok(messages) => {
                    let messages = serde_json::to_value(messages)?;
                    let status = messages["revocationResponse"]["status"]
                        .as_u64()
                        .unwrap_or_default();
                    event = Some(if (200..300).contains(&status) {
                        OfficeEvent::AccessRevoked { messages, given_in }
                    } else {
                        tracing::warn!(
                            "the provider refused to revoke an access token: HTTP {status}"
                        );
                        OfficeEvent::RevocationRefused { messages, given_in }
                    });
                }
                Err(error) => {
                    tracing::warn!("an access token is not revoked yet: {error}");
                    continue;
                }
            }
        }
        let mut write = store.write().await?;
        login_grants::delete(&mut write, id);
        if let Some(event) = event {
            write.record(event.entry())?;
        }
        write.commit().await?;
    }
    Ok(())
}
