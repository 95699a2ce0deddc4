//! `qsh-auth known-hosts find`: prints the lines about a host.

use clap::Args;
use console::{Failure, Output, Status};
use knownhosts::{Entry, Marker};
use serde_json::{Value, json};

use super::Target;
use super::files::FileArgs;

/// Print the lines about a host
#[derive(Args)]
#[command(after_help = "Example:\n  qsh-auth known-hosts find git.example.org --port 2222")]
pub(crate) struct Find {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    files: FileArgs,
    /// Start each line with its file and number
    #[arg(short = 'n', long)]
    line_number: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Find {
    pub(super) fn run(self) -> Result<Status, Failure> {
        let host = self.target.host()?;
        let matches = self.files.lookup(&host)?;

        // Like `ssh-keygen -F`, list only the lines that are for this port.
        let (fallbacks, entries): (Vec<_>, Vec<_>) = matches
            .entries()
            .iter()
            .filter(|entry| !entry.is_explicit_default_port() || is_revocation(entry))
            .partition(|entry| entry.is_fallback());
        if entries.is_empty()
            && let Some(fallback) = fallbacks.first()
        {
            let location = fallback.location();
            console::say(format_args!(
                "{location} names the host without a port; ssh falls back on it"
            ));
        }

        let mut output = Output::new();
        if self.json {
            output.json(&entries.iter().copied().map(entry_to_json).collect());
        } else {
            for entry in &entries {
                self.print_entry(entry, &mut output);
            }
        }
        output.finish()?;

        Ok(Status::of(!entries.is_empty()))
    }

    fn print_entry(&self, entry: &Entry, output: &mut Output) {
        if self.line_number {
            let prefix = format!("{}: ", entry.location());
            output.raw_line(&[prefix.as_bytes(), entry.line()].concat());
        } else {
            output.raw_line(entry.line());
        }
    }
}

fn is_revocation(entry: &Entry) -> bool {
    entry.marker() == Some(Marker::Revoked)
}

fn entry_to_json(entry: &Entry) -> Value {
    let credential = entry.key().map(|line| &line.credential);
    json!({
        "file": entry.location().path().to_string_lossy(),
        "line": entry.location().line(),
        "marker": entry.marker().map(|marker| marker.to_string()),
        "type": credential.map(|credential| credential.key_type().name()),
        "fingerprint": credential.map(|credential| credential.key().fingerprint().to_string()),
        "text": String::from_utf8_lossy(entry.line()),
    })
}
