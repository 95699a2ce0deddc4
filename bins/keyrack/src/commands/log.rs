//! `keyrack log`: shows who unlocked, read or changed which key, and when.

use clap::Args;
use console::Status;
use rack::log::Event;

use crate::app::App;
use crate::exit::Outcome;
use crate::flags::OwnerFlag;

#[derive(Args)]
#[command(after_help = "Example:\n  keyrack log --key API_KEY -n 20")]
pub(crate) struct Log {
    #[command(flatten)]
    owner: OwnerFlag,
    /// Only this name or slug
    #[arg(long, value_name = "NAME")]
    key: Option<String>,
    /// Only the last N events
    #[arg(short = 'n', long, value_name = "N")]
    limit: Option<usize>,
}

impl Log {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let log = app.context(&self.owner)?.log();
        let (mut events, unreadable_lines) = log.events()?;

        if let Some(key) = &self.key {
            events.retain(|event| is_about(event, key));
        }
        let first_shown = match self.limit {
            Some(limit) => events.len().saturating_sub(limit),
            None => 0,
        };
        let shown = &events[first_shown..];
        app.report(&shown, shown);

        if unreadable_lines > 0 {
            console::warn(format_args!(
                "lines that are damaged, or from a newer keyrack: {unreadable_lines}"
            ));
        }
        Ok(Status::YES)
    }
}

/// Whether `key` is the event's whole slug, `ORG.ENV.NAME`, or the `NAME` in it.
fn is_about(event: &Event, key: &str) -> bool {
    let name = event.subject.splitn(3, '.').nth(2);
    event.subject == key || name == Some(key)
}
