//! How far each new user has come, and reminders by mail for those who stopped.

mod event;
mod journey;
mod nudges;
mod routes;
mod store;
mod unsubscribe;

pub use nudges::SEND_NUDGES;
pub use routes::{PENDING_NUDGES, RECORD_CHECKPOINT};
pub use unsubscribe::{UNSUBSCRIBE, UNSUBSCRIBE_PAGE};
