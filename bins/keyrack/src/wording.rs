//! Phrases that the output of several commands shares.

use std::time::Duration;

use rack::{Entry, NamedRecipient};

/// The line that confirms that a key was stored.
pub(crate) fn stored_line(entry: &Entry) -> String {
    format!("stored {} in {}", entry.slug(), entry.vault())
}

/// The line that names one of a store's recipients, below a line about the store.
pub(crate) fn recipient_line(recipient: &NamedRecipient) -> String {
    format!("  encrypted to {recipient}")
}

/// How long a key stays unlocked, rounded up to seconds, or to minutes if it is a minute or more.
///
/// `None` stands for a key that does not expire.
pub(crate) fn time_left(remaining: Option<Duration>) -> String {
    let Some(remaining) = remaining else {
        return "as long as the daemon runs".into();
    };

    let seconds = remaining.as_millis().div_ceil(1000);
    if seconds < 60 {
        return format!("{seconds}s");
    }

    let total_minutes = seconds.div_ceil(60);
    let hours = total_minutes / 60;
    let minutes = total_minutes % 60;
    if hours == 0 {
        format!("{minutes}m")
    } else if minutes == 0 {
        format!("{hours}h")
    } else {
        format!("{hours}h {minutes}m")
    }
}
