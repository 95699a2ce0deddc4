//! `qsh-auth authorized-keys`: checks and edits which keys may log in.

mod add;
mod check;
mod files;
mod remove;

use clap::Subcommand;
use console::{Failure, Status};

#[derive(Subcommand)]
pub(crate) enum Command {
    Check(check::Check),
    Add(add::Add),
    Remove(remove::Remove),
    Revoke(remove::Revoke),
}

impl Command {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        match self {
            Self::Check(command) => command.run(),
            Self::Add(command) => command.run(),
            Self::Remove(command) => command.run(),
            Self::Revoke(command) => command.run(),
        }
    }
}
