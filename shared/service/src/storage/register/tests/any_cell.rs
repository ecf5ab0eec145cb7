// SPDX-License-Identifier: Apache-2.0
//! Tests that a change to any one cell of the register's tables is detected, or affects no result.

use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use super::*;
use crate::storage::database::{NamedRow, Value};

const TABLES: [&str; 4] = ["register", "checkpoints", "store_head", "key_proofs"];

/// The results of three exports and of verification. An export that fails is `None`.
#[derive(Debug, PartialEq)]
struct Results {
    exports: [Option<Vec<i64>>; 3],
    is_intact: bool,
}

async fn collect_results(fixture: &Fixture) -> Results {
    let one_person = Selection {
        fiscal_number: Some(person(1)),
        ..Selection::default()
    };
    let mut exports = [None, None, None];
    for (answer, selection) in
        exports
            .iter_mut()
            .zip([Selection::default(), one_person, period(25, 15)])
    {
        *answer = fixture
            .export(selection, 12)
            .await
            .ok()
            .map(|file| exported_numbers(&file));
    }
    // Open the store again, as a command would.
    let opens = Store::open(&PROGRAM, &fixture.service.settings)
        .await
        .is_ok();
    Results {
        exports,
        is_intact: opens
            && fixture
                .verdict()
                .await
                .is_ok_and(|verdict| verdict == "intact"),
    }
}

/// Generates replacements for a cell: null, a value from the same column, or a slightly changed
/// value.
fn changes(value: &Value, column: Vec<Value>) -> impl Strategy<Value = Value> + use<> {
    let flipped = |bytes: Vec<u8>| {
        (any::<prop::sample::Index>(), 0..5).prop_map(move |(place, bit)| {
            let mut bytes = bytes.clone();
            *place.get_mut(&mut bytes) ^= 1_u8 << bit;
            bytes
        })
    };
    let near = match value.clone() {
        Value::Integer(number) => prop::sample::select(vec![
            0,
            -1,
            number - 1,
            number + 1,
            number - 900 * DAY,
            i64::MAX,
            i64::MIN,
        ])
        .prop_map(Value::Integer)
        .boxed(),
        Value::Text(text) => flipped(text.into_bytes())
            .prop_map(|bytes| String::from_utf8_lossy(&bytes).into_owned().into())
            .boxed(),
        Value::Bytes(bytes) => flipped(bytes).prop_map(Value::Bytes).boxed(),
        Value::Null => Just(Value::Bytes(vec![7; 16])).boxed(),
    };
    prop_oneof![1 => Just(Value::Null), 2 => prop::sample::select(column), 4 => near]
}

#[tokio::test]
async fn any_cell_change_is_detected_or_harmless() -> Result<()> {
    // The register has a pruned start, and a last entry that is not sealed yet.
    let fixture = Fixture::with_days(&[900, 30, 20, 10]).await?;
    fixture.prune(730).await?;
    fixture
        .store()
        .record(Entry::without_details("seen").about(&person(1)))
        .await?;
    let original = collect_results(&fixture).await;
    assert!(
        original.is_intact
            && original
                .exports
                .iter()
                .all(|export| export.as_ref().is_some_and(|all| all.len() >= 3))
    );

    let mut runner = TestRunner::new(Config {
        rng_seed: RngSeed::Fixed(1),
        ..Config::default()
    });
    let (mut reported, database) = (0, fixture.store().database());
    for table in TABLES {
        let rows = database
            .fetch_all(Sql::new("SELECT * FROM ").push(table))
            .await?;
        let rows: Vec<_> = rows.into_iter().map(NamedRow::into_values).collect();
        let names = database
            .fetch_all(Sql::new("SELECT name FROM pragma_table_info(?)").bind(table))
            .await?;
        let names = names
            .iter()
            .map(|row| Ok(&*row.get::<String>("name")?.leak()))
            .collect::<Result<Vec<&'static str>>>()?;
        for (row, index) in rows
            .iter()
            .flat_map(|row| (0..names.len()).map(move |index| (row, index)))
        {
            let changes = changes(
                &row[index],
                rows.iter().map(|each| each[index].clone()).collect(),
            );
            for _ in 0..3 {
                let changed = changes.new_tree(&mut runner).unwrap().current();
                let set = |value: &Value, key: &Value| {
                    let update = Sql::new("UPDATE ")
                        .push(table)
                        .push(" SET ")
                        .push(names[index])
                        .push(" = ? WHERE ");
                    fixture.run(
                        update
                            .push(names[0])
                            .push(" = ?")
                            .bind(value.clone())
                            .bind(key.clone()),
                    )
                };
                // The table's constraints reject some changes.
                if set(&changed, &row[0]).await.is_err() {
                    continue;
                }
                let cell = format!("{table}.{} of {:?} = {changed:?}", names[index], row[0]);
                let now = collect_results(&fixture).await;
                assert!(!now.is_intact || now == original, "{cell}: {now:?}");
                for (export, original) in now.exports.iter().zip(&original.exports) {
                    assert!(
                        export.is_none() || export == original,
                        "{cell}: an export was sealed as {export:?}"
                    );
                }
                let _refused_or_idle = fixture.prune(730).await;
                assert_eq!(
                    fixture.number("SELECT COUNT(*) FROM register").await?,
                    11,
                    "{cell}: retention deleted"
                );
                reported += usize::from(!now.is_intact);
                set(&row[index], if index == 0 { &changed } else { &row[0] }).await?;
            }
        }
    }
    assert!(
        reported > 150,
        "only {reported} changes were tried and reported"
    );
    assert_eq!(collect_results(&fixture).await, original);
    Ok(())
}
