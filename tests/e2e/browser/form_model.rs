// SPDX-License-Identifier: Apache-2.0
//! A model-based test in Chromium. It mixes typing, scans, look-ups, reloads, Back and ended sessions
//! in a seeded order, and checks that the token has the last value that the clerk typed or accepted.

use std::collections::BTreeMap;

use proptest::prelude::{Strategy, prop_oneof};
use proptest::strategy::{Just, ValueTree};
use proptest::test_runner::{Config, RngSeed, TestRunner};
use rao_tests::browser_clerk::{BrowserClerk, mrz};

use super::open_form;
use crate::prelude::*;

const STEPS: usize = 24;

/// The fields that the clerk types in, each with two values.
const TYPED: [(&str, [&str; 2]); 6] = [
    ("familyName", ["Bianchi", "Verdi"]),
    ("name", ["Marta", "Lucia"]),
    ("idCardDocNumber", ["CC11111CC", "CB48213ZK"]),
    ("addressName", ["Ragazzi del 99", "Legione 7"]),
    ("addressNumber", ["7", "120"]),
    ("email", ["one@example.it", "two@example.it"]),
];
/// Two identity cards: number, family name and name.
const CARDS: [[&str; 3]; 2] = [
    ["CB48213ZK", "Neri", "Paola"],
    ["CA00000AA", "Rossi", "Bianca"],
];
/// The fields whose source the model follows, in the order of a card's values.
const FOLLOWED: [&str; 3] = ["idCardDocNumber", "familyName", "name"];

#[derive(Debug, Clone, Copy)]
enum Step {
    Type {
        field: usize,
        value: usize,
    },
    Scan(usize),
    Misread,
    LookUp(usize),
    UseHealthCard,
    /// Takes the other value that the form shows beside the family name, if it shows one.
    AcceptFamilyName,
    Reload,
    SubmitAndGoBack,
    /// The session ends, the clerk types, and then submits the form or reloads it.
    Expire {
        field: usize,
        value: usize,
        submits: bool,
    },
}

/// What the clerk has done, by the rules of the operator's guide.
#[derive(Default)]
struct Model {
    typed: BTreeMap<&'static str, String>,
    card: Option<usize>,
    resident: Option<usize>,
}

impl Model {
    /// Returns the value that a field must show, or `None` if the model does not follow its source.
    fn expected(&self, field: &str) -> Option<String> {
        if let Some(typed) = self.typed.get(field) {
            return Some(typed.clone());
        }
        let position = FOLLOWED.iter().position(|each| *each == field)?;
        let from_anpr = self.resident.map(resident).and_then(|person| match field {
            "familyName" => Some(person.family_name.to_uppercase()),
            "name" => Some(person.name.to_uppercase()),
            _ => None,
        });
        let has_number = |card: &[&str; 3]| {
            self.typed
                .get("idCardDocNumber")
                .is_none_or(|number| number == card[0])
        };
        let from_card = self.card.map(|card| CARDS[card]).filter(has_number);
        Some(
            from_anpr
                .or(from_card.map(|card| card[position].to_owned()))
                .unwrap_or_default(),
        )
    }
}

fn resident(number: usize) -> Citizen {
    [
        Citizen::named("Renata", "Maldovini", "MLDRNT"),
        Citizen::named("Sara", "Fontanazzi", "FNTSRA"),
    ][number]
        .clone()
}

fn steps(seed: u64) -> Result<Vec<Step>> {
    let typing = (0..TYPED.len(), 0..2_usize);
    let step = prop_oneof![
        5 => typing.clone().prop_map(|(field, value)| Step::Type { field, value }),
        3 => (0..2_usize).prop_map(Step::Scan),
        1 => Just(Step::Misread),
        3 => (0..2_usize).prop_map(Step::LookUp),
        1 => Just(Step::UseHealthCard),
        1 => Just(Step::AcceptFamilyName),
        2 => Just(Step::Reload),
        2 => Just(Step::SubmitAndGoBack),
        2 => (typing, proptest::bool::ANY).prop_map(|((field, value), submits)| Step::Expire { field, value, submits }),
    ];
    let mut runner = TestRunner::new(Config {
        rng_seed: RngSeed::Fixed(seed),
        ..Config::default()
    });
    let tree = proptest::collection::vec(step, STEPS).new_tree(&mut runner);
    Ok(tree
        .map_err(|reason| anyhow::anyhow!("{reason}"))?
        .current())
}

/// `RAO_TEST_FORM_SEEDS` sets how many seeds run.
#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn token_has_the_last_value_typed_or_accepted() -> Result<()> {
    let (world, _office, clerk) = open_form().await?;
    (0..2).for_each(|number| world.anpr.register(&resident(number)));
    let seeds = std::env::var("RAO_TEST_FORM_SEEDS").map_or(Ok(3), |count| count.parse())?;
    for seed in 0..seeds {
        let (mut model, steps) = (Model::default(), steps(seed)?);
        clerk.open("/identify").await?;
        for (index, &step) in steps.iter().enumerate() {
            let done = async {
                perform(&world, &clerk, &mut model, step).await?;
                // Half of the steps follow the one before at once, while its save is still pending.
                if index % 2 == 1 {
                    check_form(&clerk, &model).await
                } else {
                    Ok(())
                }
            };
            done.await
                .with_context(|| format!("seed {seed}: {:?}", &steps[..=index]))?;
        }
        seal_and_check(&world, &clerk, &model)
            .await
            .with_context(|| format!("seed {seed}: {steps:?}"))?;
    }
    clerk.browser.close().await
}

