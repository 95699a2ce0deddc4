use std::time::Duration;

use clap::{Args, Subcommand};
use console::Status;
use rack::daemon::{self, Timing};
use rack::{Context, Owner};
use serde_json::json;

use crate::common::{App, Outcome, OwnerFlag};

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
        app.name_owner(self.owner.owner.as_deref())?;
        match self.command {
            Command::Prune(flag) => {
                let every_owner = app.name_owner(flag.owner.as_deref())? == Some("@all");
                let context = if every_owner {
                    app.context_of(Owner::default())?
                } else {
                    app.context(&flag)?
                };
                let pruned = daemon::prune(&context, every_owner)?;
                let lines = pruned.iter().map(|found| {
                    format!("stopped the daemon of {} (pid {})", found.owner, found.pid)
                });
                app.report(
                    &json!({ "pruned": pruned }),
                    lines.chain(pruned.is_empty().then(|| "no daemon is running".into())),
                );
            }
            Command::Serve(flag) => {
                let read = |name| {
                    std::env::var(name)
                        .ok()?
                        .parse()
                        .ok()
                        .map(Duration::from_millis)
                };
                let mut timing = Timing::default();
                timing.idle = read(IDLE).unwrap_or(timing.idle);
                timing.check = read(CHECK).unwrap_or(timing.check);
                daemon::serve(&app.context(&flag)?, timing)?;
            }
        }
        Ok(Status::YES)
    }
}

/// This program as the daemon, with none of the caller's secrets in its environment.
pub(crate) fn command(context: &Context) -> std::io::Result<std::process::Command> {
    let mut command = std::process::Command::new(std::env::current_exe()?);
    command
        .args(["daemon", "serve", "--owner", &context.owner.to_string()])
        .env_clear()
        .env("HOME", &context.home);
    command.envs(
        ["XDG_RUNTIME_DIR", IDLE, CHECK]
            .into_iter()
            .filter_map(|name| Some((name, std::env::var_os(name)?))),
    );
    Ok(command)
}

const IDLE: &str = "KEYRACK_DAEMON_IDLE_TIMEOUT_MS";
const CHECK: &str = "KEYRACK_DAEMON_TERMINATION_CHECK_MS";
