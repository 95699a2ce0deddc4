//! `status`, `doctor` and `schema`.

use clap::{Args, ValueEnum};
use console::Status;
use provision::lace::{self, ManagedKey};
use safefs::Printable;
use serde_json::json;

use crate::common::{App, Outcome, Workspace};

/// Print a JSON Schema
#[derive(Args)]
pub(crate) struct Schema {
    /// Of what
    kind: SchemaKind,
}

#[derive(Clone, Copy, ValueEnum)]
enum SchemaKind {
    Mounts,
    Settings,
    Bottle,
}

pub(crate) fn status(workspace: &Workspace, app: &mut App) -> Outcome {
    let managed = ManagedKey::new(&app.context);
    let (path, fingerprint) = (
        managed.path(),
        managed.read()?.map(|key| key.fingerprint().to_string()),
    );
    let here = lace::Endpoint::find(&app.context, &workspace.folder)
        .ok()
        .map(|found| found.workspace);
    let mut lines = vec![format!(
        "key {}: {}",
        Printable::path(&path),
        fingerprint.as_deref().unwrap_or("not generated yet")
    )];
    let mut projects = Vec::new();
    for (folder, record) in lace::projects(&app.context)? {
        let (mut value, running) = (
            crate::up::describe_record(&folder, &record),
            lace::is_running(&record),
        );
        let (mark, state) = (
            if Some(&folder) == here.as_ref() {
                '*'
            } else {
                ' '
            },
            if running { "running" } else { "stopped" },
        );
        lines.push(format!(
            "{mark} {} {state} {} as {}",
            record.port,
            Printable::path(&folder),
            Printable(record.user.as_bytes())
        ));
        value["running"] = running.into();
        projects.push(value);
    }
    app.report(&json!({ "identity_file": path.to_string_lossy(), "fingerprint": fingerprint, "projects": projects }), lines);
    Ok(Status::YES)
}

pub(crate) fn doctor(workspace: &Workspace, app: &mut App) -> Outcome {
    let steps = lace::examine(&app.context, &workspace.folder);
    let lines = steps.iter().map(|step| match &step.broken {
        None => format!("ok      {}", step.link.name()),
        Some(error) => format!(
            "broken  {}: {error}{}",
            step.link.name(),
            error
                .remedy()
                .map(|fix| format!("\n    remedy: {fix}"))
                .unwrap_or_default()
        ),
    });
    let values = steps.iter().map(|step| {
        let broken = step.broken.as_ref();
        json!({ "link": step.link, "ok": broken.is_none(), "problem": broken.map(ToString::to_string), "remedy": broken.and_then(|error| error.remedy()) })
    });
    app.report(&values.collect(), lines);
    Ok(Status::of(steps.iter().all(|step| step.broken.is_none())))
}

impl Schema {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        app.output.json(&match self.kind {
            SchemaKind::Mounts => manifest::lace::mounts_schema(),
            SchemaKind::Settings => manifest::lace::settings_schema(),
            SchemaKind::Bottle => manifest::bottle::schema(),
        });
        Ok(Status::YES)
    }
}
