//! Queries ANPR, the national population registry, about a person through PDND, the national data
//! platform.
//!
//! This was tested only against a local stand-in, never against the live service.

mod answer;
mod asking;
mod attaching;
mod error;
mod gateway;
mod reply;
mod residence;

pub(crate) use self::answer::{AnprAnswer, MAX_ANSWER_BYTES};
pub(crate) use self::asking::{Requester, is_known_dead, query_person};
pub(crate) use self::attaching::{AttachedFile, attach};
pub(crate) use self::error::{AnprError, AnswerError};
pub(crate) use self::gateway::AnprClient;
