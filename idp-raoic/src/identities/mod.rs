//! Who already holds an identity at this IdP.

mod list;

use std::io::Read;
use std::time::Instant;

use anyhow::Result;
use rao_service::database::Sql;
use rao_service::register::Entry;
use rao_service::store::{Lookup, Store, Write};
use rao_token::FiscalCode;
use serde::Serialize;

pub(crate) use self::list::CodeList;
use crate::storage::{SEALED_TOKEN, claims_of};

/// Notes a person's new identity and spends their tokens. What they redeemed moves to the register as evidence.
pub(crate) async fn issue(store: &Store, fiscal_code: &FiscalCode) -> Result<()> {
    let (mut write, person) = (store.write().await?, store.person(fiscal_code));
    let is_new =
        write.execute(Sql::new("INSERT INTO identities VALUES (?) ON CONFLICT DO NOTHING").bind(person)).await? == 1;
    let (spent, entry) = spend_tokens(&mut write, person).await?;
    if is_new || spent > 0 {
        write.record(entry.about(fiscal_code))?;
    }
    write.commit().await
}

/// Returns how many were spent, and the entry that keeps those which were redeemed, the latest first.
async fn spend_tokens(write: &mut Write<'_>, person: Lookup) -> Result<(u64, Entry)> {
    let held = Sql::new(
        "SELECT id, sealed, redeemed_at FROM tokens WHERE person = ? AND sealed IS NOT NULL
         ORDER BY redeemed_at DESC, COALESCE(is_current, 0) DESC",
    );
    let (mut entry, mut redeemed) = (Entry::new("identity-issued"), Vec::new());
    for row in write.rows(held.bind(person)).await? {
        let token = write.store().decrypt(SEALED_TOKEN, row.get::<Lookup>(0)?, row.get(1)?)?;
        if let Some(claims) = claims_of(&token) {
            entry = entry.about(&claims.fiscal_number);
        }
        if row.get::<Option<i64>>(2)?.is_some() {
            redeemed.push(String::from_utf8(token)?);
        }
    }
    let spend = Sql::new("UPDATE tokens SET state = 'spent', sealed = NULL WHERE person = ? AND state <> 'spent'");
    let spent = write.execute(spend.bind(person)).await?;
    Ok((spent, entry.with("tokensSpent", spent).with("tokens", redeemed)))
}

/// Does for imported people what [`issue`] does for one.
async fn spend_tokens_of_holders(store: &Store) -> Result<()> {
    let mut after = Lookup::default();
    loop {
        let next =
            Sql::new("SELECT DISTINCT person FROM tokens WHERE person > ? ORDER BY person LIMIT 5000").bind(after);
        let persons =
            store.database().rows(next).await?.iter().map(|row| row.get::<Lookup>(0)).collect::<Result<Vec<_>>>()?;
        let Some(&last) = persons.last() else { return Ok(()) };
        let (started, mut write) = (Instant::now(), store.write().await?);
        for row in write.rows(Sql::new("SELECT person FROM identities WHERE person IN ").list(persons)).await? {
            if let (1.., entry) = spend_tokens(&mut write, row.get(0)?).await? {
                write.record(entry.with("via", "import"))?;
            }
        }
        write.commit().await?;
        store.give_way(started).await;
        after = last;
    }
}

/// Notes that a person's identity has ended, so that a new identification can give them another.
pub(crate) async fn end(store: &Store, fiscal_code: &FiscalCode) -> Result<()> {
    let mut write = store.write().await?;
    if write.execute(Sql::new("DELETE FROM identities WHERE person = ?").bind(store.person(fiscal_code))).await? == 1 {
        write.record(Entry::new("identity-ended").about(fiscal_code))?;
    }
    write.commit().await
}

/// How far a bulk load has come.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Import {
    pub(crate) read: u64,
    pub(crate) added: u64,
    pub(crate) bad: u64,
    /// The first of them; standard error has them all.
    pub(crate) bad_lines: Vec<u64>,
}

/// Loads every good line. It can be repeated, so an interrupted or partly bad load is mended by running it again.
pub(crate) async fn import(store: &Store, list: CodeList<impl Read>, mut tell: impl FnMut(String)) -> Result<Import> {
    let (mut import, mut persons) = (Import::default(), Vec::new());
    for line in list {
        match line? {
            (_, Some(code)) => persons.push(store.person(&code)),
            (number, None) => {
                tell(format!("line {number}: not a fiscal code"));
                import.bad += 1;
                import.bad_lines.extend((import.bad <= 1000).then_some(number));
            }
        }
        if persons.len() == SORTED_TOGETHER {
            import.insert(store, &mut persons).await?;
            tell(format!("{} codes loaded so far", import.read));
        }
    }
    import.insert(store, &mut persons).await?;
    spend_tokens_of_holders(store).await?;
    store
        .record(
            Entry::new("identities-imported")
                .with("read", import.read)
                .with("added", import.added)
                .with("badLines", import.bad),
        )
        .await?;
    Ok(import)
}

impl Import {
    /// In key order a page of the table is written once for many rows, and not once for each.
    async fn insert(&mut self, store: &Store, persons: &mut Vec<Lookup>) -> Result<()> {
        persons.sort_unstable();
        for step in persons.chunks(10_000) {
            let (started, mut write) = (Instant::now(), store.write().await?);
            for rows in step.chunks(500) {
                let insert =
                    Sql::new("INSERT INTO identities VALUES ").rows(rows.iter().map(|&person| [person.into()]));
                self.added += write.execute(insert.push(" ON CONFLICT DO NOTHING")).await?;
            }
            write.commit().await?;
            store.give_way(started).await;
        }
        self.read += persons.len() as u64;
        persons.clear();
        Ok(())
    }
}

/// 16 MiB of hashes.
const SORTED_TOGETHER: usize = 1_000_000;
