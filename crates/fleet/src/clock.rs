//! Times and durations as the databases store them: in milliseconds, with times counted from 1970.

use std::time::{Duration, SystemTime};

use jiff::Timestamp;

/// The present time.
pub(crate) fn now() -> i64 {
    Timestamp::now().as_millisecond()
}

/// A duration in milliseconds. One that is too long to store becomes the longest that is not.
pub(crate) fn to_millis(duration: Duration) -> i64 {
    duration.as_millis().try_into().unwrap_or(i64::MAX)
}

/// A stored time. Such times are only displayed, so one that is out of range becomes 1970.
pub(crate) fn to_system_time(millis: i64) -> SystemTime {
    Timestamp::from_millisecond(millis)
        .unwrap_or_default()
        .into()
}

/// Like [`to_system_time`], for a column in which zero means "never".
pub(crate) fn to_optional_time(millis: i64) -> Option<SystemTime> {
    if millis > 0 {
        Some(to_system_time(millis))
    } else {
        None
    }
}
