// SPDX-License-Identifier: Apache-2.0
//! Ends the access that a restored database would give back, and finds what must be reviewed.

use anyhow::Result;
use rao_service::store::WriteTransaction;
use rao_token::{FiscalCode, UnixTime};

use crate::db::{access_tokens, journeys, signing_keys, tokens};

/// A token that is live in the backup. It may have been withdrawn, blocked or spent afterwards.
pub(crate) struct RevivedToken {
    pub(crate) person: FiscalCode,
    pub(crate) id: String,
    pub(crate) office: String,
    pub(crate) issued_at: UnixTime,
}

/// Ends every journey, hand-over code and access token. Returns the live tokens, oldest first. One that cannot be
/// read cannot be opened either, and is left out.
pub(crate) async fn end_access(write: &mut WriteTransaction<'_>) -> Result<Vec<RevivedToken>> {
    journeys::delete_all(write);
    access_tokens::delete_all(write);
    // The keys may have been stolen and replaced since the backup. The next start makes new ones.
    signing_keys::delete(write);
    let (mut revived, mut after) = (Vec::new(), Default::default());
    loop {
        let page = tokens::find_live_after(write, after).await?;
        let Some(last) = page.last() else { break };
        after = last.id;
        revived.extend(
            page.iter()
                .filter_map(|stored| stored.parse(write.store()))
                .map(|token| RevivedToken {
                    person: token.claims().fiscal_number.clone(),
                    id: token.claims().sub.clone(),
                    office: token.issuer().issuer_code.clone(),
                    issued_at: token.claims().iat,
                }),
        );
    }
    revived.sort_by_key(|token| token.issued_at);
    Ok(revived)
}
