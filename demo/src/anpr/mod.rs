// SPDX-License-Identifier: Apache-2.0
//! Provides a stand-in for ANPR behind PDND. It enforces the rules that the real services are
//! reported to enforce.

mod errors;
mod gateway;
mod records;

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Result;
use axum::Router;
use axum::routing::post;
use josekit::jws::{JwsVerifier, RS256};
use openssl::pkey::{PKey, Private};
use serde_json::Value;

pub use self::records::subject;
use crate::people::Citizen;

/// The office's client id on PDND.
pub const CLIENT_ID: &str = "5b1e3f0c-0000-4000-8000-000000000001";
/// The id of the client's key. It has 43 characters, like PDND's key ids.
pub const KEY_ID: &str = "demo-key-0000000000000000000000000000000000";
/// The client's purpose id for the service C030.
pub const LOOKUP_PURPOSE: &str = "5b1e3f0c-0000-4000-8000-000000000030";
/// The client's purpose id for the services C001 and C002.
pub const DETAILS_PURPOSE: &str = "5b1e3f0c-0000-4000-8000-000000000002";

/// A way in which the real service is known to fail.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    Quota,
    /// The gateway rejects this many calls as too concurrent, without using any quota.
    TooManyAtOnce(u8),
    TokenRateLimit,
    InactivePurpose,
    /// The gateway does not find the voucher and returns 404. This says nothing about the person.
    LostVoucher,
    Transient,
    Hang,
}

/// The stand-in for the registry and its gateway.
pub struct Anpr {
    origin: String,
    verifier: Box<dyn JwsVerifier>,
    state: Mutex<State>,
}

/// The stand-in's records, its injected fault, and what it keeps from earlier calls.
#[derive(Debug, Default)]
pub struct State {
    /// The entries of `datiSoggetto`, by fiscal code.
    pub people: HashMap<String, Vec<Value>>,
    pub fault: Option<Fault>,
    /// The exact bytes of each successful reply.
    pub replies: Vec<String>,
    /// Each voucher's purpose, tracking digest and expiry.
    vouchers: HashMap<String, (String, String, i64)>,
    seen_jtis: HashSet<String>,
    last_operation: u128,
}

impl Anpr {
    pub(crate) fn new(origin: String, client_key: &PKey<Private>) -> Result<Arc<Self>> {
        let mut verifier = RS256.verifier_from_der(client_key.public_key_to_der()?)?;
        verifier.set_key_id(KEY_ID);
        Ok(Arc::new(Self {
            origin,
            verifier: Box::new(verifier),
            state: Mutex::default(),
        }))
    }

    /// Adds a living citizen to the registry.
    pub fn register(&self, citizen: &Citizen) {
        self.state()
            .people
            .insert(citizen.fiscal_code.clone(), vec![subject(citizen)]);
    }

    /// Locks the state, so that a test can change the records or inject a fault.
    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn router(self: &Arc<Self>) -> Router {
        Router::new()
            .route("/token.oauth2", post(gateway::issue_voucher))
            .route(
                "/govway/rest/in/MinInternoPortaANPR-PDND/{service}/v1/anpr-service-e002",
                post(gateway::handle_call),
            )
            .method_not_allowed_fallback(async || errors::not_found())
            .fallback(async || errors::not_found())
            .with_state(self.clone())
    }
}
