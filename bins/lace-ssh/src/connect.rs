//! `connect` and `snippet`, the two ways to reach a container that `up` has started.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::Command;

use clap::{Args, ValueEnum};
use console::{Failure, Status};
use provision::lace::{Endpoint, ManagedKey};
use safefs::Printable;
use serde_json::json;

use crate::app::{App, CommandError, Outcome, Workspace};

/// Run ssh into the project's container, with its key, port and pinned host key
#[derive(Args)]
#[command(after_help = "Examples:\n  lace-ssh connect\n  lace-ssh connect -- id")]
pub(crate) struct Connect {
    #[command(flatten)]
    workspace: Workspace,
    /// Give the command a terminal
    #[arg(short)]
    terminal: bool,
    /// The command; without one, a shell
    #[arg(trailing_var_arg = true)]
    command: Vec<OsString>,
}

impl Connect {
    /// Replaces this process with ssh, and so returns only on failure.
    pub(crate) fn run(self, app: &App) -> Outcome {
        let failure = match self.ssh_command(app) {
            Ok(mut ssh) => {
                let error = ssh.exec();
                Failure::new(format_args!("cannot run ssh: {error}"))
            }
            Err(CommandError(failure)) => failure,
        };

        Err(failure.status(SSH_FAILURE).into())
    }

    fn ssh_command(&self, app: &App) -> Result<Command, CommandError> {
        let endpoint = Endpoint::find(&app.context, &self.workspace.folder)?;

        // An interrupted rotation could lock the user out, so `ensure` finishes it first. It is not
        // called for a missing key, which it would generate.
        let managed = ManagedKey::new(&app.context);
        if endpoint.record.identity_file == Some(managed.path()) && managed.read()?.is_some() {
            managed.ensure()?;
        }

        let flags: &[&str] = if self.terminal { &["-t"] } else { &[] };
        let mut ssh = endpoint.command(flags)?;
        ssh.args(&self.command);
        Ok(ssh)
    }
}

/// Print configuration for you to paste; your own files are never edited
#[derive(Args)]
#[command(after_help = "Example:\n  lace-ssh snippet ssh-config")]
pub(crate) struct Snippet {
    /// What it is for
    kind: SnippetKind,
    #[command(flatten)]
    workspace: Workspace,
}

#[derive(Clone, Copy, ValueEnum)]
enum SnippetKind {
    Wezterm,
    SshConfig,
}

impl Snippet {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let endpoint = Endpoint::find(&app.context, &self.workspace.folder)?;
        if let Some(identity_file) = &endpoint.record.identity_file
            && !identity_file.exists()
        {
            let message = format!("{} does not exist", Printable::path(identity_file));
            return Err(Failure::new(message).hint("run: lace-ssh up").into());
        }

        let text = match self.kind {
            SnippetKind::Wezterm => endpoint.wezterm(),
            SnippetKind::SshConfig => endpoint.ssh_config()?,
        };
        app.report(&json!({ "snippet": text }), text.lines());
        Ok(Status::YES)
    }
}

/// The status by which ssh tells its own failures from those of the remote command.
const SSH_FAILURE: Status = Status(255);
