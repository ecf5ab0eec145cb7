// SPDX-License-Identifier: Apache-2.0
//! Reads request bodies with limits on size, time and total memory.

use std::ops::Deref;
use std::time::Duration;

use axum::body::{Bytes, HttpBody};
use axum::extract::Request;
use http_body_util::BodyExt;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, timeout_at};

use super::Peer;

/// A request body. It counts against its listener's memory budget until it is dropped.
#[derive(Debug)]
pub struct Body {
    bytes: Bytes,
    _memory: Option<OwnedSemaphorePermit>,
}

/// The reason why a body could not be read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum BodyError {
    #[error("the body is larger than {} KiB", .0 / 1024)]
    TooLarge(usize),
    #[error("the body did not arrive whole and in time")]
    Incomplete,
    #[error("the server is too busy")]
    Busy,
}

impl Body {
    /// Returns the bytes without copying them.
    pub fn bytes(&self) -> Bytes {
        self.bytes.clone()
    }
}

impl Deref for Body {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

/// Reads a request body of at most `limit` bytes.
///
/// Fails if the body is too large, is incomplete or too slow, or exceeds the listener's memory
/// budget. A body that declares a length above `limit` is rejected before it is read.
pub async fn read_body(request: Request, limit: usize) -> Result<Body, BodyError> {
    let Peer {
        client_timeout,
        body_memory,
        ..
    } = request
        .extensions()
        .get::<Peer>()
        .cloned()
        .ok_or(BodyError::Incomplete)?;
    let mut body = request.into_body();
    if body.size_hint().lower() > limit as u64 {
        return Err(BodyError::TooLarge(limit));
    }
    let (started, mut bytes, mut memory) =
        (Instant::now(), Vec::new(), None::<OwnedSemaphorePermit>);
    loop {
        // The deadline grows with the bytes received. A slow connection can finish, but one below
        // the minimum rate times out (slow POST defence).
        let deadline = started
            + client_timeout
            + Duration::from_secs((bytes.len() / MIN_BYTES_PER_SECOND) as u64);
        let Some(frame) = timeout_at(deadline.min(Instant::now() + client_timeout), body.frame())
            .await
            .map_err(|_| BodyError::Incomplete)?
        else {
            return Ok(Body {
                bytes: bytes.into(),
                _memory: memory,
            });
        };
        let data = frame
            .map_err(|_| BodyError::Incomplete)?
            .into_data()
            .unwrap_or_default();
        if bytes.len() + data.len() > limit {
            return Err(BodyError::TooLarge(limit));
        }
        // Small bodies do not count against the budget, so large uploads cannot block tokens and
        // forms.
        if bytes.len() + data.len() > MAX_UNCOUNTED_BYTES {
            let more = body_memory
                .clone()
                .try_acquire_many_owned(data.len() as u32)
                .map_err(|_| BodyError::Busy)?;
            match &mut memory {
                Some(held) => held.merge(more),
                None => memory = Some(more),
            }
        }
        bytes.extend_from_slice(&data);
    }
}

const MAX_UNCOUNTED_BYTES: usize = 32 * 1024;
const MIN_BYTES_PER_SECOND: usize = 16 * 1024;
