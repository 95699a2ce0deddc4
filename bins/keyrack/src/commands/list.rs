//! `keyrack list`: shows the stored keys, without their values.

use clap::Args;
use console::Status;
use rack::Entry;
use safefs::Printable;
use serde_json::{Map, Value, json};

use crate::app::App;
use crate::exit::Outcome;
use crate::flags::OwnerFlag;

#[derive(Args)]
pub(crate) struct List {
    #[command(flatten)]
    owner: OwnerFlag,
}

impl List {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let entries = app.rack(&self.owner)?.list()?;

        let slug_width = slug_column_width(&entries);
        let rows = entries.iter().map(|entry| table_row(entry, slug_width));
        app.report(&entries_by_slug(&entries), rows);

        if app.json {
            // The table marks these keys, but the JSON has no field for that.
            warn_of_unsupported(&entries);
        } else if entries.is_empty() {
            console::say("no keys are stored; add one with: keyrack set --key NAME --env ENV");
        }
        Ok(Status::YES)
    }
}

fn entries_by_slug(entries: &[Entry]) -> Map<String, Value> {
    entries
        .iter()
        .map(|entry| (entry.slug().to_owned(), json!(entry)))
        .collect()
}

fn slug_column_width(entries: &[Entry]) -> usize {
    let longest = entries.iter().map(|entry| entry.slug().len()).max();
    longest.unwrap_or(0).min(MAX_SLUG_WIDTH)
}

fn table_row(entry: &Entry, slug_width: usize) -> String {
    // `Printable` does not pad, so it becomes a string first.
    let slug = Printable(entry.slug().as_bytes()).to_string();
    let vault = entry.vault();
    let mech = entry.mech();
    let row = format!("{slug:slug_width$}  {vault:VAULT_WIDTH$}  {mech}");

    if entry.unsupported().is_some() {
        return format!("{row}  unsupported");
    }
    match entry.max_duration() {
        Ok(Some(max_duration)) => format!("{row}  at most {max_duration}"),
        // A limit that does not parse must not keep the keys from being listed.
        Ok(None) | Err(_) => row,
    }
}

fn warn_of_unsupported(entries: &[Entry]) {
    for entry in entries {
        if let Some(reason) = entry.unsupported() {
            let slug = Printable(entry.slug().as_bytes());
            console::warn(format_args!("{slug}: {reason}"));
        }
    }
}

/// A longer slug overflows its column, so that it does not widen every row.
const MAX_SLUG_WIDTH: usize = 60;
const VAULT_WIDTH: usize = "os.secure".len();
