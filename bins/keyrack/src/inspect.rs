//! `list`, `log`, `doctor` and `schema`.

use clap::Args;
use console::Status;
use safefs::Printable;
use serde_json::{Map, json};

use crate::common::{App, Outcome, OwnerFlag, UNMET};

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

#[derive(Args)]
pub(crate) struct Doctor {
    #[command(flatten)]
    owner: OwnerFlag,
    /// First close loose modes, and re-encrypt every secret to the current recipients
    #[arg(long)]
    fix: bool,
}

pub(crate) fn list(owner: &OwnerFlag, app: &mut App) -> Outcome {
    let entries = app.rack(owner)?.list()?;
    let width = entries
        .iter()
        .map(|entry| entry.slug().len().min(60))
        .max()
        .unwrap_or(0);
    let lines = entries.iter().map(|entry| {
        let cap = entry
            .max_duration()
            .ok()
            .flatten()
            .map(|cap| format!("  at most {cap}"));
        let note = entry
            .unsupported()
            .map(|_| "  unsupported".into())
            .or(cap)
            .unwrap_or_default();
        format!(
            "{:width$}  {:9}  {}{note}",
            Printable(entry.slug().as_bytes()).to_string(),
            entry.vault(),
            entry.mech()
        )
    });
    app.report(
        &entries
            .iter()
            .map(|entry| (entry.slug().to_owned(), json!(entry)))
            .collect::<Map<_, _>>(),
        lines,
    );
    for entry in entries.iter().filter(|_| app.json) {
        entry.unsupported().inspect(|why| {
            console::warn(format_args!(
                "{}: {why}",
                Printable(entry.slug().as_bytes())
            ))
        });
    }
    if entries.is_empty() && !app.json {
        console::say("no keys are stored; add one with: keyrack set --key NAME --env ENV");
    }
    Ok(Status::YES)
}

pub(crate) fn schema(app: &mut App) -> Outcome {
    app.output.json(&rack::repo::schema());
    Ok(Status::YES)
}

impl Log {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let (mut events, unreadable) = app.context(&self.owner)?.log().events()?;
        if let Some(key) = &self.key {
            events.retain(|event| {
                event.subject == *key || event.subject.splitn(3, '.').nth(2) == Some(key)
            });
        }
        events.drain(
            ..events
                .len()
                .saturating_sub(self.limit.unwrap_or(usize::MAX)),
        );
        app.report(&events, &events);
        if unreadable > 0 {
            console::warn(format_args!(
                "lines that are damaged, or from a newer keyrack: {unreadable}"
            ));
        }
        Ok(Status::YES)
    }
}

impl Doctor {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let problems = app.rack(&self.owner)?.examine(self.fix)?;
        let lines = problems.iter().map(|found| {
            format!(
                "{}: {}\n    remedy: {}",
                found.subject, found.problem, found.remedy
            )
        });
        let healthy = problems
            .is_empty()
            .then(|| "every secret opens, and every mode is right".into());
        app.report(&json!({ "problems": problems }), lines.chain(healthy));
        Ok(if problems.is_empty() {
            Status::YES
        } else {
            UNMET
        })
    }
}
