//! The `hub` and `host` commands, and the parsing and wording that they share.

pub(crate) mod host;
pub(crate) mod hub;
mod lookup;
mod status;

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use console::{Failure, Status};
use fleet::{Error, Keys, LogFn};
use jiff::{Span, SpanRelativeTo, Timestamp};
use keymat::PublicKey;
use serde_json::{Value, json};

/// The library's log reaches stderr through `tracing`, so its callback has nothing to do.
const NO_CALLBACK: LogFn = |_| {};

/// The folder given with `--state`, or else the one called `default_name` under the home folder.
fn state_folder(named: Option<PathBuf>, default_name: &str) -> Result<PathBuf, Failure> {
    match named {
        Some(folder) => Ok(folder),
        None => Ok(console::home()?.join(".local/state/qsh").join(default_name)),
    }
}

/// Gives an error its hint and its exit status: 1 for a definite refusal, and 2 for all else.
fn explain(error: Error) -> Failure {
    let failure = Failure::new(&error);
    if error.is_transient() {
        return failure;
    }

    match error {
        Error::NotJoined(_) => {
            failure.hint("run: qsh-auth host join --hub HOST:PORT, or name the folder with --state")
        }
        Error::UnknownToken => failure
            .status(Status::NO)
            .hint("make one with: qsh-auth hub token"),
        Error::Refused(_)
        | Error::FalseHub(..)
        | Error::UnknownIdentity
        | Error::UnknownHost(_)
        | Error::Stale(_) => failure.status(Status::NO),
        _ => failure,
    }
}

fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    // Examples help more than the parser's own account of what is wrong.
    const EXPECTED: &str = "expected a duration such as 90s, 30m, 1h or 7d";

    let span: Span = text.parse().map_err(|_| EXPECTED)?;
    let signed = span
        .to_duration(SpanRelativeTo::days_are_24_hours())
        .map_err(|_| EXPECTED)?;
    Duration::try_from(signed).map_err(|_| EXPECTED)
}

/// A time in UTC, to the second, as in RFC 3339.
fn format_time(time: SystemTime) -> String {
    // The library returns only times that are in range.
    let timestamp = Timestamp::try_from(time).unwrap_or_default();
    format!("{timestamp:.0}")
}

fn keys_json(keys: &Keys) -> Value {
    json!({
        "host_to_host": keys.host_to_host.iter().map(key_json).collect::<Value>(),
        "ingress": keys.ingress.iter().map(key_json).collect::<Value>(),
    })
}

fn key_json(key: &PublicKey) -> Value {
    json!({
        "key": key.to_string(),
        "fingerprint": key.fingerprint().to_string(),
    })
}
