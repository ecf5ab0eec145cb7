//! The register's hash chain, which every write extends.

pub(crate) mod checkpoint;
pub(crate) mod head;
pub(crate) mod sealing;
pub(crate) mod walk;
