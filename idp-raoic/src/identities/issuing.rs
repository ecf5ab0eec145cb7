//! The beginning and the end of an identity.

use anyhow::Result;
use rao_service::register::Entry;
use rao_service::store::{Lookup, Store, Write};
use rao_token::FiscalCode;

use crate::life::token::Event;
use crate::records::{identities, tokens};

/// The tokens that an identity has spent.
pub(super) struct Spending {
    pub(super) count: usize,
    /// Keeps those which were redeemed, the latest first.
    pub(super) entry: Entry,
}

/// Notes a person's new identity and spends their tokens. What they redeemed moves to the register as evidence.
pub(crate) async fn issue(store: &Store, fiscal_code: &FiscalCode) -> Result<()> {
    let person = store.person(fiscal_code);
    let mut write = store.write().await?;
    let is_new = identities::insert(&mut write, &[person]).await? == 1;
    let spending = spend_tokens(&mut write, person).await?;
    if is_new || spending.count > 0 {
        write.record(spending.entry.about(fiscal_code))?;
    }
    write.commit().await
}

/// Notes that a person's identity has ended, so that a new identification can give them another.
pub(crate) async fn end(store: &Store, fiscal_code: &FiscalCode) -> Result<()> {
    let mut write = store.write().await?;
    if identities::delete(&mut write, store.person(fiscal_code)).await? {
        write.record(Entry::new("identity-ended").about(fiscal_code))?;
    }
    write.commit().await
}

pub(super) async fn spend_tokens(write: &mut Write<'_>, person: Lookup) -> Result<Spending> {
    let unspent = tokens::unspent_of(write, person).await?;
    let count = unspent.len();
    let mut entry = Entry::new("identity-issued");
    let mut redeemed = Vec::new();
    for mut token in unspent {
        if let Some(claims) = token.claims(write.store()) {
            entry = entry.about(&claims.fiscal_number);
        }
        if token.redeemed_at.is_some() && !token.is_erased() {
            redeemed.push(token.text(write.store())?);
        }
        token.state = token.state.after(Event::IdentityIssued)?;
        token.erase();
        tokens::update(write, token);
    }
    Ok(Spending { count, entry: entry.with("tokensSpent", count).with("tokens", redeemed) })
}
