//! `qsh-auth key`: generates, inspects, changes and converts keys.

mod comment;
mod convert;
mod fingerprint;
mod generate;
mod new_passphrase;
mod passphrase;
mod public;
mod unlock;

use clap::Subcommand;
use console::{Failure, Output, Status};
use keymat::private::EditError;

pub(crate) use fingerprint::to_text;
pub(crate) use unlock::unlock;

#[derive(Subcommand)]
pub(crate) enum Command {
    Generate(generate::Generate),
    Fingerprint(fingerprint::Fingerprint),
    Public(public::Public),
    Passphrase(passphrase::Passphrase),
    Comment(comment::Comment),
    Convert(convert::Convert),
}

impl Command {
    pub(crate) fn run(self) -> Result<Status, Failure> {
        let mut output = Output::new();
        let result = match self {
            Self::Generate(command) => command.run(&mut output),
            Self::Fingerprint(command) => Ok(command.run(&mut output)),
            Self::Public(command) => command.run(&mut output),
            Self::Passphrase(command) => command.run(),
            Self::Comment(command) => command.run(),
            Self::Convert(command) => command.run(&mut output),
        };

        output.finish()?;
        result
    }
}

fn edit_failure(error: EditError) -> Failure {
    match error {
        EditError::Putty(_)
        | EditError::Certificate(_)
        | EditError::OtherSecret(_)
        | EditError::Export { .. } => Failure::new(error)
            .hint("`qsh-auth key convert` writes the key to a file that can be changed"),
        _ => error.into(),
    }
}
