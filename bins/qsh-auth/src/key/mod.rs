//! `qsh-auth key`: generates, inspects and converts keys.

mod convert;
mod fingerprint;
mod generate;
mod public;
mod unlock;

use clap::Subcommand;
use console::{Failure, Output, Status};

pub(crate) use unlock::unlock;

#[derive(Subcommand)]
pub(crate) enum Command {
    Generate(generate::Generate),
    Fingerprint(fingerprint::Fingerprint),
    Public(public::Public),
    Convert(convert::Convert),
}

impl Command {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        let mut output = Output::new();
        let result = match self {
            Self::Generate(command) => command.run(&mut output),
            Self::Fingerprint(command) => Ok(command.run(&mut output)),
            Self::Public(command) => command.run(&mut output),
            Self::Convert(command) => command.run(),
        };

        output.finish()?;
        result
    }
}
