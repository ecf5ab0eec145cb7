//! The nine checks and the rules for certificates and CRLs, on the library alone.

mod certificates;
mod checks;
mod partitions;
#[cfg(test)]
mod replies;
mod revocation;
