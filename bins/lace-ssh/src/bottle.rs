//! `bottle`, which gives a coding agent's sandbox its SSH and git settings.
//!
//! The sandbox is called a *bottle*, and so is the manifest that lists those settings. Doc comments
//! on variants and fields here are the text of `--help`.

use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use console::{Failure, Status};
use manifest::bottle::Gate;
use provision::bottle::{self, Account, Backend, Plan};
use safefs::Printable;
use serde_json::json;

use crate::app::{App, CommandError, Outcome};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Say whether a bottle and its parents are valid
    Check(BottleName),
    /// Show what apply would put in the home folder, without any key material
    #[command(after_help = "Example:\n  lace-ssh bottle plan dev --git-gate git://git-gate")]
    Plan(PlanArguments),
    /// Stage the keys, ssh config and known_hosts. The agent can read a staged key
    #[command(
        after_help = "Examples:\n  lace-ssh bottle apply dev --docker agent-1\n  lace-ssh bottle apply ./dev.md --into build/home"
    )]
    Apply {
        #[command(flatten)]
        arguments: PlanArguments,
        #[command(flatten)]
        target: Target,
        /// The container runtime [default: docker, or else podman]
        #[arg(long, value_name = "PROGRAM")]
        docker_path: Option<PathBuf>,
    },
    /// Print a bottle of the legacy or the git-gate form in the current one
    #[command(after_help = "Example:\n  lace-ssh bottle migrate old.md > new.md")]
    Migrate {
        #[command(flatten)]
        name: BottleName,
        /// In a JSON file of many bottles, the one to print
        #[arg(long, value_name = "NAME")]
        bottle: Option<String>,
    },
}

#[derive(Args)]
pub(crate) struct BottleName {
    /// A file, or the name of a bottle in ~/.bot-bottle/bottles
    #[arg(value_name = "FILE|NAME")]
    file: PathBuf,
}

#[derive(Args)]
pub(crate) struct PlanArguments {
    #[command(flatten)]
    name: BottleName,
    /// The agent's account
    #[arg(long, default_value = DEFAULT_USER)]
    user: String,
    /// Its home folder in the bottle [default: /home/USER]
    #[arg(long, value_name = "DIR")]
    home: Option<String>,
    /// Send every spelling of each remote to URL/NAME.git
    #[arg(long, value_name = "URL")]
    git_gate: Option<Gate>,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub(crate) struct Target {
    /// A running container
    #[arg(long, value_name = "CONTAINER")]
    docker: Option<String>,
    /// A running smolvm machine
    #[arg(long, value_name = "MACHINE")]
    smolvm: Option<String>,
    /// A folder that stands for the home
    #[arg(long, value_name = "DIR")]
    into: Option<PathBuf>,
}

impl Command {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        match self {
            Self::Check(name) => check(&name.file, app),
            Self::Plan(arguments) => show_plan(&arguments, app),
            Self::Apply {
                arguments,
                target,
                docker_path,
            } => {
                // `provision` takes the container runtime from the context.
                app.context.runtime = docker_path;
                apply(&arguments, target, app)
            }
            Self::Migrate { name, bottle } => migrate(&name.file, bottle.as_deref(), app),
        }
    }
}

fn check(file: &Path, app: &mut App) -> Outcome {
    let bottle = match bottle::load(&app.context, file) {
        Ok(bottle) => bottle,
        // An invalid manifest is the answer "no", with status 1. Any other error has status 2.
        Err(error) if error.is_invalid_manifest() => {
            // This conversion keeps the error's remedy, as the failure's hint.
            let CommandError(failure) = CommandError::from(error);
            return Err(failure.status(Status::NO).into());
        }
        Err(error) => return Err(error.into()),
    };

    // A stanza is one `Host` block of the ssh config.
    let remotes = bottle.remotes().len();
    let hosts = bottle.stanzas().len();
    let known_hosts = bottle.known_hosts().len();

    // Making a plan reads every key that the manifest names, whichever account it is for. The
    // manifest may be meant for another machine, so a key that is not here is only a warning.
    let account = Account::new(DEFAULT_USER, None)?;
    if let Err(error) = Plan::new(&app.context, bottle, account, None) {
        console::warn(error);
    }

    let json = json!({
        "valid": true,
        "remotes": remotes,
        "hosts": hosts,
        "known_hosts": known_hosts,
    });
    let line =
        format!("valid; remotes: {remotes}, hosts: {hosts}, known_hosts lines: {known_hosts}");
    app.report(&json, [line]);
    Ok(Status::YES)
}

fn show_plan(arguments: &PlanArguments, app: &mut App) -> Outcome {
    let plan = arguments.plan(app)?;
    let home = plan.account.home();

    let mut lines = Vec::new();
    for key in &plan.keys {
        let source = Printable::path(&key.source);
        lines.push(format!("{home}/{}: mode 0600, from {source}", key.path));
    }
    for (path, text) in plan.files() {
        lines.push(format!("{home}/{path}:"));
        for line in text.lines() {
            lines.push(format!("    {}", Printable(line.as_bytes())));
        }
    }

    app.report(&plan.to_json(), lines);
    Ok(Status::YES)
}

fn apply(arguments: &PlanArguments, target: Target, app: &mut App) -> Outcome {
    let plan = arguments.plan(app)?;
    let applied = bottle::apply(&app.context, &plan, &target.backend()?)?;

    let mut lines = Vec::new();
    for path in &applied.written {
        lines.push(format!("wrote {path}"));
    }
    for path in &applied.removed {
        lines.push(format!("removed {path}"));
    }
    if lines.is_empty() {
        lines.push("nothing to change".to_owned());
    }

    app.report(&json!(applied), lines);
    Ok(Status::YES)
}

fn migrate(file: &Path, bottle_name: Option<&str>, app: &mut App) -> Outcome {
    let (path, bytes) = bottle::read(&app.context, file)?;
    let migration = manifest::bottle::migrate(&bytes, &path, bottle_name).map_err(Failure::new)?;

    for note in &migration.notes {
        console::warn(note);
    }
    for line in migration.text.lines() {
        app.output.raw_line(line.as_bytes());
    }
    Ok(Status::YES)
}

impl PlanArguments {
    fn plan(&self, app: &App) -> Result<Plan, provision::Error> {
        let account = Account::new(&self.user, self.home.as_deref())?;
        let bottle = bottle::load(&app.context, &self.name.file)?;
        Plan::new(&app.context, bottle, account, self.git_gate.as_ref())
    }
}

impl Target {
    /// The parser has made sure that exactly one target is given.
    fn backend(self) -> Result<Backend, Failure> {
        if let Some(container) = self.docker {
            Ok(Backend::Docker(container))
        } else if let Some(machine) = self.smolvm {
            Ok(Backend::Smolvm(machine))
        } else if let Some(folder) = self.into {
            Ok(Backend::Folder(folder))
        } else {
            Err(Failure::new("no target is named"))
        }
    }
}

/// The account that the agent runs as, unless `--user` names another.
const DEFAULT_USER: &str = "node";
