// SPDX-License-Identifier: Apache-2.0
//! An SMS gateway that delivers each message before it answers, and whose answer can fail.

use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result};
use axum::http::StatusCode;
use axum::routing::post;
use axum::{Json, Router};
use rao_demo::loopback::{Server, free_port};
use serde_json::Value;

use super::{Fault, FaultSwitch};
use crate::world::World;

/// The gateway. It stops when it is dropped.
///
/// [`Fault::Refuse`] delivers nothing. [`Fault::Lose`] and [`Fault::Garble`] give the 502 of a proxy in
/// front of the gateway.
pub struct FaultyGateway {
    pub switch: Arc<FaultSwitch<()>>,
    texts: Arc<Mutex<Vec<String>>>,
    _server: Server,
}

impl FaultyGateway {
    /// Starts the gateway, and makes the IdP use it from its next start.
    pub async fn start(world: &mut World) -> Result<Self> {
        let (switch, texts) = (FaultSwitch::new(), Arc::<Mutex<Vec<_>>>::default());
        let (faults, delivered) = (switch.clone(), texts.clone());
        let take = async move |Json(body): Json<Value>| {
            let fault = faults.fault_at(());
            if let Some(Fault::Refuse(reason)) = fault {
                return (StatusCode::PAYMENT_REQUIRED, reason);
            }
            let text = body["text"].as_str().unwrap_or_default().to_owned();
            delivered
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .push(text);
            if let Some(fault) = fault {
                faults.hit(fault).await;
            }
            match fault {
                Some(Fault::Lose | Fault::Garble) => (StatusCode::BAD_GATEWAY, ""),
                _ => (StatusCode::OK, ""),
            }
        };
        let server = Server::start(free_port()?, async move |socket| {
            let _stopped = axum::serve(socket, Router::new().route("/", post(take))).await;
        })
        .await?;
        world.idp.set("sms.url", server.url());
        Ok(Self {
            switch,
            texts,
            _server: server,
        })
    }

    /// Returns the code in the last message that was delivered.
    pub fn last_code(&self) -> Result<String> {
        let texts = self.texts.lock().unwrap_or_else(PoisonError::into_inner);
        Ok(texts.last().context("no message was delivered")?[..6].to_owned())
    }
}
