// SPDX-License-Identifier: Apache-2.0
//! Released names that have a better successor. They keep working, but our code does not use them.

use std::process::ExitCode;

use anyhow::Result;
use serde_json::Value;

use crate::cie::Cie;
use crate::installation::{Installation, run_embedded_program};
use crate::mailbox::ServerBehaviour;

/// The earlier name of [`crate::deployment`].
pub mod town {
    pub use crate::deployment::*;

    #[deprecated(note = "use `deployment::Deployment`")]
    pub type Town = Deployment;
}

#[deprecated(note = "use `ServerBehaviour`")]
pub type Habits = ServerBehaviour;

#[deprecated(note = "use `run_embedded_program`")]
pub fn run_carried_program() -> Option<ExitCode> {
    run_embedded_program()
}

#[doc(hidden)]
impl Cie {
    #[deprecated(note = "use `set_overrides`")]
    pub fn bend(&self, bends: &[(&str, Value)]) {
        self.set_overrides(bends);
    }
}

#[doc(hidden)]
impl Installation {
    #[deprecated(note = "use `run_ok`")]
    pub async fn done(&self, arguments: &[&str]) -> Result<Value> {
        self.run_ok(arguments).await
    }
}
