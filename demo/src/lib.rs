//! Both programs on loopback under a test PKI, with stand-ins for all that they talk to. The demo and the tests share it.

pub mod anpr;
mod api;
pub mod cie;
pub mod client;
pub mod guide;
pub mod installation;
pub mod loopback;
pub mod mailbox;
mod oauth;
mod onboarding;
pub mod people;
pub mod smtp;
pub mod town;
