#![doc = include_str!("../README.md")]

mod app;
mod bottle;
mod connect;
mod inspect;
mod key;
mod up;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use console::{Failure, Manual, Progress, Status, Verbosity};

use crate::app::{App, Outcome, Workspace};

/// SSH set up with no manual step for devcontainers and agent sandboxes (bottles)
#[derive(Parser)]
#[command(
    version,
    after_help = "\
Examples:
  lace-ssh up                                  Start this project's devcontainer, with SSH
  lace-ssh connect                             A shell in it
  lace-ssh bottle apply dev --docker agent-1   Give a sandbox its SSH config and keys

Exit status: 0 for yes, 1 for no, 2 for a wrong call or a step that failed. `connect` follows ssh."
)]
struct Arguments {
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Up(up::Up),
    /// Only make or repair the managed key; for use beside lace, or as initializeCommand
    Ensure(Workspace),
    Connect(connect::Connect),
    Rotate(key::Rotate),
    Snippet(connect::Snippet),
    /// Show the managed key, and each project's port and container
    Status(Workspace),
    /// Walk the chain from the key to the host key, and name the broken link
    Doctor(Workspace),
    Schema(inspect::Schema),
    /// Check, plan and apply a bottle's SSH and git settings
    #[command(subcommand)]
    Bottle(bottle::Command),
    #[command(flatten)]
    Manual(Manual),
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    console::log_to_stderr(Verbosity::Normal);
    console::conclude(run(arguments))
}

fn run(arguments: Arguments) -> Result<Status, Failure> {
    let mut app = App::new(arguments.json)?;
    let _progress = arguments.command.start_progress();

    let outcome = arguments.command.run(&mut app);
    app.output.finish()?;
    outcome.map_err(|error| error.0)
}

impl Command {
    /// Starts a progress line for the commands that would wait on a container in silence.
    ///
    /// `up` is not among them, because the devcontainer CLI shows its own progress.
    fn start_progress(&self) -> Option<Progress> {
        match self {
            Self::Status(_) | Self::Doctor(_) | Self::Bottle(_) => {
                Some(Progress::start("waiting for the container"))
            }
            _ => None,
        }
    }

    fn run(self, app: &mut App) -> Outcome {
        match self {
            Self::Up(command) => command.run(app),
            Self::Ensure(workspace) => key::ensure(&workspace, app),
            Self::Connect(command) => command.run(app),
            Self::Rotate(command) => command.run(app),
            Self::Snippet(command) => command.run(app),
            Self::Status(workspace) => inspect::status(&workspace, app),
            Self::Doctor(workspace) => inspect::doctor(&workspace, app),
            Self::Schema(command) => command.run(app),
            Self::Bottle(command) => command.run(app),
            Self::Manual(command) => Ok(command.run::<Arguments>()?),
        }
    }
}
