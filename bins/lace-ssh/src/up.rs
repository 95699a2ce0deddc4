//! `up`, `connect` and `snippet`.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use console::{Failure, Status};
use provision::lace::{self, Endpoint, ManagedKey, Options};
use safefs::Printable;
use serde_json::{Value, json};

use crate::common::{App, Outcome, Stop, Workspace};

/// Start the project's devcontainer with the key mounted and sshd on a loopback port
#[derive(Args)]
#[command(after_help = "Examples:\n  lace-ssh up\n  lace-ssh up --no-start --offline --json")]
pub(crate) struct Up {
    #[command(flatten)]
    workspace: Workspace,
    /// Stop once the config is generated
    #[arg(long, conflicts_with = "rebuild")]
    no_start: bool,
    /// Make the container anew
    #[arg(long)]
    rebuild: bool,
    /// Never fetch a feature's metadata
    #[arg(long)]
    offline: bool,
    /// Only warn of missing files, and generate no key
    #[arg(long)]
    skip_validation: bool,
    /// Only warn of metadata that cannot be had
    #[arg(long)]
    skip_metadata_validation: bool,
    /// The container runtime [default: podman, or else docker]
    #[arg(long, value_name = "PROGRAM")]
    docker_path: Option<PathBuf>,
}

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

impl Up {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        app.context.runtime = self.docker_path;
        let mut options = Options::default();
        (options.offline, options.skip_validation) = (self.offline, self.skip_validation);
        options.skip_metadata_validation = self.skip_metadata_validation;
        let planned = lace::plan(&app.context, &self.workspace.folder, options)?;
        let started = if self.no_start {
            Ok(planned.clone())
        } else {
            lace::start(&app.context, planned.clone(), self.rebuild)
        };
        if planned.generated {
            let snippet = started.as_ref().unwrap_or(&planned).endpoint.wezterm();
            console::say(format_args!(
                "To reach the container from WezTerm, add this to wezterm.lua, once:\n\n{snippet}"
            ));
        }
        let plan = started?;

        let steps = if self.no_start {
            Vec::new()
        } else {
            lace::examine(&app.context, &plan.endpoint.workspace)
        };
        let broken = steps
            .iter()
            .find_map(|step| Some((step.link.name(), step.broken.as_ref()?)));
        if let Some((link, error)) = broken {
            console::warn(format_args!(
                "{link}: {error}; {}",
                error.remedy().unwrap_or("run: lace-ssh doctor")
            ));
        }
        let mut value = describe(&plan.endpoint);
        value["config"] = plan.config.to_string_lossy().into();
        value["generated"] = plan.generated.into();
        let (record, verb) = (
            &plan.endpoint.record,
            if self.no_start { "will be" } else { "is" },
        );
        let lines = [
            format!("config: {}", Printable::path(&plan.config)),
            format!(
                "sshd {verb} at {}@127.0.0.1:{}; log in with: lace-ssh connect",
                record.user, record.port
            ),
        ];
        app.report(&value, lines);
        Ok(Status::YES)
    }
}

impl Connect {
    pub(crate) fn run(self, app: &App) -> Outcome {
        let ssh = || {
            let (endpoint, managed) = (
                Endpoint::find(&app.context, &self.workspace.folder)?,
                ManagedKey::new(&app.context),
            );
            // A rotation that was cut off is finished before it can lock anyone out.
            if endpoint.record.identity_file == Some(managed.path()) && managed.read()?.is_some() {
                managed.ensure()?;
            }
            Ok::<_, Stop>(
                endpoint
                    .command(if self.terminal { &["-t"] } else { &[] })?
                    .args(&self.command)
                    .exec(),
            )
        };
        let failure = ssh().map_or_else(
            |stop| stop.0,
            |error| Failure::new(format_args!("cannot run ssh: {error}")),
        );
        Err(failure.status(Status(255)).into())
    }
}

impl Snippet {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        let endpoint = Endpoint::find(&app.context, &self.workspace.folder)?;
        if let Some(missing) = endpoint
            .record
            .identity_file
            .as_ref()
            .filter(|path| !path.exists())
        {
            return Err(
                Failure::new(format_args!("{} does not exist", Printable::path(missing)))
                    .hint("run: lace-ssh up")
                    .into(),
            );
        }
        let text = match self.kind {
            SnippetKind::Wezterm => endpoint.wezterm(),
            SnippetKind::SshConfig => endpoint.ssh_config()?,
        };
        app.report(&json!({ "snippet": text }), text.lines());
        Ok(Status::YES)
    }
}

fn describe(endpoint: &Endpoint) -> Value {
    let mut value = describe_record(&endpoint.workspace, &endpoint.record);
    value["known_hosts"] = endpoint.known_hosts.to_string_lossy().into();
    value
}

pub(crate) fn describe_record(workspace: &Path, record: &lace::Record) -> Value {
    json!({
        "workspace": workspace.to_string_lossy(),
        "identity_file": record.identity_file.as_deref().map(Path::to_string_lossy),
        "port": record.port,
        "user": record.user,
        "container": record.container,
    })
}
