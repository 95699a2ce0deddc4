//! `up`, which starts a project's container.

use std::path::PathBuf;

use clap::Args;
use console::Status;
use provision::lace::{self, Endpoint, Options, Plan};
use safefs::Printable;

use crate::app::{App, Outcome, Workspace, project_json};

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

impl Up {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        // `provision` takes the container runtime from the context.
        app.context.runtime = self.docker_path.clone();
        let planned = lace::plan(&app.context, &self.workspace.folder, self.options())?;

        if self.no_start {
            offer_wezterm_snippet(&planned);
            report(app, &planned, "will be");
            return Ok(Status::YES);
        }

        // The snippet is offered only on the run that makes the key, so a failure must not skip it.
        let started = lace::start(&app.context, planned.clone(), self.rebuild);
        offer_wezterm_snippet(started.as_ref().unwrap_or(&planned));
        let plan = started?;

        warn_of_broken_link(app, &plan.endpoint);
        report(app, &plan, "is");
        Ok(Status::YES)
    }

    fn options(&self) -> Options {
        let mut options = Options::default();
        options.offline = self.offline;
        options.skip_validation = self.skip_validation;
        options.skip_metadata_validation = self.skip_metadata_validation;
        options
    }
}

fn offer_wezterm_snippet(plan: &Plan) {
    if plan.generated {
        let snippet = plan.endpoint.wezterm();
        console::say(format_args!(
            "To reach the container from WezTerm, add this to wezterm.lua, once:\n\n{snippet}"
        ));
    }
}

/// Runs the checks of `doctor`, and warns of the first that fails.
fn warn_of_broken_link(app: &App, endpoint: &Endpoint) {
    for step in lace::examine(&app.context, &endpoint.workspace) {
        if let Some(error) = &step.broken {
            let remedy = error.remedy().unwrap_or("run: lace-ssh doctor");
            console::warn(format_args!("{}: {error}; {remedy}", step.link.name()));
        }
    }
}

/// Says where the config is, and where sshd "is" or "will be", as `verb` has it.
fn report(app: &mut App, plan: &Plan, verb: &str) {
    let endpoint = &plan.endpoint;
    let record = &endpoint.record;

    let mut json = project_json(&endpoint.workspace, record);
    json["known_hosts"] = endpoint.known_hosts.to_string_lossy().into();
    json["config"] = plan.config.to_string_lossy().into();
    json["generated"] = plan.generated.into();

    let lines = [
        format!("config: {}", Printable::path(&plan.config)),
        format!(
            "sshd {verb} at {}@127.0.0.1:{}; log in with: lace-ssh connect",
            record.user, record.port
        ),
    ];
    app.report(&json, lines);
}
