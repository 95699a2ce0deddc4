#![doc = include_str!("../README.md")]

mod bottle;
mod common;
mod inspect;
mod key;
mod up;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use common::App;
use console::{Manual, Progress};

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
    Ensure(common::Workspace),
    Connect(up::Connect),
    Rotate(key::Rotate),
    Snippet(up::Snippet),
    /// Show the managed key, and each project's port and container
    Status(common::Workspace),
    /// Walk the chain from the key to the host key, and name the broken link
    Doctor(common::Workspace),
    Schema(inspect::Schema),
    /// Check, plan and apply a bottle's SSH and git settings
    #[command(subcommand)]
    Bottle(bottle::Command),
    #[command(flatten)]
    Manual(Manual),
}

fn main() -> ExitCode {
    let Arguments { json, command } = Arguments::parse();
    console::conclude(App::new(json).and_then(|mut app| {
        // `up` shows the devcontainer CLI's own progress.
        let is_quiet = matches!(
            command,
            Command::Status(_) | Command::Doctor(_) | Command::Bottle(_)
        );
        let _progress = is_quiet.then(|| Progress::start("waiting for the container"));
        let outcome = match command {
            Command::Manual(command) => command.run::<Arguments>().map_err(Into::into),
            Command::Up(command) => command.run(&mut app),
            Command::Ensure(workspace) => key::ensure(&workspace, &mut app),
            Command::Connect(command) => command.run(&app),
            Command::Rotate(command) => command.run(&mut app),
            Command::Snippet(command) => command.run(&mut app),
            Command::Status(workspace) => inspect::status(&workspace, &mut app),
            Command::Doctor(workspace) => inspect::doctor(&workspace, &mut app),
            Command::Schema(command) => command.run(&mut app),
            Command::Bottle(command) => command.run(&mut app),
        };
        app.output.finish().and(outcome.map_err(|stop| stop.0))
    }))
}
