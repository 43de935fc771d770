//! Matrix login by auth chain, with tokens of our own or from a Synapse homeserver.

mod claims;
pub(crate) mod error;
mod homeserver;
mod proof;
mod routes;
mod synapse;
mod tokens;

pub use routes::{FLOWS, LOGIN, LOGOUT, VERSIONS, WHOAMI};
