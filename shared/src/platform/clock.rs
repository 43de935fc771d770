//! Time. Rules take a [`Timestamp`] as an argument; only [`Clock`] reads the machine's.

use std::ops::Add;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, SecondsFormat, Timelike, Utc};
use serde::{Deserialize, Serialize};

/// Milliseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Timestamp(pub i64);

impl Timestamp {
    /// As JavaScript writes it: `2024-01-01T12:10:00.000Z`.
    pub fn to_iso(self) -> String {
        DateTime::from_timestamp_millis(self.0)
            .unwrap_or(DateTime::<Utc>::MAX_UTC)
            .to_rfc3339_opts(SecondsFormat::Millis, true)
    }

    /// Reads ISO 8601 with any fraction, and with `Z`, an offset or no zone, which means UTC.
    pub(crate) fn from_iso(text: &str) -> Option<Self> {
        let text = text.to_ascii_uppercase();
        let text = text.strip_suffix('Z').unwrap_or(&text);
        let time = ["%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%dT%H:%M"]
            .iter()
            .find_map(|format| match NaiveDateTime::parse_and_remainder(text, format).ok()? {
                (time, "") => Some(time),
                (time, offset) => time.checked_sub_offset(offset.parse().ok()?),
            })
            .or_else(|| Some(text.parse::<NaiveDate>().ok()?.and_time(NaiveTime::MIN)))?;
        let is_leap_second = time.nanosecond() >= 1_000_000_000;
        (!is_leap_second).then(|| Self(time.and_utc().timestamp_millis()))
    }

    /// Whole seconds, as DynamoDB's TTL and JWT want them.
    pub(crate) fn seconds(self) -> i64 {
        self.0.div_euclid(1000)
    }

    /// How long after `earlier` this is; zero if it is not after it.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0).try_into().unwrap_or(0))
    }
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(whole_millis(span)))
    }
}

fn whole_millis(span: Duration) -> i64 {
    span.as_millis().try_into().unwrap_or(i64::MAX)
}

/// The wall clock. Clones share an offset, by which the local stack moves time in tests.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    offset_ms: Arc<AtomicI64>,
}

impl Clock {
    #[expect(clippy::disallowed_methods, reason = "the one place that reads the wall clock")]
    pub fn now(&self) -> Timestamp {
        Timestamp(Utc::now().timestamp_millis() + self.offset_ms.load(Ordering::Relaxed))
    }

    pub fn advance(&self, span: Duration) {
        self.offset_ms.fetch_add(whole_millis(span), Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_one_moment_reads_the_same() {
        for text in [
            "2024-01-01T12:10:00.000Z",
            "2024-01-01T12:10:00Z",
            "2024-01-01t12:10:00z",
            "2024-01-01T12:10:00",
            "2024-01-01T12:10Z",
            "2024-01-01 12:10:00Z",
            "2024-01-01T12:10:00.0009999999999Z",
            "2024-01-01T14:40:00.0000000+02:30",
            "2024-01-01T09:10:00-0300",
        ] {
            assert_eq!(Timestamp::from_iso(text), Some(Timestamp(1_704_111_000_000)), "{text}");
        }
        assert_eq!(Timestamp(1_704_111_000_000).to_iso(), "2024-01-01T12:10:00.000Z");
    }

    #[test]
    fn text_that_is_no_moment_is_refused() {
        for text in ["", "soon", "2024-13-01T00:00:00Z", "2024-01-01T23:59:60Z", "2024-01-01T00:00:00Zx"] {
            assert_eq!(Timestamp::from_iso(text), None, "{text}");
        }
    }
}
