//! Asking ANPR about a person, through PDND. This has met a local stand-in only, never the live service.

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
