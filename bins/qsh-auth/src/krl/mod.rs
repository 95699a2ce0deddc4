//! `qsh-auth krl`: makes, extends and reads key revocation lists.

mod add;
mod check;
mod show;

use clap::Subcommand;
use console::{Failure, Output, Status};

#[derive(Subcommand)]
pub(crate) enum Command {
    Add(add::Add),
    Check(check::Check),
    Show(show::Show),
}

impl Command {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        let mut output = Output::new();
        let result = match self {
            Self::Add(command) => command.run(&mut output),
            Self::Check(command) => command.run(&mut output),
            Self::Show(command) => command.run(&mut output),
        };

        output.finish()?;
        result
    }
}
