//! What every capability stands on: settings, time, HTTP plumbing and the AWS services.

mod aws;
mod backoff;
mod clock;
pub(crate) mod connections;
pub(crate) mod crypto;
mod environment;
mod function;
pub(crate) mod http;
pub(crate) mod json;
mod lambda;
mod log;
pub mod mail;
mod network;
mod outage;
pub(crate) mod queue;
pub(crate) mod rate_limit;
pub(crate) mod schema;
pub(crate) mod table;
mod transport;

pub(crate) use backoff::back_off;
pub use clock::{Clock, Timestamp};
pub(crate) use environment::FromEnvironment;
pub use environment::{Environment, SettingError};
pub(crate) use function::guarded;
pub use function::{Function, Handler, Invocation};
pub use lambda::run;
pub(crate) use log::log_call;
pub use log::start_logging;
pub(crate) use network::Network;
pub use outage::Outage;
pub use transport::{Transport, TransportError};
