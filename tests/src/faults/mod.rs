// SPDX-License-Identifier: Apache-2.0
//! Stand-ins that lose, delay or garble one chosen reply (fault injection).

pub mod line;
pub mod sms;
pub mod smtp;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::sync::watch;

/// What happens to a reply.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// The connection closes in its place.
    Lose,
    /// It is held back until the fault is cleared.
    Delay,
    /// Other bytes arrive in its place.
    Garble,
    /// A mail server gives this reply in its place, and does not act on the command.
    Refuse(&'static str),
}

/// Selects the reply that fails. The fault hits every connection, until it is cleared.
#[derive(Debug)]
pub struct FaultSwitch<Reply> {
    armed: watch::Sender<Option<(Reply, Fault)>>,
    hits: AtomicUsize,
}

impl<Reply: Copy + PartialEq> FaultSwitch<Reply> {
    fn new() -> Arc<Self> {
        Arc::new(Self {
            armed: watch::Sender::new(None),
            hits: AtomicUsize::new(0),
        })
    }

    pub fn set(&self, reply: Reply, fault: Fault) {
        self.hits.store(0, Ordering::SeqCst);
        self.armed.send_replace(Some((reply, fault)));
    }

    /// Ends the fault, and releases the delayed replies.
    pub fn clear(&self) {
        self.armed.send_replace(None);
    }

    /// Returns whether a connection has met the fault since it was set.
    pub fn was_hit(&self) -> bool {
        self.hits.load(Ordering::SeqCst) > 0
    }

    fn fault_at(&self, reply: Reply) -> Option<Fault> {
        let armed = *self.armed.borrow();
        armed.filter(|(at, _)| *at == reply).map(|(_, fault)| fault)
    }

    /// Counts a hit. For a delay, it returns only when the fault has been cleared.
    async fn hit(&self, fault: Fault) {
        self.hits.fetch_add(1, Ordering::SeqCst);
        if fault == Fault::Delay {
            let _closed = self
                .armed
                .subscribe()
                .wait_for(Option::is_none)
                .await
                .map(drop);
        }
    }
}
