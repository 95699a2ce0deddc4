//! `status`, `doctor` and `schema`: the commands that only report.

use clap::{Args, ValueEnum};
use console::Status;
use provision::lace::{self, Endpoint, ManagedKey, Step};
use safefs::Printable;
use serde_json::{Value, json};

use crate::app::{App, Outcome, Workspace, project_json};

pub(crate) fn status(workspace: &Workspace, app: &mut App) -> Outcome {
    let managed = ManagedKey::new(&app.context);
    let key_path = managed.path();
    let fingerprint = managed.read()?.map(|key| key.fingerprint().to_string());
    let mut lines = vec![format!(
        "key {}: {}",
        Printable::path(&key_path),
        fingerprint.as_deref().unwrap_or("not generated yet")
    )];

    // This command works outside any project too, and then marks none as the current one.
    let current = Endpoint::find(&app.context, &workspace.folder).ok();
    let current_folder = current.map(|endpoint| endpoint.workspace);

    let mut projects = Vec::new();
    for (folder, record) in lace::projects(&app.context)? {
        let is_current = current_folder.as_ref() == Some(&folder);
        let is_running = lace::is_running(&record);

        let mark = if is_current { '*' } else { ' ' };
        let state = if is_running { "running" } else { "stopped" };
        lines.push(format!(
            "{mark} {} {state} {} as {}",
            record.port,
            Printable::path(&folder),
            Printable(record.user.as_bytes())
        ));

        let mut project = project_json(&folder, &record);
        project["running"] = is_running.into();
        projects.push(project);
    }

    let json = json!({
        "identity_file": key_path.to_string_lossy(),
        "fingerprint": fingerprint,
        "projects": projects,
    });
    app.report(&json, lines);
    Ok(Status::YES)
}

pub(crate) fn doctor(workspace: &Workspace, app: &mut App) -> Outcome {
    let steps = lace::examine(&app.context, &workspace.folder);

    let json = steps.iter().map(step_json).collect();
    app.report(&json, steps.iter().map(step_text));

    let is_healthy = steps.iter().all(|step| step.broken.is_none());
    Ok(Status::of(is_healthy))
}

fn step_text(step: &Step) -> String {
    let name = step.link.name();
    let Some(error) = &step.broken else {
        return format!("ok      {name}");
    };

    match error.remedy() {
        Some(remedy) => format!("broken  {name}: {error}\n    remedy: {remedy}"),
        None => format!("broken  {name}: {error}"),
    }
}

fn step_json(step: &Step) -> Value {
    let error = step.broken.as_ref();
    json!({
        "link": step.link,
        "ok": error.is_none(),
        "problem": error.map(ToString::to_string),
        "remedy": error.and_then(provision::Error::remedy),
    })
}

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

impl Schema {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let schema = match self.kind {
            SchemaKind::Mounts => manifest::lace::mounts_schema(),
            SchemaKind::Settings => manifest::lace::settings_schema(),
            SchemaKind::Bottle => manifest::bottle::schema(),
        };

        app.output.json(&schema);
        Ok(Status::YES)
    }
}
