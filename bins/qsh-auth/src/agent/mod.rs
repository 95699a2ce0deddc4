//! `qsh-auth agent`: lists, adds and removes the keys in ssh-agent.

mod add;
mod list;
mod remove;

use std::path::{Path, PathBuf};

use clap::Subcommand;
use console::{Failure, Status};
use keymat::Credential;
use keymat::agent::{Agent, AgentError};

use crate::common::describe;

#[derive(Subcommand)]
pub(crate) enum Command {
    List(list::List),
    Add(add::Add),
    Remove(remove::Remove),
}

impl Command {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        let Some(agent) = Agent::locate(std::env::var_os("SSH_AUTH_SOCK")) else {
            let failure = Failure::new("there is no ssh-agent, because SSH_AUTH_SOCK is not set");
            return Err(failure.hint(START_AN_AGENT));
        };

        match self {
            Self::List(command) => command.run(&agent),
            Self::Add(command) => command.run(&agent),
            Self::Remove(command) => command.run(&agent),
        }
    }
}

/// Runs `action` on every file, even after one has failed, and returns the worst status.
fn for_each_file(
    paths: &[PathBuf],
    mut action: impl FnMut(&Path) -> Result<(), Failure>,
) -> Status {
    let mut worst = Status::YES;

    for path in paths {
        let Err(failure) = action(path) else {
            continue;
        };

        console::say(format_args!("error: {}", failure.message));
        if let Some(hint) = &failure.hint {
            console::say(format_args!("hint: {hint}"));
        }
        worst = Status(worst.0.max(failure.status.0));
    }
    worst
}

fn agent_failure(error: AgentError) -> Failure {
    match error {
        AgentError::Io { .. } => Failure::new(error).hint(START_AN_AGENT),
        AgentError::Refused => Failure::new(error)
            .hint("it may be locked, or may not support this request")
            .status(Status::NO),
        _ => error.into(),
    }
}

/// Names an identity for the user, as in `the certificate for the ED25519 key SHA256:…`.
fn describe_identity(credential: &Credential) -> String {
    let key = describe(credential.key());
    match credential {
        Credential::Key(_) => format!("the {key}"),
        Credential::Certificate(_) => format!("the certificate for the {key}"),
    }
}

const START_AN_AGENT: &str = "start one with: eval \"$(ssh-agent)\"";
