// SPDX-License-Identifier: Apache-2.0
//! Benchmarks the IdP with as many offices as Italy has, beside one office.

use anyhow::{Context, Result};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use certs_test::{Credential, Profile};
use rao_tests::mint::Mint;
use rao_tests::raoic::RaoicClient;
use rao_tests::world::World;
use serde_json::json;

use crate::measure;

const ROUNDS: usize = 15;
const TOKENS_IN_ROUND: usize = 500;

struct Office {
    ipa_code: String,
    seal: Credential,
}

/// Posts tokens one at a time, each on a new connection.
struct Caller {
    world: World,
    mint: Mint,
    process: u32,
    next_person: u32,
}

pub(crate) async fn run(mut world: World, count: usize) -> Result<()> {
    // All the seals have one key, because keys are slow to generate. The IdP cannot use that.
    let (authority, key) = (
        world.credential("ca/public-ca")?,
        world.credential("office")?.key,
    );
    let offices = (0..count.max(1)).map(|number| {
        let ipa_code = format!("c_{number:05}");
        let seal = authority.issue_for_key(&Profile::office(&ipa_code), key.clone())?;
        Ok(Office { ipa_code, seal })
    });
    let offices = offices.collect::<Result<Vec<_>>>()?;
    let idp = world
        .idp
        .set("trust.crl_refresh_seconds", 3600)
        .serve()
        .await?;
    let mut caller = Caller {
        mint: world.mint()?,
        process: idp.id().context("the IdP has ended")?,
        next_person: 0,
        world,
    };

    let first_call = caller.cpu_seconds_per_token(offices.iter()).await?;
    let (mut in_turn, mut rounds) = (offices.iter().cycle(), Vec::new());
    for _ in 0..ROUNDS {
        let one = std::iter::repeat_n(&offices[0], TOKENS_IN_ROUND);
        let one = caller.cpu_seconds_per_token(one).await?;
        let many = in_turn.by_ref().take(TOKENS_IN_ROUND);
        rounds.push((caller.cpu_seconds_per_token(many).await? / one, one));
    }
    rounds.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (ratio, one) = rounds[ROUNDS / 2];
    println!(
        "CPU a token: {:.0} µs from one office, {ratio:.2}x that from {count} ({:.2} to {:.2}), {:.0} µs at an \
         office's first call; peak {} MiB",
        one * 1e6,
        rounds[0].0,
        rounds[ROUNDS - 1].0,
        first_call * 1e6,
        measure::peak_memory(caller.process)?
    );
    Ok(())
}

impl Caller {
    /// Posts one token from each office, and returns the IdP's mean CPU time.
    async fn cpu_seconds_per_token(
        &mut self,
        offices: impl Iterator<Item = &Office>,
    ) -> Result<f64> {
        let (cpu, first_person) = (measure::cpu_seconds(self.process)?, self.next_person);
        for office in offices {
            let iss = [&*office.ipa_code, "1"].map(|part| STANDARD.encode(part));
            let token = self
                .mint
                .model_a(self.next_person)
                .with_claim("iss", iss.join("."))
                .with_header(
                    "x5c",
                    json!([STANDARD.encode(office.seal.certificate.to_der()?)]),
                );
            RaoicClient::new(
                &self.world.pki,
                self.world.idp.ports["raoic"],
                Some(&office.seal),
            )?
            .post_accepted(token.seal())
            .await?;
            self.next_person += 1;
        }
        Ok(
            (measure::cpu_seconds(self.process)? - cpu)
                / f64::from(self.next_person - first_person),
        )
    }
}
