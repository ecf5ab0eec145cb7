// SPDX-License-Identifier: Apache-2.0
//! Queries ANPR, the national population registry, about a person through PDND, the national data
//! platform.
//!
//! This was tested only against a local stand-in, never against the live service.

mod answer;
mod attachment;
mod client;
mod error;
mod file_content;
mod query;
mod reply;
mod residence;

pub(crate) use self::answer::{AnprAnswer, MAX_ANSWER_BYTES};
pub(crate) use self::attachment::{AttachedFile, attach};
pub(crate) use self::client::AnprClient;
pub(crate) use self::error::{AnprError, AnswerError};
pub(crate) use self::query::{Requester, is_known_dead, query_person};
