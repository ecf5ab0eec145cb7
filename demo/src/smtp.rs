// SPDX-License-Identifier: Apache-2.0
//! Provides a stand-in SMTP server that stores the emails it receives. It requires TLS and a login.

use std::sync::Arc;

use anyhow::Result;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rustls::ServerConfig;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;

use crate::loopback::Server;
use crate::mailbox::Mailbox;

/// The user name of the server's only account.
pub const USERNAME: &str = "sportello";
/// Recipients in this domain are rejected with a permanent error.
pub const UNKNOWN_DOMAIN: &str = "nowhere.example";

/// How the connection is secured.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Security {
    Starttls,
    Tls,
}

/// Starts the server. Fails if the port cannot be bound.
pub async fn start(
    port: u16,
    security: Security,
    tls: Arc<ServerConfig>,
    mailbox: Arc<Mailbox>,
) -> Result<Server> {
    Server::start(port, async move |socket| {
        while let Ok((stream, _)) = socket.accept().await {
            tokio::spawn(serve(stream, security, tls.clone().into(), mailbox.clone()));
        }
    })
    .await
}

async fn serve(
    mut stream: TcpStream,
    security: Security,
    tls: TlsAcceptor,
    mailbox: Arc<Mailbox>,
) -> Result<()> {
    const GREETING: &[u8] = b"220 localhost ESMTP\r\n";
    stream.set_nodelay(true)?;
    if security == Security::Starttls {
        stream.write_all(GREETING).await?;
        handle_commands(&mut stream, false, &mailbox).await?;
    }
    let mut stream = tls.accept(stream).await?;
    if security == Security::Tls {
        stream.write_all(GREETING).await?;
    }
    handle_commands(&mut stream, true, &mailbox).await
}

/// Answers SMTP commands until STARTTLS, QUIT or the end of the connection.
async fn handle_commands(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    is_secure: bool,
    mailbox: &Mailbox,
) -> Result<()> {
    let (mut stream, mut is_authenticated) = (BufReader::new(stream), false);
    while let Some(line) = read_line(&mut stream).await? {
        let verb = line
            .split([' ', ':'])
            .next()
            .unwrap_or_default()
            .to_ascii_uppercase();
        let reply = match verb.as_str() {
            "EHLO" if is_secure => "250-localhost\r\n250 AUTH PLAIN XOAUTH2",
            "EHLO" => "250-localhost\r\n250 STARTTLS",
            "STARTTLS" if !is_secure => "220 go ahead",
            "NOOP" | "RSET" => "250 ok",
            "QUIT" => "221 bye",
            "AUTH" if is_secure => {
                let reply = log_in(&line, mailbox);
                is_authenticated = reply.starts_with("235");
                reply
            }
            _ if !is_authenticated => "530 5.7.0 secure the line and log in first",
            "RCPT" if line.contains(UNKNOWN_DOMAIN) => "550 5.1.1 no such mailbox",
            "MAIL" | "RCPT" => "250 ok",
            "DATA" => {
                stream.write_all(b"354 go ahead\r\n").await?;
                let mut message = String::new();
                loop {
                    match read_line(&mut stream).await? {
                        Some(line) if line == "." => break,
                        Some(line) => {
                            message.extend([line.strip_prefix('.').unwrap_or(&line), "\r\n"])
                        }
                        None => return Ok(()),
                    }
                }
                receive_message(message, mailbox).await
            }
            _ => "502 not implemented",
        };
        stream.write_all(format!("{reply}\r\n").as_bytes()).await?;
        if ["220", "221"].iter().any(|code| reply.starts_with(code)) {
            break;
        }
    }
    Ok(())
}

fn log_in(line: &str, mailbox: &Mailbox) -> &'static str {
    let habits = mailbox.habits();
    let is_given = |mechanism: &str, response: String| {
        line == format!("AUTH {mechanism} {}", STANDARD.encode(response))
    };
    let is_bearer = |token: &String| {
        is_given(
            "XOAUTH2",
            format!("user={USERNAME}\x01auth=Bearer {token}\x01\x01"),
        )
    };
    match is_given("PLAIN", format!("\0{USERNAME}\0{}", mailbox.password)) {
        true if habits.refuses_passwords => {
            "550 5.7.30 Basic authentication is not supported for Client Submission"
        }
        false if !habits.tokens.iter().any(is_bearer) => "535 5.7.8 wrong user name or password",
        _ => "235 ok",
    }
}

async fn receive_message(message: String, mailbox: &Mailbox) -> &'static str {
    if mailbox.habits().is_over_quota {
        mailbox.habits().refused.push(message);
        return "550 5.4.5 Daily user sending limit exceeded";
    }
    mailbox.deliver_mail(message.clone());
    while mailbox
        .habits()
        .unanswered
        .as_ref()
        .is_some_and(|address| message.contains(address))
    {
        tokio::time::sleep(std::time::Duration::from_millis(50)).await;
    }
    // RFC 5321 (4.2) allows a reply without text.
    "250"
}

/// Reads one line. SMTP limits a line to 1000 bytes, except for `AUTH` (RFC 4954).
async fn read_line(stream: &mut BufReader<impl AsyncRead + Unpin>) -> Result<Option<String>> {
    let mut line = String::new();
    stream.take(12_288).read_line(&mut line).await?;
    anyhow::ensure!(
        line.len() <= 1000 || line.starts_with("AUTH "),
        "the line is too long"
    );
    Ok(line.strip_suffix("\r\n").map(str::to_owned))
}
