//! `keyrack status`: shows which keys the daemon holds, and for how long.

use std::time::Duration;

use clap::Args;
use console::Status;
use rack::Env;
use safefs::Printable;

use crate::app::App;
use crate::exit::Outcome;
use crate::flags::OwnerFlag;
use crate::wording::{recipient_line, time_left};

#[derive(Args)]
pub(crate) struct ShowStatus {
    #[command(flatten)]
    owner: OwnerFlag,
    /// Only this env
    #[arg(long)]
    env: Option<Env>,
}

impl ShowStatus {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let status = app.rack(&self.owner)?.status(self.env)?;

        let lines = match &status {
            Some(status) => status_lines(status),
            None => vec!["no daemon is running, so everything is locked".into()],
        };
        app.report(&status, lines);
        Ok(Status::YES)
    }
}

fn status_lines(status: &rack::Status) -> Vec<String> {
    let count = status.keys.len();
    let mut lines = vec![format!("owner {}, keys unlocked: {count}", status.owner)];
    lines.extend(status.recipients.iter().map(recipient_line));

    for key in &status.keys {
        let slug = Printable(key.slug.as_bytes());
        let remaining = key.ttl_left_ms.map(Duration::from_millis);
        lines.push(format!("{slug} for {}", time_left(remaining)));
    }
    lines
}
