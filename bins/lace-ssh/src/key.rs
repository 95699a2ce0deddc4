//! `ensure` and `rotate`.

use std::io::{self, IsTerminal, Write};

use clap::Args;
use console::{Failure, Status};
use provision::lace::{self, Ensured, ManagedKey};
use safefs::Printable;
use serde_json::{Value, json};

use crate::common::{App, Outcome, Workspace};

/// Replace the managed key. Running containers admit only the new one at once
#[derive(Args)]
pub(crate) struct Rotate {
    /// Do not ask first
    #[arg(long)]
    force: bool,
}

pub(crate) fn ensure(workspace: &Workspace, app: &mut App) -> Outcome {
    let ensured = lace::ensure(&app.context, &workspace.folder)?;
    if ensured.is_none() {
        console::say("your settings name a key of your own, so none is generated");
    }
    let path = ensured
        .as_ref()
        .map(|_| ManagedKey::new(&app.context).path());
    app.report(
        &describe(app, ensured.as_ref()),
        path.as_deref().map(Printable::path),
    );
    Ok(Status::YES)
}

impl Rotate {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let path = ManagedKey::new(&app.context).path();
        if !self.force
            && safefs::exists(&path)
            && !confirm(&format!(
                "Replace {} for every project?",
                Printable::path(&path)
            ))?
        {
            console::say("nothing was changed");
            return Ok(Status::NO);
        }
        let _progress = console::Progress::start("checking the running containers");
        let (ensured, stale) = lace::rotate(&app.context)?;
        let kept = (!ensured.generated).then(|| {
            format!(
                "the old one is {}.old; open sessions go on",
                Printable::path(&path)
            )
        });
        let lines = [format!("the key is now {}", ensured.key.fingerprint())]
            .into_iter()
            .chain(kept);
        app.report(&describe(app, Some(&ensured)), lines);
        for folder in &stale {
            let folder = Printable::path(folder).shell_word();
            console::warn(format_args!(
                "{folder} still admits an older key; run: lace-ssh up --rebuild --workspace-folder {folder}"
            ));
        }
        Ok(Status::of(stale.is_empty()))
    }
}

fn describe(app: &App, ensured: Option<&Ensured>) -> Value {
    json!({
        "identity_file": ensured.map(|_| ManagedKey::new(&app.context).path().to_string_lossy().into_owned()),
        "fingerprint": ensured.map(|found| found.key.fingerprint().to_string()),
        "generated": ensured.is_some_and(|found| found.generated),
    })
}

fn confirm(question: &str) -> Result<bool, Failure> {
    if !io::stdin().is_terminal() {
        return Err(Failure::new("there is no terminal to confirm on").hint("pass --force"));
    }
    let mut answer = String::new();
    write!(io::stderr(), "{question} [y/N] ")?;
    io::stdin().read_line(&mut answer)?;
    Ok(matches!(&*answer.trim().to_lowercase(), "y" | "yes"))
}
