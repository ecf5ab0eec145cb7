//! Asking ANPR about a person, through PDND. This has met a local stand-in only, never the live service.

mod answer;
mod asking;
mod error;
mod gateway;
mod reply;

pub(crate) use self::answer::{Answer, MAX_ANSWER_BYTES};
pub(crate) use self::asking::{ask, is_known_dead};
pub(crate) use self::error::{AnprError, AnswerError};
pub(crate) use self::gateway::{Asker, Registry};
