//! How often one network may do something, counted in fixed windows.

use std::time::Duration;

use super::table::{ItemKey, Table};
use super::{Environment, Network, Outage, SettingError, Timestamp};

pub(crate) struct RateLimit {
    table: Table,
    /// The setting that holds the limit; it also keeps this count apart from the others.
    setting: &'static str,
    limit: u32,
    window: Duration,
}

impl RateLimit {
    pub(crate) fn new(
        env: &Environment,
        setting: &'static str,
        default: u32,
        window: Duration,
    ) -> Result<Self, SettingError> {
        Ok(Self { table: Table::relay(env)?, setting, limit: env.number(setting, default, 1..=1_000_000)?, window })
    }

    /// Counts one use, or says how long to wait.
    /// A write that the SDK repeats counts twice, which errs on the safe side.
    pub(crate) async fn admit(&self, network: &Network, now: Timestamp) -> Result<Result<(), Duration>, Outage> {
        let width = i64::try_from(self.window.as_millis()).unwrap_or(i64::MAX);
        let ends_at = Timestamp(now.0 - now.0.rem_euclid(width)) + self.window;
        let key = ItemKey::new(format!("rate#{}#{network}#{}", self.setting, ends_at.seconds()));
        let count = (self.table.update(&key, "#ttl = :ttl", "ADD #uses :one"))
            .only_if("attribute_not_exists(#uses) OR #uses < :limit")
            .with(":ttl", (ends_at + self.window).seconds())
            .with(":one", 1)
            .with(":limit", self.limit);
        Ok(count.applied().await?.then_some(()).ok_or(ends_at.since(now)))
    }
}
