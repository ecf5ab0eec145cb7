// SPDX-License-Identifier: Apache-2.0
//! Measures CPU time, memory, and the cost of the RSA operations that the protocol requires.

use std::fs;
use std::time::Instant;

use anyhow::{Context, Result};
use rao_token::{Jws, Seal};

/// Returns the CPU time, in seconds, that all the threads of a process have used.
pub(crate) fn cpu_seconds(process: u32) -> Result<f64> {
    cpu_seconds_in(&format!("/proc/{process}/stat"))
}

fn cpu_seconds_in(stat: &str) -> Result<f64> {
    const TICKS_PER_SECOND: f64 = 100.0;
    let stat = fs::read_to_string(stat)?;
    let ticks = stat
        .rsplit(')')
        .next()
        .unwrap_or_default()
        .split_whitespace()
        .skip(11)
        .take(2)
        .map(str::parse::<f64>);
    Ok(ticks.sum::<Result<f64, _>>()? / TICKS_PER_SECOND)
}

/// Returns the peak resident memory of a process, in MiB.
pub(crate) fn peak_memory(process: u32) -> Result<u64> {
    let status = fs::read_to_string(format!("/proc/{process}/status"))?;
    let kibibytes = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next())
        .context("no VmHWM")?;
    Ok(kibibytes.parse::<u64>()? / 1024)
}

/// Returns the CPU seconds for one signature, made with the signer that the programs use.
pub(crate) fn signing_seconds(seal: &Seal) -> f64 {
    cpu_seconds_per_call(|| drop(seal.key().sign(rao_token::Algorithm::Rs256, b"message")))
}

/// Returns the CPU seconds for one verification, made with the verifier that the programs use.
pub(crate) fn verifying_seconds(seal: &Seal) -> Result<f64> {
    let jws = Jws::parse(seal.sign_jwt(b"{}")?.as_bytes())
        .ok()
        .context("not a JWS")?;
    Ok(cpu_seconds_per_call(|| {
        assert!(jws.is_signed_by(seal.certificate()))
    }))
}

/// Returns the seconds for one RSA-2048 signature plus one RSA-3072 verification, as measured by
/// the system's `openssl speed`.
pub(crate) fn openssl_baseline_seconds() -> Option<f64> {
    let output = std::process::Command::new("openssl")
        .args(["speed", "-mr", "-seconds", "1", "rsa2048", "rsa3072"])
        .output()
        .ok()?;
    let text = String::from_utf8(output.stdout).ok()?;
    let rate = |row: usize, column: usize| {
        text.lines()
            .filter(|line| line.starts_with("+F2:"))
            .nth(row)?
            .split(':')
            .nth(column)?
            .parse::<f64>()
            .ok()
    };
    Some(1.0 / rate(0, 3)? + 1.0 / rate(1, 4)?)
}

fn cpu_seconds_per_call(work: impl Fn()) -> f64 {
    let (started, before, mut rounds) = (Instant::now(), thread_cpu_seconds(), 0.0);
    while started.elapsed().as_secs() < 1 {
        work();
        rounds += 1.0;
    }
    (thread_cpu_seconds() - before) / rounds
}

/// Returns this thread's CPU time. On a busy machine, wall-clock time would include the time spent
/// waiting for a core.
fn thread_cpu_seconds() -> f64 {
    cpu_seconds_in("/proc/thread-self/stat").unwrap_or(f64::NAN)
}
