//! `keyrack daemon`: starts and stops the process that holds unlocked keys in memory.

use std::time::Duration;
use std::{env, io, process};

use clap::{Args, Subcommand};
use console::Status;
use rack::daemon::{self, Pruned, Timing};
use rack::{Context, Owner};
use serde_json::json;

use crate::app::App;
use crate::exit::Outcome;
use crate::flags::OwnerFlag;

#[derive(Args)]
pub(crate) struct Daemon {
    #[command(flatten)]
    owner: OwnerFlag,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Stop the daemon, which locks everything; `--owner @all` stops every owner's
    Prune(OwnerFlag),
    /// Be the daemon. `unlock` runs this when it is needed
    #[command(hide = true)]
    Serve(OwnerFlag),
}

impl Daemon {
    pub(crate) fn run(self, app: &mut App) -> Outcome {
        app.merge_owner(&self.owner)?;

        match self.command {
            Command::Prune(owner) => prune(&owner, app),
            Command::Serve(owner) => serve(&owner, app),
        }
    }
}

/// The command that `rack` runs to start a daemon, which is this program again.
pub(crate) fn daemon_command(context: &Context) -> io::Result<process::Command> {
    let mut command = process::Command::new(env::current_exe()?);
    command.args(["daemon", "serve", "--owner", &context.owner.to_string()]);

    // The caller's environment may hold secrets, and the daemon would keep them for hours.
    command.env_clear();
    command.env("HOME", &context.home);
    for name in ["XDG_RUNTIME_DIR", IDLE_VARIABLE, CHECK_VARIABLE] {
        if let Some(value) = env::var_os(name) {
            command.env(name, value);
        }
    }
    Ok(command)
}

fn prune(owner: &OwnerFlag, app: &mut App) -> Outcome {
    // `app.owner()` covers the flag after `prune` only once it has been merged.
    app.merge_owner(owner)?;
    let every_owner = app.owner() == Some("@all");

    // `@all` is not an owner's name. Any owner's context leads to the daemons of the others.
    let context = if every_owner {
        app.context_for(Owner::default())?
    } else {
        app.context(owner)?
    };
    let pruned = daemon::prune(&context, every_owner)?;

    let json = json!({ "pruned": pruned });
    if pruned.is_empty() {
        app.report(&json, ["no daemon is running"]);
    } else {
        app.report(&json, pruned.iter().map(stopped_line));
    }
    Ok(Status::YES)
}

fn stopped_line(daemon: &Pruned) -> String {
    format!(
        "stopped the daemon of {} (pid {})",
        daemon.owner, daemon.pid
    )
}

fn serve(owner: &OwnerFlag, app: &mut App) -> Outcome {
    let mut timing = Timing::default();
    if let Some(idle) = milliseconds_variable(IDLE_VARIABLE) {
        timing.idle = idle;
    }
    if let Some(check) = milliseconds_variable(CHECK_VARIABLE) {
        timing.check = check;
    }

    daemon::serve(&app.context(owner)?, timing)?;
    Ok(Status::YES)
}

/// Reads an environment variable that holds a number of milliseconds.
///
/// One that is not a number counts as unset, so that it cannot keep the daemon from starting.
fn milliseconds_variable(name: &str) -> Option<Duration> {
    let text = env::var(name).ok()?;
    let milliseconds = text.parse().ok()?;
    Some(Duration::from_millis(milliseconds))
}

/// Sets [`Timing::idle`].
const IDLE_VARIABLE: &str = "KEYRACK_DAEMON_IDLE_TIMEOUT_MS";
/// Sets [`Timing::check`].
const CHECK_VARIABLE: &str = "KEYRACK_DAEMON_TERMINATION_CHECK_MS";
