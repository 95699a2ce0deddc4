//! `qsh-auth cert`: issues and inspects certificates.

mod issue;
mod options;
mod show;
mod validity;

use clap::Subcommand;
use console::{Failure, Output, Status};

#[derive(Subcommand)]
pub(crate) enum Command {
    Issue(Box<issue::Issue>),
    Show(show::Show),
}

impl Command {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        let mut output = Output::new();
        let result = match self {
            Self::Issue(command) => command.run(&mut output),
            Self::Show(command) => command.run(&mut output),
        };

        output.finish()?;
        result
    }
}
