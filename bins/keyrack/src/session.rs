//! `unlock`, `relock` and `status`.

use std::time::Duration;

use clap::Args;
use console::Status;
use rack::{Env, Reason, Timestamp, Ttl};
use safefs::Printable;
use serde_json::json;

use crate::common::{App, BROKEN, Outcome, OwnerFlag, Place};

#[derive(Args)]
#[command(
    after_help = "Examples:\n  keyrack unlock --env prod --duration 1h\n  keyrack unlock --env sudo --key ROOT_TOKEN"
)]
pub(crate) struct Unlock {
    #[command(flatten)]
    owner: OwnerFlag,
    #[command(flatten)]
    place: Place,
    /// Only this key; a sudo key is unlocked only so
    #[arg(long, value_name = "NAME")]
    key: Option<String>,
    /// For how long, in h, m or s [default: 9h, and 30m for sudo]
    #[arg(long)]
    duration: Option<Ttl>,
}

#[derive(Args)]
#[command(after_help = "Example:\n  keyrack relock --env sudo")]
pub(crate) struct Relock {
    #[command(flatten)]
    owner: OwnerFlag,
    #[command(flatten)]
    place: Place,
    /// A name, or a slug ORG.ENV.NAME
    #[arg(long, value_name = "NAME")]
    key: Option<String>,
}

#[derive(Args)]
pub(crate) struct ShowStatus {
    #[command(flatten)]
    owner: OwnerFlag,
    /// Only this env
    #[arg(long)]
    env: Option<Env>,
}

impl Unlock {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let done = app
            .rack(&self.owner)?
            .unlock(&self.place.select(self.key), self.duration)?;
        let now = Timestamp::now();
        let unlocked = done.unlocked.iter().map(|grant| {
            format!(
                "unlocked {} for {}",
                grant.slug,
                left(grant.expires_at.map(|end| end.since(now)))
            )
        });
        app.report(&done, unlocked);
        for omission in &done.omitted {
            let why = if omission.reason == Reason::Absent {
                "it is absent; store it with: keyrack set"
            } else {
                "its value is lost"
            };
            console::warn(format_args!(
                "{} is not unlocked: {}",
                omission.slug,
                omission.cause.as_deref().unwrap_or(why)
            ));
        }
        if done.unlocked.is_empty() && done.omitted.is_empty() {
            console::say("there are no keys for that env");
        }
        Ok(
            if done
                .omitted
                .iter()
                .any(|omission| omission.reason == Reason::Errored)
            {
                BROKEN
            } else {
                Status::YES
            },
        )
    }
}

impl Relock {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let (mut rack, is_env) = (
            app.rack(&self.owner)?,
            self.key.is_none() && self.place.env.is_some(),
        );
        let relocked = rack.relock(&self.place.select(self.key))?;
        if is_env && let Some(left @ 1..) = rack.status(None)?.map(|status| status.keys.len()) {
            console::say(format_args!(
                "note: keys of other envs stay unlocked ({left}); `keyrack relock` locks all"
            ));
        }
        let lines = relocked
            .iter()
            .map(|slug| format!("locked {}", Printable(slug.as_bytes())));
        app.report(
            &json!({ "relocked": relocked }),
            lines.chain(
                relocked
                    .is_empty()
                    .then(|| "nothing of that was unlocked".into()),
            ),
        );
        Ok(Status::YES)
    }
}

impl ShowStatus {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let status = app.rack(&self.owner)?.status(self.env)?;
        let mut lines = Vec::new();
        match &status {
            None => lines.push("no daemon is running, so everything is locked".into()),
            Some(status) => {
                lines.push(format!(
                    "owner {}, keys unlocked: {}",
                    status.owner,
                    status.keys.len()
                ));
                lines.extend(
                    status
                        .recipients
                        .iter()
                        .map(|holder| format!("  encrypted to {holder}")),
                );
                lines.extend(status.keys.iter().map(|key| {
                    format!(
                        "{} for {}",
                        Printable(key.slug.as_bytes()),
                        left(key.ttl_left_ms.map(Duration::from_millis))
                    )
                }));
            }
        }
        app.report(&status, lines);
        Ok(Status::YES)
    }
}

/// A time left, rounded up to the unit that matters.
fn left(time: Option<Duration>) -> String {
    match time.map(|time| time.as_millis().div_ceil(1000)) {
        None => "as long as the daemon runs".into(),
        Some(seconds @ ..60) => format!("{seconds}s"),
        Some(seconds) => match seconds.div_ceil(60) {
            minutes @ ..60 => format!("{minutes}m"),
            minutes if minutes % 60 == 0 => format!("{}h", minutes / 60),
            minutes => format!("{}h {}m", minutes / 60, minutes % 60),
        },
    }
}
