//! `qsh-auth signature` and `qsh-auth -Y`: sign files and commits, and verify them.

mod files;
pub(crate) mod keygen;
mod sign;
mod verify;

use clap::Subcommand;
use console::{Failure, Output, Status};

#[derive(Subcommand)]
pub(crate) enum Command {
    Sign(sign::Sign),
    Verify(verify::Verify),
}

impl Command {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        let mut output = Output::new();
        let result = match self {
            Self::Sign(command) => command.run(&mut output),
            Self::Verify(command) => command.run(&mut output),
        };

        output.finish()?;
        result
    }
}
