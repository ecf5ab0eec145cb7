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

pub(crate) use self::answer::{Answer, MAX_ANSWER_BYTES};
pub(crate) use self::asking::{Asker, ask, is_known_dead};
pub(crate) use self::attaching::{AttachedFile, attach};
pub(crate) use self::error::{AnprError, AnswerError};
pub(crate) use self::gateway::Registry;
