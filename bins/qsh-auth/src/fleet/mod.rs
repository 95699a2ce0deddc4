//! `hub` and `host`, and what they share.

pub(crate) mod host;
pub(crate) mod hub;
mod lookup;

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use console::{Failure, Status};
use fleet::{Error, Keys, Purpose};
use jiff::{Span, SpanRelativeTo, Timestamp};
use serde_json::{Value, json};

const TELL: fleet::Tell = |line| console::say(line);

/// The folder that was named, or else `role`'s default.
fn state_folder(named: Option<PathBuf>, role: &str) -> Result<PathBuf, Failure> {
    named.map_or_else(
        || Ok(console::home()?.join(".local/state/qsh").join(role)),
        Ok,
    )
}

/// A refusal is a no; anything else is trouble.
fn explain(error: Error) -> Failure {
    let failure = Failure::new(&error);
    match error {
        Error::NotJoined(_) => {
            failure.hint("run: qsh-auth host join --hub HOST:PORT, or name the folder with --state")
        }
        Error::UnknownToken => failure
            .status(Status::NO)
            .hint("make one with: qsh-auth hub token"),
        _ if error.is_transient() => failure,
        Error::Refused(_)
        | Error::FalseHub(..)
        | Error::UnknownIdentity
        | Error::UnknownHost(_)
        | Error::Stale(_) => failure.status(Status::NO),
        _ => failure,
    }
}

fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    let span = text
        .parse::<Span>()
        .and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()));
    span.ok()
        .and_then(|span| span.try_into().ok())
        .ok_or("expected a duration such as 90s, 30m, 1h or 7d")
}

fn stamp(time: SystemTime) -> String {
    format!("{:.0}", Timestamp::try_from(time).unwrap_or_default())
}

fn describe_keys(keys: &Keys) -> Value {
    let [host_to_host, ingress] = Purpose::ALL.map(|purpose| {
        let each = keys.of(purpose).iter();
        each.map(
            |key| json!({ "key": key.to_string(), "fingerprint": key.fingerprint().to_string() }),
        )
        .collect::<Value>()
    });
    json!({ "host_to_host": host_to_host, "ingress": ingress })
}
