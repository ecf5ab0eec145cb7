// SPDX-License-Identifier: Apache-2.0
//! A mail server with one faulty reply. It follows RFC 5321, with STARTTLS (RFC 3207) and AUTH
//! (RFC 4954): it holds an email once it has read the final dot, whatever happens to its reply.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Result, bail, ensure};
use rao_demo::loopback::{Server, free_port};
use rao_service::tls;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;

use super::{Fault, FaultSwitch};
use crate::world::World;

/// The server's replies in one session, in order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum SmtpReply {
    Greeting,
    Ehlo,
    Starttls,
    SecureEhlo,
    Auth,
    Mail,
    Rcpt,
    Data,
    EndOfData,
    Quit,
}

impl SmtpReply {
    pub const ALL: [Self; 10] = [
        Self::Greeting,
        Self::Ehlo,
        Self::Starttls,
        Self::SecureEhlo,
        Self::Auth,
        Self::Mail,
        Self::Rcpt,
        Self::Data,
        Self::EndOfData,
        Self::Quit,
    ];
}

/// The server. It stops accepting connections when it is dropped.
pub struct FaultySmtp {
    pub switch: Arc<FaultSwitch<SmtpReply>>,
    state: Arc<State>,
    _server: Server,
}

struct State {
    switch: Arc<FaultSwitch<SmtpReply>>,
    /// The RCPT command of each email that the server holds.
    held: Mutex<Vec<String>>,
    open_sessions: AtomicUsize,
}

impl FaultySmtp {
    /// Starts the server, and makes the office use it from its next start.
    pub async fn start(world: &mut World) -> Result<Self> {
        let (certificate, key) = (
            world.pki.join("localhost.pem"),
            world.pki.join("localhost.key"),
        );
        let tls = TlsAcceptor::from(tls::server_for_browsers(&certificate, &key)?);
        let state = Arc::new(State {
            switch: FaultSwitch::new(),
            held: Mutex::default(),
            open_sessions: AtomicUsize::new(0),
        });
        let shared = state.clone();
        let server = Server::start(free_port()?, async move |socket| {
            while let Ok((stream, _)) = socket.accept().await {
                let (state, tls) = (shared.clone(), tls.clone());
                state.open_sessions.fetch_add(1, Ordering::SeqCst);
                tokio::spawn(async move {
                    let _ended = state.serve(stream, tls).await;
                    state.open_sessions.fetch_sub(1, Ordering::SeqCst);
                });
            }
        })
        .await?;
        world.office.set("mail.port", server.port);
        Ok(Self {
            switch: state.switch.clone(),
            state,
            _server: server,
        })
    }

    pub fn holds_mail_for(&self, address: &str) -> bool {
        let held = self
            .state
            .held
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        held.iter()
            .any(|rcpt| rcpt.contains(&format!("<{address}>")))
    }

    pub fn is_idle(&self) -> bool {
        self.state.open_sessions.load(Ordering::SeqCst) == 0
    }
}

impl State {
    async fn serve(&self, stream: TcpStream, tls: TlsAcceptor) -> Result<()> {
        use SmtpReply::*;
        stream.set_nodelay(true)?;
        let mut plain = BufReader::new(stream);
        self.say(&mut plain, Greeting, "220 localhost ESMTP")
            .await?;
        read_command(&mut plain, "EHLO").await?;
        self.say(&mut plain, Ehlo, "250-localhost\r\n250 STARTTLS")
            .await?;
        read_command(&mut plain, "STARTTLS").await?;
        self.say(&mut plain, Starttls, "220 go ahead").await?;

        let mut secure = BufReader::new(tls.accept(plain.into_inner()).await?);
        for (command, reply, text) in [
            ("EHLO", SecureEhlo, "250-localhost\r\n250 AUTH PLAIN"),
            ("AUTH", Auth, "235 2.7.0 ok"),
            ("MAIL", Mail, "250 2.1.0 ok"),
        ] {
            read_command(&mut secure, command).await?;
            self.say(&mut secure, reply, text).await?;
        }
        let recipient = read_command(&mut secure, "RCPT").await?;
        self.say(&mut secure, Rcpt, "250 2.1.5 ok").await?;
        read_command(&mut secure, "DATA").await?;
        self.say(&mut secure, Data, "354 go ahead").await?;
        while read_command(&mut secure, "").await? != ".\r\n" {}
        if !matches!(self.switch.fault_at(EndOfData), Some(Fault::Refuse(_))) {
            self.held
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .push(recipient);
        }
        self.say(&mut secure, EndOfData, "250 2.0.0 queued").await?;
        read_command(&mut secure, "QUIT").await?;
        self.say(&mut secure, Quit, "221 2.0.0 bye").await
    }

    /// Sends a reply, or its faulty version. After a lost, garbled or refusing one it fails, which
    /// ends the session.
    async fn say(
        &self,
        stream: &mut (impl AsyncWrite + Unpin),
        reply: SmtpReply,
        text: &str,
    ) -> Result<()> {
        let fault = self.switch.fault_at(reply);
        if let Some(fault) = fault {
            self.switch.hit(fault).await;
        }
        let text = match fault {
            None | Some(Fault::Delay) => text,
            Some(Fault::Lose) => bail!("the reply is lost"),
            Some(Fault::Garble) => "\u{1}2x0 ?k",
            Some(Fault::Refuse(refusal)) => refusal,
        };
        stream.write_all(format!("{text}\r\n").as_bytes()).await?;
        stream.flush().await?;
        ensure!(
            matches!(fault, None | Some(Fault::Delay)),
            "the session ends"
        );
        Ok(())
    }
}

/// Reads a whole line that starts with `start`.
async fn read_command(
    stream: &mut BufReader<impl AsyncRead + Unpin>,
    start: &str,
) -> Result<String> {
    let mut line = String::new();
    stream.read_line(&mut line).await?;
    ensure!(
        line.starts_with(start) && line.ends_with("\r\n"),
        "unexpected: {line}"
    );
    Ok(line)
}
