//! `keyrack unlock`: decrypts keys and hands them to the daemon for a limited time.

use clap::Args;
use console::Status;
use rack::{Grant, Omission, Reason, Timestamp, Ttl};

use crate::app::App;
use crate::exit::{FAILED, Outcome};
use crate::flags::{OwnerFlag, SelectorFlags};
use crate::wording::time_left;

#[derive(Args)]
#[command(after_help = "\
Examples:
  keyrack unlock --env prod --duration 1h
  keyrack unlock --env sudo --key ROOT_TOKEN")]
pub(crate) struct Unlock {
    #[command(flatten)]
    owner: OwnerFlag,
    #[command(flatten)]
    selector: SelectorFlags,
    /// Only this key; a sudo key is unlocked only so
    #[arg(long, value_name = "NAME")]
    key: Option<String>,
    /// For how long, in h, m or s [default: 9h, and 30m for sudo]
    #[arg(long)]
    duration: Option<Ttl>,
}

impl Unlock {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let mut rack = app.rack(&self.owner)?;
        let report = rack.unlock(&self.selector.select(self.key), self.duration)?;

        let now = Timestamp::now();
        let lines = report
            .unlocked
            .iter()
            .map(|grant| unlocked_line(grant, now));
        app.report(&report, lines);

        for omission in &report.omitted {
            warn_not_unlocked(omission);
        }
        if report.unlocked.is_empty() && report.omitted.is_empty() {
            console::say("there are no keys for that env");
        }

        // A key that is absent, lost or unsupported gets a warning, but does not fail the command.
        let has_errors = report
            .omitted
            .iter()
            .any(|omission| omission.reason == Reason::Errored);
        Ok(if has_errors { FAILED } else { Status::YES })
    }
}

fn unlocked_line(grant: &Grant, now: Timestamp) -> String {
    let remaining = grant.expires_at.map(|expiry| expiry.since(now));
    format!("unlocked {} for {}", grant.slug, time_left(remaining))
}

fn warn_not_unlocked(omission: &Omission) {
    let cause = match &omission.cause {
        Some(cause) => cause,
        None if omission.reason == Reason::Absent => "it is absent; store it with: keyrack set",
        None => "its value is lost",
    };
    console::warn(format_args!("{} is not unlocked: {cause}", omission.slug));
}
