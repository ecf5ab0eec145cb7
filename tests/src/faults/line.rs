// SPDX-License-Identifier: Apache-2.0
//! A TCP relay between the office and the real IdP, with one faulty reply.
//!
//! The traffic is encrypted, so the relay tells the replies apart by their sizes.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Result, bail};
use rao_demo::loopback::{Server, free_port};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::{Fault, FaultSwitch};
use crate::world::World;

/// More than a ClientHello, and less than one together with the office's certificates.
const HELLO_BYTES: usize = 2500;
/// More than the TLS session tickets, and less than a sealed reply.
const TICKET_BYTES: usize = 1500;

/// The IdP's replies on one connection, in order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum IdpReply {
    Handshake,
    SealedAnswer,
}

/// The relay. It stops accepting connections when it is dropped.
pub struct FaultyLine {
    pub switch: Arc<FaultSwitch<IdpReply>>,
    _server: Server,
}

impl FaultyLine {
    /// Starts the relay, and makes the office use it from its next start.
    pub async fn start(world: &mut World) -> Result<Self> {
        let (switch, target) = (FaultSwitch::new(), world.idp.ports["raoic"]);
        let shared = switch.clone();
        let server = Server::start(free_port()?, async move |socket| {
            while let Ok((office, _)) = socket.accept().await {
                tokio::spawn(relay(office, target, shared.clone()));
            }
        })
        .await?;
        world.office.set(
            "idp.0.raoic_url",
            format!("https://127.0.0.1:{}/raoic", server.port),
        );
        Ok(Self {
            switch,
            _server: server,
        })
    }
}

async fn relay(office: TcpStream, target: u16, switch: Arc<FaultSwitch<IdpReply>>) -> Result<()> {
    let idp = TcpStream::connect((Ipv4Addr::LOCALHOST, target)).await?;
    office.set_nodelay(true).and(idp.set_nodelay(true))?;
    let ((mut from_office, mut to_office), (mut from_idp, mut to_idp)) =
        (office.into_split(), idp.into_split());
    let sent = AtomicUsize::new(0);
    let requests = async {
        let mut buffer = vec![0; 64 * 1024];
        while let read @ 1.. = from_office.read(&mut buffer).await? {
            sent.fetch_add(read, Ordering::SeqCst);
            to_idp.write_all(&buffer[..read]).await?;
        }
        Ok(())
    };
    let replies = async {
        let (mut buffer, mut after_handshake) = (vec![0; 64 * 1024], 0);
        while let read @ 1.. = from_idp.read(&mut buffer).await? {
            let reply = if sent.load(Ordering::SeqCst) < HELLO_BYTES {
                Some(IdpReply::Handshake)
            } else {
                after_handshake += read;
                (after_handshake > TICKET_BYTES).then_some(IdpReply::SealedAnswer)
            };
            if let Some(fault) = reply.and_then(|reply| switch.fault_at(reply)) {
                switch.hit(fault).await;
                match fault {
                    Fault::Delay => {}
                    Fault::Garble => buffer[..read].iter_mut().for_each(|byte| *byte ^= 0x55),
                    Fault::Lose | Fault::Refuse(_) => bail!("the reply is lost"),
                }
            }
            to_office.write_all(&buffer[..read]).await?;
        }
        Ok(())
    };
    tokio::select! {
        ended = requests => ended,
        ended = replies => ended,
    }
}
