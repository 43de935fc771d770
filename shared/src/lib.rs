//! Everything that signbridge's functions do.
//!
//! Imports run one way: the capabilities use [`wallet`] and [`socketio`], and all use [`platform`].

pub mod email_login;
pub mod fallback;
pub mod health;
pub mod identities;
pub mod matrix_login;
pub mod onboarding;
pub mod platform;
pub mod requests;
pub mod socketio;
pub mod wallet;

/// Every function, for the local stack. A Lambda's binary names its own, and links no other.
pub static FUNCTIONS: &[&platform::Function] = &[
    &email_login::CONFIRM_CODE,
    &email_login::GET_SESSION,
    &email_login::REVOKE_SESSION,
    &email_login::GET_USER,
    &email_login::LIST_SESSIONS,
    &email_login::BLOCK_ADDRESS,
    &email_login::UNBLOCK_ADDRESS,
    &email_login::SEND_CODE,
    &fallback::FALLBACK,
    &health::LIVE,
    &health::READY,
    &health::STARTUP,
    &identities::CREATE,
    &identities::TAKE,
    &matrix_login::VERSIONS,
    &matrix_login::FLOWS,
    &matrix_login::LOGIN,
    &matrix_login::WHOAMI,
    &matrix_login::LOGOUT,
    &onboarding::SEND_NUDGES,
    &onboarding::RECORD_CHECKPOINT,
    &onboarding::PENDING_NUDGES,
    &onboarding::UNSUBSCRIBE_PAGE,
    &onboarding::UNSUBSCRIBE,
    &platform::mail::SEND_MAIL,
    &requests::SOCKET_MESSAGE,
    &requests::SOCKET_DISCONNECT,
    &requests::SOCKET_POLL,
    &requests::SOCKET_SEND,
    &requests::SOCKET_HEARTBEAT,
    &requests::CREATE,
    &requests::RECOVER,
    &requests::SUBMIT_OUTCOME,
    &requests::POLL,
    &requests::SET_VALIDATION,
    &requests::GET_VALIDATION,
    &socketio::CONNECT,
];

/// Property tests draw the same cases on every run.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases, rng_seed: RngSeed::Fixed(44), failure_persistence: None, ..Config::default() }
}