async fn perform(world: &World, clerk: &BrowserClerk, model: &mut Model, step: Step) -> Result<()> {
    let mut type_value = async |field: usize, value: usize| {
        let (id, values) = TYPED[field];
        model.typed.insert(id, values[value].to_owned());
        clerk.retype(id, values[value]).await
    };
    match step {
        Step::Type { field, value } => type_value(field, value).await,
        Step::Expire {
            field,
            value,
            submits,
        } => {
            execute_sql(
                &world.office,
                "DELETE FROM sessions; UPDATE operators SET totp_step = 0",
            )
            .await?;
            type_value(field, value).await?;
            if submits {
                clerk.click("#review").await?
            } else {
                clerk.reload().await?
            }
            clerk.type_login(0).await?;
            return_to_form(clerk).await
        }
        Step::Scan(card) => {
            let [number, family_name, name] = CARDS[card];
            model.card = Some(card);
            scan(
                clerk,
                &mrz(number, &format!("{family_name}<<{name}").to_uppercase()),
            )
            .await?;
            eventually("the scan is read", async || {
                Ok(clerk.run_script("return document.activeElement.id").await? != "mrz")
            })
            .await
        }
        Step::Misread => {
            model.card = None;
            scan(
                clerk,
                &mrz("CA00000AA", "ROSSI<<BIANCA").replacen("800617", "800618", 1),
            )
            .await?;
            clerk.await_value("mrz", "").await
        }
        Step::LookUp(number) => {
            model.resident = Some(number);
            clerk
                .retype("fiscalNumber", &resident(number).fiscal_code)
                .await?;
            choose_verification(clerk, "ANPR").await?;
            clerk.retype("ask-anpr", "").await?;
            clerk.ask_anpr("\n").await
        }
        Step::UseHealthCard => {
            model.resident = None;
            choose_verification(clerk, "TS").await
        }
        Step::AcceptFamilyName => {
            clerk.retype("digitalAddress", "").await?;
            check_form(clerk, model).await?;
            let offer = "document.querySelector('#familyName-hint button')";
            let click = format!(
                "const button = {offer}; button?.click(); return button && button.previousSibling.previousSibling.textContent"
            );
            if let Some(hint) = clerk.run_script(&click).await?.as_str() {
                let offered = hint
                    .split(';')
                    .next()
                    .and_then(|first| first.split(": ").nth(1));
                model
                    .typed
                    .insert("familyName", offered.context("no offer")?.to_owned());
            }
            Ok(())
        }
        Step::Reload => clerk.reload().await,
        Step::SubmitAndGoBack => {
            clerk.click("#review").await?;
            clerk.open("/requests").await?;
            clerk.go_back().await?;
            return_to_form(clerk).await
        }
    }
}

/// Scans with the focus in a field that the clerk may have typed in.
async fn scan(clerk: &BrowserClerk, rows: &str) -> Result<()> {
    // A person pauses between typing and scanning.
    tokio::time::sleep(Duration::from_millis(450)).await;
    clerk.retype("name", "").await?;
    clerk.type_as_scanner(rows).await
}

async fn choose_verification(clerk: &BrowserClerk, kind: &str) -> Result<()> {
    Ok(clerk
        .wait_for("#identificationType")
        .await?
        .select_by_value(kind)
        .await?)
}

async fn return_to_form(clerk: &BrowserClerk) -> Result<()> {
    if clerk
        .client
        .current_url()
        .await?
        .path()
        .ends_with("/review")
    {
        clerk.click("#seal a").await?;
    }
    Ok(())
}

async fn check_form(clerk: &BrowserClerk, model: &Model) -> Result<()> {
    clerk.await_saved().await?;
    for (field, _) in TYPED {
        if let Some(expected) = model.expected(field) {
            clerk.await_value(field, &expected).await?;
        }
    }
    Ok(())
}

async fn seal_and_check(world: &World, clerk: &BrowserClerk, model: &Model) -> Result<()> {
    check_form(clerk, model).await?;
    clerk.complete_form(&resident(0)).await?;
    clerk.seal("email").await?;
    let entries = register_entries(&world.office).await?;
    let issued = entries
        .iter()
        .rfind(|entry| entry["kind"] == "token-issued")
        .context("nothing was sealed")?;
    let person = &issued["details"]["data"]["spidAttributes"]["mandatoryAttributes"];
    for (field, _) in TYPED {
        let sealed = [person, &person["idCard"], &person["address"]]
            .into_iter()
            .find_map(|part| part[field].as_str());
        if let Some(expected) = model.expected(field).filter(|value| !value.is_empty()) {
            anyhow::ensure!(
                sealed.is_some_and(|sealed| sealed.eq_ignore_ascii_case(&expected)),
                "{field} is {sealed:?}, not {expected}"
            );
        }
    }
    Ok(())
}
