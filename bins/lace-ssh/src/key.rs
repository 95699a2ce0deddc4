//! `ensure` and `rotate`: the commands for the managed key, which lace-ssh generates and logs in
//! to every container with.

use std::path::Path;

use clap::Args;
use console::{Failure, Progress, Status};
use provision::lace::{self, Ensured, ManagedKey};
use safefs::Printable;
use serde_json::{Value, json};

use crate::app::{App, Outcome, Workspace};

pub(crate) fn ensure(workspace: &Workspace, app: &mut App) -> Outcome {
    let Some(ensured) = lace::ensure(&app.context, &workspace.folder)? else {
        console::say("your settings name a key of your own, so none is generated");
        let json = json!({ "identity_file": null, "fingerprint": null, "generated": false });
        app.report(&json, Vec::<String>::new());
        return Ok(Status::YES);
    };

    let path = ManagedKey::new(&app.context).path();
    app.report(&key_json(&path, &ensured), [Printable::path(&path)]);
    Ok(Status::YES)
}

/// Replace the managed key. Running containers admit only the new one at once
#[derive(Args)]
pub(crate) struct Rotate {
    /// Do not ask first
    #[arg(long)]
    force: bool,
}

impl Rotate {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let path = ManagedKey::new(&app.context).path();
        let name = Printable::path(&path);

        let must_ask = !self.force && safefs::exists(&path);
        if must_ask && !confirm(&format!("Replace {name} for every project?"))? {
            console::say("nothing was changed");
            return Ok(Status::NO);
        }

        let _progress = Progress::start("checking the running containers");
        let (ensured, stale_projects) = lace::rotate(&app.context)?;

        let mut lines = vec![format!("the key is now {}", ensured.key.fingerprint())];
        if !ensured.generated {
            lines.push(format!("the old one is {name}.old; open sessions go on"));
        }
        app.report(&key_json(&path, &ensured), lines);

        for folder in &stale_projects {
            let folder = Printable::path(folder).shell_word();
            console::warn(format_args!(
                "{folder} still admits an older key; \
                 run: lace-ssh up --rebuild --workspace-folder {folder}"
            ));
        }
        Ok(Status::of(stale_projects.is_empty()))
    }
}

fn key_json(path: &Path, ensured: &Ensured) -> Value {
    json!({
        "identity_file": path.to_string_lossy(),
        "fingerprint": ensured.key.fingerprint().to_string(),
        "generated": ensured.generated,
    })
}

/// Asks a question on the terminal. Anything but a yes is a no.
fn confirm(question: &str) -> Result<bool, Failure> {
    console::confirm(question).map_err(|error| Failure::new(error).hint("pass --force"))
}
