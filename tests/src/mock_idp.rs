// SPDX-License-Identifier: Apache-2.0
//! Simulates a third-party IdP. It uses OpenSSL for TLS, unlike our IdP, and each test supplies its
//! replies.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;
use openssl::ssl::{SslAcceptor, SslFiletype, SslMethod, SslVerifyMode};

/// An HTTP request that the mock IdP received.
#[derive(Debug, Clone)]
pub struct ReceivedRequest {
    pub method: String,
    pub content_type: String,
    pub body: String,
}

/// A mock IdP, which runs until the test process exits.
pub struct MockIdp {
    pub port: u16,
    calls: Arc<Mutex<Vec<ReceivedRequest>>>,
}

impl MockIdp {
    /// Starts the server with the PKI's certificate and key called `name`. If `trusted` names a CA,
    /// the server requires a client certificate that chains to it.
    pub fn start(
        pki: &Path,
        name: &str,
        trusted: Option<&str>,
        answer: impl Fn(&ReceivedRequest) -> (u16, String) + Send + 'static,
    ) -> Result<Self> {
        let mut tls = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls())?;
        tls.set_certificate_chain_file(pki.join(format!("{name}.pem")))?;
        tls.set_private_key_file(pki.join(format!("{name}.key")), SslFiletype::PEM)?;
        if let Some(trusted) = trusted {
            tls.cert_store_mut()
                .add_cert(certs_test::Credential::load(pki, trusted)?.certificate)?;
            tls.set_verify(SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT);
        }
        Self::with_tls(tls.build(), answer)
    }

    /// Starts the server with any TLS configuration.
    pub fn with_tls(
        tls: SslAcceptor,
        answer: impl Fn(&ReceivedRequest) -> (u16, String) + Send + 'static,
    ) -> Result<Self> {
        let socket = TcpListener::bind("127.0.0.1:0")?;
        let idp = Self {
            port: socket.local_addr()?.port(),
            calls: Arc::default(),
        };
        let calls = idp.calls.clone();
        let note = move |call: &ReceivedRequest| {
            calls
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .push(call.clone());
            answer(call)
        };
        std::thread::spawn(move || {
            socket
                .incoming()
                .flatten()
                .for_each(|stream| drop(serve(&tls, &stream, &note)))
        });
        Ok(idp)
    }

    /// Returns the requests received since the last call.
    pub fn take_requests(&self) -> Vec<ReceivedRequest> {
        std::mem::take(&mut self.calls.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

fn serve(
    tls: &SslAcceptor,
    mut socket: &TcpStream,
    answer: impl Fn(&ReceivedRequest) -> (u16, String),
) -> Result<()> {
    let Ok(stream) = tls.accept(socket) else {
        // Closing with unread data would reset the connection before the client has read the alert.
        return Ok(socket.read_to_end(&mut Vec::new()).map(drop)?);
    };
    let mut stream = BufReader::new(stream);
    let head: Vec<_> = stream
        .by_ref()
        .lines()
        .map_while(Result::ok)
        .take_while(|line| !line.is_empty())
        .collect();
    let header = |name: &str| {
        head.iter()
            .filter_map(|line| line.split_at_checked(name.len()))
            .find_map(|(start, rest)| start.eq_ignore_ascii_case(name).then_some(rest))
            .unwrap_or_default()
    };
    let mut body = vec![0; header("content-length: ").parse().unwrap_or(0)];
    stream.read_exact(&mut body)?;
    let method = header("").split(' ').next().unwrap_or_default().to_owned();
    let call = ReceivedRequest {
        method,
        content_type: header("content-type: ").to_owned(),
        body: String::from_utf8(body)?,
    };
    let (status, reply) = answer(&call);
    write!(
        stream.get_mut(),
        "HTTP/1.1 {status} \r\nContent-Length: {}\r\nConnection: close\r\n\r\n{reply}",
        reply.len()
    )?;
    Ok(stream.get_mut().shutdown().map(drop)?)
}
