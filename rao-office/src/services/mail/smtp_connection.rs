// SPDX-License-Identifier: Apache-2.0
//! Sends SMTP commands and reads their replies (RFC 5321).
//!
//! lettre's client is not used. It cannot read a reply that is only a code, or that is not UTF-8, and
//! such a reply may be the one that acknowledges an email.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use rao_service::tls::explain_certificate_error;
use tokio::io::{
    AsyncBufRead, AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader,
};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
const MAX_REPLY_BYTES: u64 = 64 * 1024;

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub(super) struct SmtpConnection(BufReader<Box<dyn Stream>>);

#[derive(Debug, PartialEq, Eq)]
pub(super) struct SmtpReply {
    pub(super) status: u16,
    /// The text of each line, without its status.
    pub(super) lines: Vec<String>,
}

impl SmtpConnection {
    pub(super) async fn open(host: &str, port: u16) -> Result<Self> {
        let connecting = tokio::time::timeout(CONNECT_TIMEOUT, TcpStream::connect((host, port)));
        let stream = connecting
            .await
            .context("the mail server does not answer")??;
        stream.set_nodelay(true)?;
        Ok(Self(BufReader::new(Box::new(stream))))
    }

    /// Starts TLS. Bytes that arrived before it are dropped, because anybody could have sent them.
    pub(super) async fn secure(self, tls: &TlsConnector, host: &str) -> Result<Self> {
        let handshake = tls.connect(host.to_owned().try_into()?, self.0.into_inner());
        let stream = handshake
            .await
            .map_err(|error| explain_certificate_error(error.into()))?;
        Ok(Self(BufReader::new(Box::new(stream))))
    }

    pub(super) async fn command(&mut self, line: &str) -> Result<SmtpReply> {
        ensure!(!line.contains(['\r', '\n']), "a command has a line break");
        self.exchange(format!("{line}\r\n").as_bytes()).await
    }

    /// Sends an email's content with the final dot.
    pub(super) async fn message(&mut self, content: &[u8]) -> Result<SmtpReply> {
        self.exchange(&with_final_dot(content)).await
    }

    pub(super) async fn reply(&mut self) -> Result<SmtpReply> {
        read_reply(&mut self.0).await
    }

    async fn exchange(&mut self, bytes: &[u8]) -> Result<SmtpReply> {
        self.0.write_all(bytes).await?;
        self.0.flush().await?;
        self.reply().await
    }
}

impl SmtpReply {
    /// Returns whether this reply to EHLO offers an extension, and `parameter` with it if one is given.
    pub(super) fn offers(&self, extension: &str, parameter: Option<&str>) -> bool {
        self.lines.iter().skip(1).any(|line| {
            // Old servers write AUTH=LOGIN.
            let mut words = line.split([' ', '=']);
            words
                .next()
                .is_some_and(|word| word.eq_ignore_ascii_case(extension))
                && parameter
                    .is_none_or(|wanted| words.any(|word| word.eq_ignore_ascii_case(wanted)))
        })
    }
}

async fn read_reply(stream: impl AsyncBufRead + Unpin) -> Result<SmtpReply> {
    let (mut stream, mut lines) = (stream.take(MAX_REPLY_BYTES), Vec::new());
    loop {
        let mut line = Vec::new();
        stream.read_until(b'\n', &mut line).await?;
        if !line.ends_with(b"\n") {
            ensure!(
                stream.limit() > 0,
                "the mail server's reply is larger than {} KiB",
                MAX_REPLY_BYTES / 1024
            );
            bail!("the mail server closed the connection");
        }
        let (code, separator, text) = match line.trim_ascii_end() {
            code if code.len() == 3 => (code, b' ', &[][..]),
            all if all.len() > 3 => (&all[..3], all[3], &all[4..]),
            _ => bail!(UNREADABLE),
        };
        let status = str::from_utf8(code).ok().and_then(|code| code.parse().ok());
        let status = status
            .filter(|status| (200..600).contains(status))
            .context(UNREADABLE)?;
        lines.push(String::from_utf8_lossy(text).replace(char::is_control, " "));
        match separator {
            b'-' => {}
            b' ' | b'\t' => return Ok(SmtpReply { status, lines }),
            _ => bail!(UNREADABLE),
        }
    }
}

/// Doubles the dot that starts a line, and ends the content with a line that is only a dot.
fn with_final_dot(content: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(content.len() + 5);
    for line in content.split_inclusive(|&byte| byte == b'\n') {
        bytes.extend(line.first().filter(|&&byte| byte == b'.'));
        bytes.extend(line);
    }
    if !bytes.ends_with(b"\r\n") {
        bytes.extend(b"\r\n");
    }
    bytes.extend(b".\r\n");
    bytes
}

const UNREADABLE: &str = "the mail server's reply is not SMTP";

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn reads_every_form_of_reply() {
        for (bytes, status, text) in [
            (&b"250\r\n"[..], 250, ""),
            (b"250 \r\n", 250, ""),
            (b"250 ok\n", 250, "ok"),
            (b"250 gi\xe0 in coda\r\n", 250, "gi\u{fffd} in coda"),
            (b"250-one\r\n250-\r\n250\r\n", 250, "one||"),
            (b"571 no\x1b\r\n", 571, "no "),
        ] {
            let reply = read_reply(bytes).await.unwrap();
            assert_eq!((reply.status, &*reply.lines.join("|")), (status, text));
        }
    }

    #[tokio::test]
    async fn refuses_what_is_not_a_whole_reply() {
        for bytes in [
            "",
            "250",
            "250-more\r\n",
            "2500 ok\r\n",
            "+25 ok\r\n",
            "ok\r\n",
        ] {
            assert!(read_reply(bytes.as_bytes()).await.is_err(), "{bytes}");
        }
        let endless = BufReader::new(tokio::io::repeat(b'2'));
        assert!(
            read_reply(endless)
                .await
                .unwrap_err()
                .to_string()
                .contains("64 KiB")
        );
    }

    #[test]
    fn a_dot_in_the_content_does_not_end_it() {
        assert_eq!(with_final_dot(b".a\r\n.\r\nb"), b"..a\r\n..\r\nb\r\n.\r\n");
    }

    #[tokio::test]
    async fn refuses_smtp_reply_over_64_kib() {
        // The reply has two lines, because the limit applies to all of its lines together.
        let reply = |length: usize| format!("250-{}\r\n250 ok\r\n", "a".repeat(length - 14));
        assert!(read_reply(reply(64 * 1024).as_bytes()).await.is_ok());
        let error = read_reply(reply(64 * 1024 + 1).as_bytes())
            .await
            .unwrap_err();
        assert_eq!(
            error.to_string(),
            "the mail server's reply is larger than 64 KiB"
        );
    }
}
