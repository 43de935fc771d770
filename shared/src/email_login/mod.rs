//! Login by a code sent to an e-mail address, which ends in a device session.

mod accounts;
mod challenges;
mod confirm;
pub(crate) mod error;
mod input;
mod internal;
mod mailbox;
mod send;

pub use confirm::CONFIRM_CODE;
pub use internal::{BLOCK_ADDRESS, GET_SESSION, GET_USER, LIST_SESSIONS, REVOKE_SESSION, UNBLOCK_ADDRESS};
pub use send::SEND_CODE;
