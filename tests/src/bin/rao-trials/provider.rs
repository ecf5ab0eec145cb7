// SPDX-License-Identifier: Apache-2.0
//! Benchmarks the IdP: the cost of accepting a token and storing it durably.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use certs_test::CrlPlan;
use rao_demo::people::Citizen;
use rao_tests::raoic::RaoicClient;
use rao_tests::world::{World, database_url, execute_sql};
use tokio::task::JoinSet;

use crate::measure;

#[derive(clap::Args)]
pub(crate) struct Trial {
    /// The number of tokens in each run
    #[arg(long, default_value_t = 8000)]
    tokens: u32,
    #[arg(long, default_value_t = 32)]
    clients: u32,
    /// The number of runs
    #[arg(long, default_value_t = 3)]
    runs: u32,
    /// Use a new connection and a full TLS handshake for each token
    #[arg(long)]
    new_connections: bool,
    /// Fill the store first with this many tokens and register entries
    #[arg(long, default_value_t = 0)]
    stored_tokens: u32,
    /// Import this many identities first
    #[arg(long, default_value_t = 0)]
    identities: u32,
    /// Put this many entries on the offices' CRL
    #[arg(long, default_value_t = 0)]
    crl_entries: u32,
}

impl Trial {
    pub(crate) async fn run(self, mut world: World) -> Result<()> {
        self.preload(&world).await?;
        let (office, mint) = (world.credential("office")?, world.mint()?);
        let own_baseline = measure::signing_seconds(&world.credential("idp")?.seal()?)
            + measure::verifying_seconds(&office.seal()?)?;
        let openssl_baseline = measure::openssl_baseline_seconds().unwrap_or(f64::NAN);
        println!(
            "RSA floor: {:.0} µs by openssl speed, {:.0} µs with the programs' own library",
            openssl_baseline * 1e6,
            own_baseline * 1e6
        );
        let idp = world
            .idp
            .set("trust.crl_refresh_seconds", 3600)
            .serve()
            .await?;
        let process = idp.id().context("the IdP has ended")?;

        for run in 0..self.runs {
            let first = self.identities + run * self.tokens;
            let share = |client| {
                (first + client..first + self.tokens)
                    .step_by(self.clients as usize)
                    .map(|person| mint.model_a(person).seal())
                    .collect::<Vec<_>>()
            };
            let shares: Vec<_> = (0..self.clients).map(share).collect();
            let (mut clients, cpu, started) = (
                JoinSet::new(),
                measure::cpu_seconds(process)?,
                Instant::now(),
            );
            for tokens in shares {
                let (pki, port, office, new_connections) = (
                    world.pki.clone(),
                    world.idp.ports["raoic"],
                    office.clone(),
                    self.new_connections,
                );
                clients.spawn(post_all(tokens, new_connections, move || {
                    RaoicClient::new(&pki, port, Some(&office))
                }));
            }
            let mut latencies = clients
                .join_all()
                .await
                .into_iter()
                .collect::<Result<Vec<_>>>()?
                .concat();
            let (wall, each) = (
                started.elapsed().as_secs_f64(),
                (measure::cpu_seconds(process)? - cpu) / f64::from(self.tokens),
            );
            latencies.sort_unstable();
            let [median, tail] = [50, 99].map(|percent| {
                latencies[(latencies.len() - 1) * percent / 100].as_secs_f64() * 1e3
            });
            println!(
                "{:.0} tokens/s, p50 {median:.1} ms, p99 {tail:.1} ms, peak {} MiB, CPU {:.0} \
                 µs a token: {:.2}x the floor ({:.2}x the own library's)",
                f64::from(self.tokens) / wall,
                measure::peak_memory(process)?,
                each * 1e6,
                each / openssl_baseline,
                each / own_baseline
            );
        }
        Ok(())
    }

    async fn preload(&self, world: &World) -> Result<()> {
        if self.crl_entries > 0 {
            let revoked_serials = (0..self.crl_entries)
                .map(|_| rao_token::random_bytes::<8>().to_vec())
                .collect();
            fs::write(
                world.pki.join("public.crl"),
                world
                    .credential("ca/public-ca")?
                    .crl(&CrlPlan {
                        number: 2,
                        days: (-1, 9),
                        revoked_serials,
                    })?
                    .to_der()?,
            )?;
        }
        if self.identities > 0 {
            let mut list = BufWriter::new(File::create(world.idp.folder.join("identities.txt"))?);
            (0..self.identities).try_for_each(|person| {
                writeln!(list, "{}", Citizen::numbered(person).fiscal_code)
            })?;
            list.flush()?;
            let (started, mut peak) = (Instant::now(), 0);
            let mut import = world
                .idp
                .command(&["identities", "import", "identities.txt"])
                .spawn()?;
            while import.try_wait()?.is_none() {
                peak = import
                    .id()
                    .and_then(|process| measure::peak_memory(process).ok())
                    .unwrap_or(peak);
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
            println!(
                "The import took {} s, with a peak of {peak} MiB",
                started.elapsed().as_secs()
            );
        }
        // Random bytes of realistic sizes replace the ciphertexts, which the benchmark never
        // decrypts. The register entries get negative numbers, so that no checkpoint covers them.
        let is_sqlite = database_url(&world.idp).starts_with("sqlite");
        let random = |bytes: u32| {
            if is_sqlite {
                format!("randomblob({bytes})")
            } else {
                format!(
                    "substr(decode(repeat(md5(random()::text), {}), 'hex'), 1, {bytes})",
                    bytes / 16 + 1
                )
            }
        };
        for start in (0..self.stored_tokens).step_by(100_000) {
            let (count, key) = ((self.stored_tokens - start).min(100_000), random(16));
            let numbers = format!(
                "WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers \
                 WHERE n < {count})"
            );
            let statements = [
                if is_sqlite {
                    "PRAGMA cache_size = -1000000"
                } else {
                    "SELECT 1"
                }
                .to_owned(),
                format!(
                    "{numbers} INSERT INTO tokens SELECT {key}, {key}, 1, 'live', 1, 0, \
                     99999999999, 99999999999, NULL, NULL, {}, NULL, NULL FROM numbers",
                    random(5000)
                ),
                format!(
                    "{numbers} INSERT INTO register SELECT -{start} - n, 0, {key}, {}, {} FROM numbers",
                    random(32),
                    random(450)
                ),
            ];
            execute_sql(&world.idp, &statements.join(";")).await?;
        }
        Ok(())
    }
}

/// Posts the tokens one after another and returns the latency of each. With `new_connections`, each
/// token gets a new client, which has no TLS session to resume. A new delivery by the office has
/// none either.
async fn post_all(
    tokens: Vec<String>,
    new_connections: bool,
    connect: impl Fn() -> Result<RaoicClient>,
) -> Result<Vec<Duration>> {
    let (mut raoic, mut latencies) = (connect()?, Vec::new());
    for token in tokens {
        if new_connections {
            raoic = connect()?;
        }
        let started = Instant::now();
        raoic.post_accepted(token).await?;
        latencies.push(started.elapsed());
    }
    Ok(latencies)
}
